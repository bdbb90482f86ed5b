"""Extending a timing solution to photons that it does not fold. Start at ``growth.py``."""
