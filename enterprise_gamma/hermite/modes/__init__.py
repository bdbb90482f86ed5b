"""Finding the modes of a Hermite posterior, weighing them and moving between them, by annealing."""
