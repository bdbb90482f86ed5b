"""Mock data and calibration."""
