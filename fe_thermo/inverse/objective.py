"""The misfit and its exact gradient as a function of one vector, for optimisers outside this package."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from fe_thermo.errors import InputError
from fe_thermo.fem.solution import Solution
from fe_thermo.fem.weak_form import Term
from fe_thermo.inverse.misfit import Misfit
from fe_thermo.inverse.options import Estimate
from fe_thermo.inverse.problem import Problem, noticeable
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.numerics import Numerics
from fe_thermo.physics.sensors import Sensor
from fe_thermo.physics.walls import Wall
from fe_thermo.readings.record import Record


class Objective:
    """J(x) = ½ Σ ((predicted - measured) / noise)², as `scipy.optimize.minimize(objective, x, jac=True)` takes it.

    The vector x holds the flux and then the thickness, each scaled so that J's curvature is about one at most. J has
    no smoothing term: add your own, or stop when J is about half the number of readings. Calls are collective in 2D
    and 3D, where every rank passes the same x and gets the same answer. A vector that makes the thickness or the
    velocity negative raises `SolverError`.

    Attributes:
        initial: The vector of the initial flux and of the thickness that a gauge reads.
    """

    def __init__(
        self,
        wall: Wall,
        sensors: Sequence[Sensor],
        record: Record,
        estimate: Estimate = Estimate(),
        *,
        numerics: Numerics = Numerics(),
        terms: Sequence[Term] = (),
        comm: MPI.Comm | None = None,
    ):
        """The arguments are those of `invert`. Of `estimate`, only `thickness` and `initial_flux` matter."""
        self._problem = problem = Problem(wall, sensors, record, estimate, numerics, terms, comm)
        precision = (np.isfinite(problem.readings) & ~problem.suspects) / [noise.level for noise in problem.noises]
        self._weights, samples, layout = precision**2, len(problem.times), problem.model.layout
        rows = {"known": 0, "constant": 1, "changing": samples}[estimate.thickness]
        self._shapes = (samples, len(layout.flux)), (rows, len(layout.thickness))
        guess = problem.first_guess(problem.gauge_thickness)
        sizes = noticeable(problem.model, guess.tangent, precision)
        self._scales = [
            size * np.sqrt(max(shape[0] * shape[1], 1)) for size, shape in zip(sizes, self._shapes, strict=True)
        ]
        self.initial = self.pack(guess.controls[0, 0], problem.gauge_thickness[None])

    def __call__(self, x: Array) -> tuple[float, Array]:
        """J and its gradient: one forward and one adjoint solution."""
        misfit, layout = self._misfit(x), self._problem.model.layout
        by_flux, by_thickness = misfit.gradient[:, layout.fluxes], misfit.gradient[:, layout.thicknesses]
        if (rows := self._shapes[1][0]) < len(by_thickness):
            by_thickness = by_thickness.sum(axis=0, keepdims=True)[:rows]
        return misfit.value, np.append(by_flux * self._scales[0], by_thickness * self._scales[1])

    def value(self, x: Array) -> float:
        """J alone."""
        return self._misfit(x).value

    def pack(self, flux: ArrayLike, thickness: ArrayLike) -> Array:
        """The vector of a flux in W/m² and a thickness in m, each a number or shaped as `unpack` gives it."""
        parts = []
        for values, shape, scale in zip((flux, thickness), self._shapes, self._scales, strict=True):
            values = np.asarray(values, dtype=float) / scale
            values = values.reshape(shape) if values.size == np.prod(shape) else values
            parts.append(np.broadcast_to(values, shape).ravel() if shape[0] else np.empty(0))
        return np.concatenate(parts)

    def unpack(self, x: Array) -> tuple[Array, Array]:
        """The flux, with a value for each time, and the thickness, which has one for each time only if it changes.

        In 2D and 3D both have a last axis of sites: the probes in order and then, for the flux, any thermocouples
        that stand apart from every probe.
        """
        model, controls = self._problem.model, self._controls(x)
        flux, thickness = (
            controls[:, model.layout.fluxes],
            controls[slice(None) if model.moving else 0, model.layout.thicknesses],
        )
        return (flux[..., 0], thickness[..., 0]) if model.wall.dimension == 1 else (flux, thickness)

    def solution(self, x: Array) -> Solution:
        """The readings and the fields for a vector."""
        return Solution(self._problem.solve(self._controls(x)))

    def _controls(self, x: Array) -> Array:
        problem, (fluxes, thicknesses) = self._problem, self._shapes
        if np.shape(x) != (size := np.prod(fluxes) + np.prod(thicknesses),):
            raise InputError(f"x must be a vector of length {size}, like `initial`, not of shape {np.shape(x)}")
        flux, thickness = np.split(np.asarray(x, dtype=float), [np.prod(fluxes)])
        thickness = thickness.reshape(thicknesses) * self._scales[1] if thicknesses[0] else problem.gauge_thickness
        return problem.model.controls(len(problem.times), flux.reshape(fluxes) * self._scales[0], thickness)

    def _misfit(self, x: Array) -> Misfit:
        return Misfit(self._problem.solve(self._controls(x)), self._problem.readings, self._weights)
