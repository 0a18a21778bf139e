"""The steps that measure the tank: calibration, and a scan for measured replicas."""
