"""Several Kalman filters of one model, stepped side by side, each with a fixed-lag smoother."""

from dataclasses import dataclass, replace

import numpy as np

from fe_thermo.physics.arrays import Array, Indices
from fe_thermo.statespace.compiled import Sizes, call


@dataclass(frozen=True, eq=False)
class FilterBank:
    """The states x = m + Uᵀξ of `kalman.py`, with a first axis of filters. No method changes a bank.

    An estimate that is held from an earlier step is a + bᵀξ, plus a part that no later reading can reduce. Each step
    rotates b as it does ξ, so later readings go on refining the estimate: fixed-lag smoothing (Durbin and Koopman,
    section 4.4.6).

    Attributes:
        mean: m, of shape (filters, columns, states).
        root: U, of shape (filters, states, states).
        held: A row for each estimate, oldest first: a for each column, then b, then the other part's variance.
    """

    mean: Array
    root: Array
    held: Array

    @classmethod
    def start(cls, filters: int, mean: Array, std: Array) -> "FilterBank":
        """Filters that all begin with this mean, of shape (columns, states), and independent errors."""
        return cls(
            np.tile(mean, (filters, 1, 1)),
            np.tile(np.diag(std), (filters, 1, 1)),
            np.empty((filters, 0, sum(mean.shape) + 1)),
        )

    def step(
        self, transition: Array, noise_input: Array, observation: Array, scales: Array, data: Array, parents: Indices
    ) -> tuple["FilterBank", Array, Array]:
        """One predict-and-update, in which filter i goes on from the state of filter `parents[i]`.

        Args:
            transition: F.
            noise_input: G.
            observation: H.
            scales: The standard deviations of (η, ε) for each filter.
            data: Of shape (readings, columns), with NaN in the first column for a missing reading.
            parents: One index for each filter.

        Returns:
            The new bank, the whitened innovations of shape (filters, readings, columns), and the standard deviation
            of each innovation given those before it.
        """
        (filters, c, n), r, p = self.mean.shape, noise_input.shape[1], len(data)
        shapes = [
            array.shape for array in (transition, noise_input, observation, scales, data, parents, self.root, self.held)
        ]
        wanted = [
            (n, n),
            (n, r),
            (p, n),
            (filters, r + p),
            (p, c),
            (filters,),
            (filters, n, n),
            (filters, self.held.shape[1], c + n + 1),
        ]
        if shapes != wanted or not 0 <= min(listed := parents.tolist()) <= max(listed) < filters:
            raise ValueError("the arrays do not fit the bank")
        old = self.mean, self.root, self.held
        new = [np.empty(array.shape) for array in old]
        innovations, deviations = np.empty((filters, p, c)), np.empty((filters, p))
        given = map(np.ascontiguousarray, (parents, transition, noise_input, observation, scales, data, *old))
        call("run_bank", Sizes(n, r, p, c), filters, self.held.shape[1], *given, *new, innovations, deviations)
        return FilterBank(*new), innovations, np.abs(deviations)

    def hold(self, matrix: Array, offset: Array) -> "FilterBank":
        """Begin to hold the estimates `offset + matrix @ x`."""
        (filters, c, n), count = self.mean.shape, self.held.shape[1]
        held = np.empty((filters, count + len(matrix), c + n + 1))
        held[:, :count], new = self.held, held[:, count:]
        new[..., :c], new[..., c:-1], new[..., -1] = matrix @ self.mean.mT, matrix @ self.root.mT, 0
        new[..., 0] += offset
        return FilterBank(self.mean, self.root, held)

    def drop(self, count: int) -> "FilterBank":
        """Stop holding the oldest estimates."""
        return FilterBank(self.mean, self.root, self.held[:, count:])

    def estimates(self, count: int) -> tuple[Array, Array]:
        """The means, with a last axis of columns, and the variances of the oldest estimates held."""
        held, c = self.held[:, :count], self.mean.shape[1]
        return held[..., :c], np.einsum("fhn,fhn->fh", held[..., c:-1], held[..., c:-1]) + held[..., -1]

    def shifted(self, change: Array) -> "FilterBank":
        """The bank with a vector added to the first column of each mean."""
        mean = self.mean.copy()
        mean[:, 0] += change
        return replace(self, mean=mean)

    def given(self, coefficients: Array) -> "FilterBank":
        """The bank whose first column is that of y - X β, for the β given."""
        mean, held, further = self.mean.copy(), self.held.copy(), slice(1, 1 + len(coefficients))
        mean[:, 0] -= coefficients @ mean[:, further]
        held[..., 0] -= held[..., further] @ coefficients
        return FilterBank(mean, self.root, held)

    def extended(self, count: int) -> "FilterBank":
        """The bank with further states after its own, known to be zero."""
        same, more = (0, 0), (0, count)
        held = np.insert(self.held, [-1] * count, 0.0, axis=2)
        return FilterBank(np.pad(self.mean, (same, same, more)), np.pad(self.root, (same, more, more)), held)
