"""What a density is; a pulsar's basis, priors and exact likelihood; and ``PTA``."""
