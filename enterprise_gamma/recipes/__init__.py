"""From flags, TOML files, priors and noise dictionaries to models."""
