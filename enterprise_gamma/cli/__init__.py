"""The ``enterprise-gamma`` command: argument parsing only."""
