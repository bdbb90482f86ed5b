"""Event (FT1) files, photon weights and pulse templates."""
