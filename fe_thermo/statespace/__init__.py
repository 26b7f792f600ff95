"""Linear Gaussian state-space models: components, the square-root filter and smoother, and their likelihood.

This package works on arrays and knows nothing of walls. docs/method.md states the model and lists its sources. The
equations are tested against dense least squares and FilterPy. Docstrings point to J. Durbin and S. J. Koopman, *Time
Series Analysis by State Space Methods*, 2nd edition, 2012, as further reading: that book was not opened for this work,
and its section numbers are unchecked.
"""
