"""Banded preconditioners for the alternating method's gradients, with weights from the record's length."""

from functools import partial

import numpy as np

from fe_thermo.physics.arrays import Array


def trapezoid_weights(times: Array) -> Array:
    """The share of the record's duration that each sample stands for."""
    return np.convolve(np.diff(times), [0.5, 0.5])


class Smoother:
    """Solves for the y that minimises ∫ y² + (first y')² + (second² y'')² dt - 2 load · y, by a banded Cholesky."""

    def __init__(self, times: Array, first: float, second: float):
        from scipy import linalg, sparse  # here, so that the default method does not wait for them

        spans, weights = np.diff(times), trapezoid_weights(times)
        second = min(second, 1000 * float(np.median(spans)))  # longer would be lost to round-off
        slope = sparse.diags_array([-1 / spans, 1 / spans], offsets=[0, 1], shape=(len(spans), len(times))).tocsr()
        bend = (slope[1:] - slope[:-1]) / weights[1:-1, None]
        matrix = first**2 * slope.T @ (spans[:, None] * slope) + second**4 * bend.T @ (weights[1:-1, None] * bend)
        bands = [np.pad(matrix.diagonal(offset), (offset, 0)) for offset in (2, 1)]
        factor = linalg.cholesky_banded([*bands, matrix.diagonal() + weights])
        self._solve = partial(linalg.cho_solve_banded, (factor, False))

    def __call__(self, loads: Array) -> Array:
        """The solution for each column."""
        return self._solve(loads)


class FluxPreconditioner:
    """The inverse of CᵀC + b² I + c⁴ DᵀD, where C integrates over time and D differentiates.

    The echo time is nearly the running integral of the flux, so CᵀC is nearly the Hessian. The other terms make the
    slow parts of the flux converge first, and let its last values follow those before them. In terms of the heat
    y = C q the matrix is that of `Smoother`, and banded.
    """

    def __init__(self, times: Array):
        duration, self._weights = np.ptp(times), trapezoid_weights(times)[:, None]
        # The heat at the edges of the samples' shares. It is zero at the first, which therefore gets no load.
        edges = times[0] + np.append(0, np.cumsum(self._weights))
        self._smoother = Smoother(edges, duration / 50, duration / 9)
        self._pinned = self._smoother(np.eye(len(edges), 1))

    def __call__(self, gradient: Array) -> Array:
        """The smoothed direction for a gradient with one column for each site."""
        heat = self._smoother(-np.diff(gradient / self._weights, axis=0, prepend=0, append=0))
        heat -= self._pinned * heat[0] / self._pinned[0]
        return np.diff(heat, axis=0) / self._weights
