"""The figures that any run can have, and the catalogue that adds those of the densities."""
