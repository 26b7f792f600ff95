"""From A-scans to echo times, the calibration of the velocity, and the ordinary thickness gauge."""
