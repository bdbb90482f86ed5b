"""Further timing solutions: a stretch of photons a peak or some whole turns away from where the pilot has it."""
