"""Linear Gaussian state-space models: components, the square-root filter and smoother, and their likelihood.

This package works on arrays and knows nothing of walls. Its reference is J. Durbin and S. J. Koopman, *Time Series
Analysis by State Space Methods*, 2nd edition, 2012. The section numbers have not been checked against a copy; the
equations are tested against dense least squares and FilterPy.
"""
