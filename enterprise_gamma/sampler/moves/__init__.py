"""The moves that any density can use."""
