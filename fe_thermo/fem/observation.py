"""What the sensors read, from the temperatures along their paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from fe_thermo.errors import SolverError
from fe_thermo.geometry.layout import Layout, Path
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.laws import Table
from fe_thermo.physics.materials import COLD
from fe_thermo.physics.sensors import Echo, Sensor
from fe_thermo.physics.walls import Wall

POINTS_FOR_TABLES = 48
"""Gauss points in each cell where the velocity is a table, whose kinks cost a Gauss rule its order."""


class Timer:
    """The echo time, delay + 2 ∫ (1 + expansion (T - 20 °C)) / V(T) ds."""

    def __init__(self, echo: Echo, wall: Wall, path: Path):
        self._echo = echo
        self._runs, start = [], 0
        for layer, pieces in groupby(path.ray.layers):
            points = slice(start, start := start + path.ray.order * len(list(pieces)))
            material = wall.layers[layer].material
            law, order = material.velocity_of(echo.wave), path.ray.order
            weights, refine = 2 * path.ray.weights[points], None
            if isinstance(law, Table):
                nodes, shares = leggauss(POINTS_FOR_TABLES)
                refine = legvander(nodes, order - 1) @ np.linalg.inv(legvander(leggauss(order)[0], order - 1))
                weights = np.outer(weights.reshape(-1, order).sum(axis=1), shares / 2).ravel()
            self._runs.append((points, weights, refine, layer == 0, law, material.expansion))

    def read(self, temperature: Array, stretch: Array, slopes: bool) -> tuple[Array, Array, Array]:
        """The readings and, if asked, their derivatives by the temperatures and by the first layer's stretch."""
        total = np.full(len(temperature), self._echo.delay, dtype=float)
        by_temperature, by_stretch = np.zeros_like(temperature), np.zeros_like(total)
        for points, weights, refine, stretches, law, expansion in self._runs:
            local = temperature[:, points]
            if refine is not None:
                local = (local.reshape(-1, refine.shape[1]) @ refine.T).reshape(len(local), -1)
            velocity = law(local)
            if not velocity.min() > 0:
                raise SolverError(
                    f"the velocity law of {self._echo.column!r} falls to zero at "
                    f"{local.flat[velocity.argmin()]:.0f} °C, which the wall reaches: check the flux and the law"
                )
            slowness = (1 + expansion * (local - COLD)) / velocity
            factor = stretch if stretches else np.ones_like(stretch)
            total += factor * (slowness @ weights)
            if slopes:
                change = (expansion - slowness * law.derivative(local)) / velocity * weights
                if refine is not None:
                    change = (change.reshape(-1, len(refine)) @ refine).reshape(len(change), -1)
                by_temperature[:, points] = factor[:, None] * change
                by_stretch += stretches * (slowness @ weights)
        return total, by_temperature, by_stretch


class Junction:
    """The temperature at a fixed distance from the back face, or on the heated face if the distance is infinite."""

    def __init__(self, depth: float, path: Path):
        self._ray = path.ray
        self._behind = path.ray.cuts[-1] - path.ray.first_layer
        self._within = depth - self._behind
        self._fixed = None
        if not (path.through and 0 < self._within < np.inf):
            self._fixed = path.ray.interpolation(np.array([min(depth, path.ray.cuts[-1])]))[0]

    def read(self, temperature: Array, stretch: Array, slopes: bool) -> tuple[Array, Array, Array]:
        """As for `Timer`. A thicker first layer moves a junction inside it backward in the reference mesh."""
        if self._fixed is not None:
            return temperature @ self._fixed[0], self._fixed, np.zeros_like(stretch)
        within = self._within / (stretch if np.ptp(stretch) else stretch[:1])
        value, slope = self._ray.interpolation(self._behind + np.minimum(within, self._ray.first_layer))
        by_stretch = -np.sum(slope * temperature, axis=1) * (within < self._ray.first_layer) * within / stretch
        return np.sum(value * temperature, axis=1), value, by_stretch


@dataclass(frozen=True)
class Slopes:
    """The derivatives of the outputs at each time.

    Attributes:
        by_points: For each output, its path's Gauss points and the derivatives by the temperatures there.
        by_controls: Indexed by time, output and control.
    """

    by_points: list[tuple[slice, Array]]
    by_controls: Array

    def apply(self, points: Array, controls: Array) -> Array:
        """The outputs' change for a change of the Gauss-point temperatures and of the controls."""
        through = np.column_stack([np.sum(slope * points[:, part], axis=1) for part, slope in self.by_points])
        return through + np.einsum("koc,kc->ko", self.by_controls, controls)

    def transpose(self, weights: Array) -> tuple[Array, Array]:
        """The adjoint of `apply`."""
        points = np.zeros((len(weights), max(part.stop for part, _ in self.by_points)))
        for weight, (part, slope) in zip(weights.T, self.by_points, strict=True):
            points[:, part] += weight[:, None] * slope
        return points, np.einsum("koc,ko->kc", self.by_controls, weights)

    def project(self, basis: Array) -> Array:
        """The derivatives by the coefficients of fields given as rows of Gauss-point values."""
        shape = len(self.by_controls), len(basis)
        return np.stack([np.broadcast_to(slope @ basis[:, part].T, shape) for part, slope in self.by_points], axis=1)


class Readout:
    """The outputs: each sensor's reading before any lag, then the heated-face temperature at each probe."""

    def __init__(self, wall: Wall, sensors: Sequence[Sensor], layout: Layout):
        self._layout = layout
        self._paths = [*layout.paths, *(layout.paths[probe] for probe in layout.probes)]
        self._gauges: list[Timer | Junction] = [
            Timer(sensor, wall, path) if isinstance(sensor, Echo) else Junction(sensor.from_back + depth, path)
            for sensor, path, depth in zip(sensors, layout.paths, layout.depths, strict=True)
        ]
        self._gauges += [Junction(np.inf, path) for path in self._paths[len(sensors) :]]
        ends = np.array([path.ray.end for path in self._paths])
        lengths = np.array([path.cosine * path.ray.first_layer if path.through else np.inf for path in self._paths])
        self._stretching = layout.thickness(ends) / lengths[:, None]

    def values(self, points: Array, controls: Array) -> Array:
        """The outputs (columns) at each time (rows)."""
        return np.column_stack([value for value, _, _ in self._read(points, controls, slopes=False)])

    def slopes(self, points: Array, controls: Array) -> Slopes:
        """The outputs' derivatives."""
        _, by_points, by_stretch = zip(*self._read(points, controls, slopes=True), strict=True)
        by_controls = np.zeros((len(points), len(self._paths), self._layout.size))
        by_controls[:, :, self._layout.thicknesses] = np.column_stack(by_stretch)[:, :, None] * self._stretching
        return Slopes([(path.points, slope) for path, slope in zip(self._paths, by_points, strict=True)], by_controls)

    def _read(self, points: Array, controls: Array, slopes: bool) -> list[tuple[Array, Array, Array]]:
        stretches = 1 + self._stretching @ (controls[:, self._layout.thicknesses] - self._layout.mesh_thickness).T
        return [
            gauge.read(points[:, path.points], stretch, slopes)
            for gauge, path, stretch in zip(self._gauges, self._paths, stretches, strict=True)
        ]
