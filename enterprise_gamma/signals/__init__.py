"""The enterprise signals and blocks that users add up."""
