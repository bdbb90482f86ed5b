"""Where the spacecraft was: from its FT2 files, or rebuilt from the photons."""
