"""The fast path for a linear 1D wall: step the identity once with PETSc, then every interval is one small product."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from fe_thermo.fem.equation import Loads
from fe_thermo.fem.recurrence import Matrices, Recurrence
from fe_thermo.fem.stages import AffineStageSolver
from fe_thermo.fem.stepping import GAMMA, TimeGrid, integrate
from fe_thermo.physics.arrays import Array

MOST_DURATIONS = 24
"""A record with up to this many different intervals gets a map for each."""
NODES = 1.5 + chebpts1(12) / 2
"""Otherwise the maps, which are analytic in the interval, are interpolated between these points of each octave. That
is good to about 1e-9, and keeps the energy and the derivatives exact."""
_FROM_NODES = np.linalg.inv(chebvander(2 * NODES - 3, len(NODES) - 1))


class Propagator:
    """The maps across intervals at one thickness and set of named constants, and their derivatives by those.

    A map acts on (temperatures, drive at the start, drive's change), with the drive of `AffineStageSolver`.
    """

    def __init__(self, stages: AffineStageSolver, loads: Loads):
        self._stages, self._loads, self.equation = stages, loads, stages.equation
        self._maps: dict[tuple[tuple[float, ...], int], Array] = {}
        equation, size = stages.equation, stages.equation.controls.size
        self._zero, identity = np.zeros(equation.reference.owned), np.eye(equation.reference.owned)
        self.mass = stages.storage_matrix(self._zero, loads) @ identity
        self._drive = stages.drive

        derivatives = []
        for direction in np.eye(size)[equation.operator_columns]:
            drive = stages.by_drive(loads, partial(equation.sensitivity, self._zero, direction, np.zeros(size)))
            stiffness = stages.matrix().assemble(equation.jacobian_derivative) @ identity
            equation.set_weights(1.0, 0.0)
            derivatives.append((stages.matrix().assemble(equation.jacobian_derivative) @ identity, stiffness, drive))
        self._d_mass, self._d_stiffness, self._d_drive = map(np.array, zip(*derivatives, strict=True))

    def holds(self, loads: Loads) -> bool:
        """Whether these are the maps for those controls."""
        return self._stages.operator_key(loads) == self._stages.operator_key(self._loads)

    def across(self, grid: TimeGrid, usual: float) -> list[Matrices]:
        """The map across each interval, then its derivatives. Intervals of the `usual` length always get their own."""
        durations, kinds = np.unique(grid.durations, return_inverse=True)
        if len(durations) <= min(MOST_DURATIONS, len(kinds) / 4) or np.allclose(durations, usual, rtol=1e-7, atol=0):
            nodes, weights = durations[:, None], np.ones((len(kinds), 1))
        else:
            octaves, kinds = np.unique(2 ** np.floor(np.log2(grid.durations / usual) + 0.5), return_inverse=True)
            starts = usual * octaves / np.sqrt(2)
            places = chebvander(2 * grid.durations / starts[kinds] - 3, len(NODES) - 1)
            nodes, weights = np.outer(starts, NODES), places @ _FROM_NODES
        if len(self._maps) > 10 * MOST_DURATIONS:
            self._maps.clear()
        keys = [(tuple(row), int(grid.steps_in(np.exp(np.log(row).mean())))) for row in nodes]
        for row, substeps in set(keys) - self._maps.keys():
            self._maps[row, substeps] = np.stack([self._build(duration, substeps) for duration in row], axis=1)
        return [Matrices(terms, kinds, weights) for terms in np.stack([self._maps[key] for key in keys], axis=1)]

    def _build(self, duration: float, substeps: int) -> Array:
        (n, d), w = self._drive.shape, GAMMA * duration / substeps
        solver = self._stages.linearise(self._zero, self._loads, 1.0, w)
        step, derivatives = np.eye(n + 2 * d), np.zeros((len(self._d_mass), n + 2 * d, n + 2 * d))
        step[n : n + d, n + d :] = np.eye(d) / substeps

        def energies() -> Array:
            return np.array([self.mass @ step[:n], *(self.mass @ derivatives[:, :n] + self._d_mass @ step[:n])])

        def stage(fraction: float, load: Array) -> Array:
            drive = w * np.hstack([np.zeros((d, n)), np.eye(d), np.eye(d) * fraction / substeps])
            step[:n] = solver.solve(load[0] - self._drive @ drive)
            moved = (self._d_mass + w * self._d_stiffness) @ step[:n] + self._d_drive @ drive
            derivatives[:, :n] = np.hsplit(solver.solve(np.hstack(load[1:] - moved)), len(derivatives))
            return energies()

        integrate(stage, energies(), 1)
        whole, of_whole = np.eye(len(step)), np.zeros_like(derivatives)
        for bit in f"{substeps:b}":  # the power by repeated squaring, with the product rule
            whole, of_whole = whole @ whole, whole @ of_whole + of_whole @ whole
            if bit == "1":
                whole, of_whole = step @ whole, step @ of_whole + derivatives @ whole
        return np.array([whole, *of_whole])[:, :n]


class Propagation:
    """An `Integration` from a propagator. The thickness and the named constants must be the same at all times."""

    def __init__(self, propagator: Propagator, grid: TimeGrid, start: Array, usual: float):
        maps, *self._derivatives = propagator.across(grid, usual)
        n, self._mass, self._equation = len(start), propagator.mass, propagator.equation
        level, change = np.split(replace(maps, terms=maps.terms[..., n:])[np.arange(len(maps.kinds))], 2, axis=2)
        fluxes = grid.controls[:, self._equation.flux_columns]
        self._drive = np.column_stack([fluxes, grid.ambient, np.ones(len(fluxes))])
        self._forward = Recurrence(replace(maps, terms=maps.terms[..., :n].copy()), level - change, change)
        self.states = self._forward.tangent(self._drive, start)

    @cached_property
    def _whole(self) -> Recurrence:
        equation, forward = self._equation, self._forward
        before, after = np.zeros((2, *forward.before.shape[:2], equation.controls.size))
        before[..., equation.flux_columns] = forward.before[..., :-2]
        after[..., equation.flux_columns] = forward.after[..., :-2]
        inputs = np.hstack([self.states[:-1], self._drive[:-1], np.diff(self._drive, axis=0)])
        for column, derivative in zip(equation.operator_columns, self._derivatives, strict=True):
            before[..., column] = derivative.times(inputs)
        return Recurrence(forward.transitions, before, after)

    def recurrence(self, basis: Array | None) -> Recurrence:
        """The sensitivity equation, projected on any basis so that it still conserves energy."""
        if basis is None:
            return self._whole
        weighted = basis.T @ self._mass
        return self._whole.projected(np.linalg.solve(weighted @ basis, weighted), basis)

    def tangent(self, controls: Array, start: Array) -> Array:
        """The change of the states for each change of the controls and the start."""
        return np.array([self._whole.tangent(*pair) for pair in zip(controls, start, strict=True)])

    def adjoint(self, weights: Array) -> tuple[Array, Array]:
        """The gradient of Σ weights · states by the controls and by the start."""
        return self._whole.adjoint(weights)
