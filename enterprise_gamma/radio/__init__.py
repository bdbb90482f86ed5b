"""What all other densities of radio TOAs build on."""
