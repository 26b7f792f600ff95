"""Linear Gaussian state-space models: components, the square-root filter and smoother, and their likelihood.

This package works on arrays and knows nothing of walls. Its references are J. Durbin and S. J. Koopman, *Time Series
Analysis by State Space Methods*, 2nd edition, 2012, and S. Särkkä, *Bayesian Filtering and Smoothing*, 2013.
"""
