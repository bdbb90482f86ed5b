"""The sweep, warm-up, workers and the driver. It names no density."""
