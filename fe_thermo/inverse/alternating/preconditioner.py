"""Banded preconditioners for the alternating method's gradients, with weights from the record's length."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fe_thermo.physics.arrays import Array


def trapezoid_weights(times: Array) -> Array:
    """The share of the record's duration that each sample stands for."""
    return np.convolve(np.diff(times), [0.5, 0.5])


class Smoother:
    """Solves for the y that minimises ∫ y² + (first y')² + (second² y'')² dt - 2 load · y, by a banded Cholesky."""

    def __init__(self, times: Array, first: float, second: float):
        spans, weights = np.diff(times), trapezoid_weights(times)
        second = min(second, 1000 * float(np.median(spans)))  # longer would be lost to round-off
        slopes = np.column_stack([-1 / spans, 1 / spans])
        bends = (np.pad(slopes[1:], ((0, 0), (1, 0))) - np.pad(slopes[:-1], ((0, 0), (0, 1)))) / weights[1:-1, None]
        matrix = PETSc.Mat().createAIJ(len(times), nnz=5, comm=MPI.COMM_SELF)
        terms = (np.ones((len(times), 1)), weights), (first * slopes, spans), (second**2 * bends, weights[1:-1])
        for stencils, lengths in terms:
            places = np.add.outer(np.arange(len(stencils)), np.arange(stencils.shape[1])).astype(PETSc.IntType)
            blocks = lengths[:, None, None] * stencils[:, :, None] * stencils[:, None, :]
            matrix.setValuesRCV(places, places, blocks.reshape(len(blocks), -1), addv=True)
        matrix.assemble()
        self._factor = PETSc.PC().create(MPI.COMM_SELF)
        self._factor.setType("cholesky")
        self._factor.setOperators(matrix)
        self._load, self._solution = matrix.createVecs()

    def __call__(self, loads: Array) -> Array:
        """The solution for each column."""
        solutions = np.empty_like(loads)
        for load, solution in zip(loads.T, solutions.T, strict=True):
            self._load.array_w[:] = load
            self._factor.apply(self._load, self._solution)
            solution[:] = self._solution.array_r
        return solutions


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
