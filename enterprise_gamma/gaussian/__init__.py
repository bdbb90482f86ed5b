"""Gaussian radio TOAs: the density of any row that no other claims."""
