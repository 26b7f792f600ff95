"""The default method: Gauss-Newton, in which each step is one pass of a Kalman smoother."""
