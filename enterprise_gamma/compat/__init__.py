"""Workarounds for faults in the libraries we build on. Each detects its fault, not a version."""
