"""What each uncertain input does to the estimates: move it by one standard uncertainty, and see."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from fe_thermo.fem.model import Model, Trajectory
from fe_thermo.inverse.outcome import Posterior
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.laws import Law, Linear, Polynomial, Table
from fe_thermo.physics.materials import COLD, THERMAL_PROPERTIES, Material, Property, evaluate
from fe_thermo.physics.sensors import Echo, Sensor, Thermocouple
from fe_thermo.physics.uncertainty import Uncertainty
from fe_thermo.physics.walls import Start


def effects(trajectory: Trajectory, posterior: Posterior, uncertainty: Uncertainty) -> dict[str, Array]:
    """For each stated source, the change of each estimate (columns) at each time (rows). Collective."""
    stated = {source: size for source, size in asdict(uncertainty).items() if size}
    if not stated:
        return {}
    changes = np.stack([_moved(trajectory, *item) - trajectory.outputs for item in stated.items()], axis=2)
    readings, surface = np.split(changes, [trajectory.readings.shape[1]], axis=1)
    estimates = posterior.respond(-readings)
    estimates[:, : surface.shape[1]] += surface
    return {source: estimates[:, :, index] for index, source in enumerate(stated)}


def _moved(trajectory: Trajectory, source: str, size: float) -> Array:
    """The outputs, for the same controls, of a model with one input moved."""
    model, schedule = trajectory.model, trajectory.schedule
    wall, start, ambient = model.wall, trajectory.start, schedule.ambient
    if source != "initial_temperature":
        layers = [replace(layer, material=_moved_material(layer.material, source, size)) for layer in wall.layers]
        sensors = [_moved_sensor(sensor, source, size) for sensor in model.sensors]
        options: dict[str, Any] = {"moving": model.moving, "numerics": model.numerics, "terms": model.terms}
        model = Model(model.reference.comm, replace(wall, layers=layers), sensors, model.scales, **options)
    elif wall.initial_temperature is None:  # the thermocouples give the start, so its error is their offset
        felt = [isinstance(sensor, Thermocouple) for sensor in model.sensors]
        return trajectory.outputs + size * np.pad(felt, (0, len(model.layout.probes)))
    elif isinstance(start, str):  # a steady wall is as warm as its surroundings make it
        ambient = ambient + size
    else:
        start = _warmer(wall.initial_temperature, size)
    outputs = model.solve(schedule.times, schedule.controls, ambient, start).outputs
    model.stages.release()
    return outputs


def _warmer(start: Start, size: float) -> Start:
    if isinstance(start, Table):
        return Table([(place, value + size) for place, value in start.rows])
    return (lambda x: start(x) + size) if callable(start) else float(start or 0.0) + size


def _moved_sensor(sensor: Sensor, source: str, size: float) -> Sensor:
    if isinstance(sensor, Echo):
        return replace(sensor, delay=sensor.delay + size * (source == "delay"))
    return replace(sensor, from_back=sensor.from_back + size * (source == "thermocouple_position"))


def _moved_material(material: Material, source: str, size: float) -> Material:
    if source in THERMAL_PROPERTIES:
        scaled: dict[str, Any] = {source: _scaled(getattr(material, source), 1 + size)}
        return replace(material, **scaled)
    moves: dict[str, Callable[[Law], Law]] = {
        "velocity": partial(_stretched, level=1 + size, slope=1 + size),
        "velocity_slope": partial(_stretched, level=1.0, slope=1 + size),
    }
    if source not in moves:
        return material
    return replace(material, velocity={wave: moves[source](law) for wave, law in material.velocity.items()})


def _scaled(value: Property, factor: float) -> Property:
    if isinstance(value, Table):
        return Table([(knot, factor * entry) for knot, entry in value.rows])
    return (lambda T, x, t: factor * evaluate(value, T, x, t)) if callable(value) else factor * value


def _stretched(law: Law, level: float, slope: float) -> Law:
    """A law with its value at 20 °C times `level`, and its departures from that times `slope`."""
    offset = (level - slope) * float(law(np.array(COLD)))
    if isinstance(law, Table):
        return Table([(knot, offset + slope * value) for knot, value in law.rows])
    constant, *rest = (law.intercept, law.slope) if isinstance(law, Linear) else law.coefficients
    return Polynomial([offset + slope * constant, *(slope * term for term in rest)])
