"""A Hermite prior on the array's common process."""
