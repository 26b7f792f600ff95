"""An inverse problem made ready: checked readings, their noise, a model that suits them, and a first guess."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np

from fe_thermo.errors import InputError, SolverError
from fe_thermo.fem.model import Model, Trajectory, communicator
from fe_thermo.fem.weak_form import Term
from fe_thermo.geometry.resolution import Scales
from fe_thermo.inverse.identifiability import FEWEST_READINGS, require_determined, require_felt, require_size
from fe_thermo.inverse.noise import assess
from fe_thermo.inverse.options import Estimate
from fe_thermo.inverse.outliers import screen
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.materials import COLD
from fe_thermo.physics.numerics import Numerics
from fe_thermo.physics.sensors import Echo, Sensor
from fe_thermo.physics.walls import Start, TaggedMesh, Wall
from fe_thermo.readings.record import Record
from fe_thermo.ultrasound.gauge import gauge, require_plausible


class Setup:
    """A model sized from each sensor's first reading, and the guesses that those readings give. Collective.

    Attributes:
        model: The forward model.
        start: The wall's start, with a temperature from the thermocouples in place of one left out.
        thickness: The first layer's at each site: as known, or else as a gauge reads it.
    """

    def __init__(
        self,
        wall: Wall,
        sensors: Sequence[Sensor],
        first: Array,
        scales: Scales,
        source: str,
        estimate: Estimate,
        numerics: Numerics,
        terms: Sequence[Term],
        comm: MPI.Comm | None,
    ):
        echoes = {i: sensor for i, sensor in enumerate(sensors) if isinstance(sensor, Echo)}
        felt = np.delete(first, list(echoes))
        stated = wall.initial_temperature
        temperature = stated if isinstance(stated, int | float) else float(felt.mean()) if len(felt) else COLD
        self.start: Start = temperature if stated is None else stated
        known = estimate.thickness == "known"

        def read_gauges(guesses: dict[int, float], model: Model | None = None) -> dict[int, float]:
            thicknesses = {}
            for i, echo in echoes.items():
                path = model.layout.paths[i] if model else None
                thicknesses[i] = float(gauge(wall, echo, first[i], np.array(temperature), path))
                require_plausible(wall, echo, first[i], thicknesses[i], guesses[i], source)
            return thicknesses

        gauged, guess = {}, wall.layers[0].thickness
        if guess and not isinstance(wall.geometry, TaggedMesh):
            gauged = read_gauges(dict.fromkeys(echoes, guess))
        scale = None if known or not gauged else float(np.mean(list(gauged.values())))
        scales, moving = Scales(scales.interval, scale, scales.samples), estimate.thickness == "changing"
        self.model = model = Model(
            communicator(wall, comm), wall, sensors, scales, moving=moving, numerics=numerics, terms=terms
        )
        if not gauged:
            gauged = read_gauges({i: model.layout.paths[i].ray.first_layer for i in echoes}, model)
        self.thickness = model.stated_thickness.copy()
        if not known:
            self.thickness[model.layout.probe_sites] = [gauged[probe] for probe in model.layout.probes]


class Problem:
    """What both optimisers work on. Collective.

    Attributes:
        times: The sample times.
        readings: One column for each sensor, in s or °C, NaN where missing.
        ambient: At each time.
        noises: Each sensor's.
        suspects: The readings that look wrong before any fit.
        warnings: What is doubtful before any fit.
    """

    def __init__(
        self,
        wall: Wall,
        sensors: Sequence[Sensor],
        record: Record,
        estimate: Estimate,
        numerics: Numerics,
        terms: Sequence[Term],
        comm: MPI.Comm | None,
    ):
        if not sensors:
            raise InputError("there is no sensor: add an echo or a thermocouple")
        self.estimate, self.times = estimate, np.asarray(record.times, dtype=float)
        require_size(len(self.times), wall, sensors, record.source)
        self.warnings = require_determined(wall, sensors, estimate)
        self.readings = np.column_stack([_column(record, s.column, s.quantity, s.unit) for s in sensors])
        self.ambient = _ambient(wall, record)

        self.noises, self.suspects = [], np.zeros(self.readings.shape, dtype=bool)
        for sensor, column, suspects in zip(sensors, self.readings.T, self.suspects.T, strict=True):
            noise = assess(self.times, column, sensor.quantity, sensor.noise)
            suspects[:] = screen(self.times, column, noise.level)
            if suspects.any():
                noise = assess(self.times, np.where(suspects, np.nan, column), sensor.quantity, sensor.noise)
            self.noises.append(noise)

        first = self.readings[np.argmax(np.isfinite(self.readings) & ~self.suspects, axis=0), range(len(sensors))]
        setup = Setup(wall, sensors, first, Scales.of(self.times), record.source, estimate, numerics, terms, comm)
        self.model, self.start, self.gauge_thickness = setup.model, setup.start, setup.thickness
        if not any(isinstance(sensor, Echo) for sensor in sensors):
            require_felt(self.model, self.times, record.source)

    def solve(self, controls: Array, start: Start = None) -> Trajectory:
        """The forward solution for some controls, from the problem's start unless another is given."""
        return self.model.solve(self.times, controls, self.ambient, self.start if start is None else start)

    def first_guess(self, thickness: Array) -> Trajectory:
        """The solution for the initial flux, or for as much of it as keeps the wall physical."""
        for share in 0.25 ** np.arange(12):
            try:
                return self.solve(self.model.controls(len(self.times), share * self.estimate.initial_flux, thickness))
            except SolverError:
                if not self.estimate.initial_flux:
                    raise
        return self.solve(self.model.controls(len(self.times), 0.0, thickness))


def noticeable(model: Model, tangent: Callable[[Array], Array], precision: Array) -> tuple[float, float]:
    """The lasting changes of flux and of thickness that a record just detects, given each reading's precision."""
    units = (model.controls(len(precision), *unit) for unit in np.eye(2))
    flux, thickness = (np.linalg.norm(tangent(unit)[:, : precision.shape[1]] * precision) for unit in units)
    return float(1 / max(flux, 1e-12)), float(1 / max(thickness, 1.0))


def _column(record: Record, column: str, quantity: str, unit: str | None, fewest: int = FEWEST_READINGS) -> Array:
    values = record.readings(column, quantity, unit)
    if (count := int(np.isfinite(values).sum())) < fewest:
        raise InputError(
            f"{record.source}, column {column!r}: {count} usable readings are too few; {fewest} or more are needed. "
            "Check the column and its unit, or leave the sensor out"
        )
    return values


def _ambient(wall: Wall, record: Record) -> Array:
    back, times = wall.back_face, np.asarray(record.times)
    if not isinstance(back.ambient, str):
        return np.full(len(times), float(back.ambient))
    values = _column(record, back.ambient, "temperature", back.ambient_unit, fewest=1)
    return np.interp(times, times[np.isfinite(values)], values[np.isfinite(values)])
