"""Synthetic records of a slab from its closed form, and the walls that go with them."""

import numpy as np
from independent.closed_form import Slab

import fe_thermo as ft

SENSORS = [ft.Echo("tof"), ft.Thermocouple("T")]
TIMES = np.arange(0.0, 401.0, 2.0)
SHAPES = {
    "smooth": lambda s: np.sin(np.pi * s) ** 2,
    "triangle": lambda s: np.interp(s, [0.2, 0.5, 0.8], [0, 1, 0]),
    "steps": lambda s: 1.0 * (s > 0.2) - 0.6 * (s > 0.6),
}
STEEL = Slab()


def flux(shape="smooth", times=TIMES, peak=1.5e5):
    return peak * SHAPES[shape]((times - times[0]) / np.ptp(times))


def wall(slab=STEEL, guess=0.8, start=26, **properties):
    stated = {name: getattr(slab, name) for name in ("density", "specific_heat", "conductivity")}
    material = ft.Material(**(stated | {"velocity": {"shear": ft.Linear(slab.intercept, slab.slope)}} | properties))
    return ft.Wall([ft.Layer(material, guess * slab.thickness)], start)


def record(heating, times=TIMES, slab=STEEL, noise=(1e-10, 0.05), seed=0):
    random = np.random.default_rng(seed)
    readings = zip(("tof", "T"), slab.readings(times, heating), noise, strict=True)
    return ft.Record(times, {name: exact + random.normal(0, size, len(times)) for name, exact, size in readings})


def error(found, true):
    """The relative rms error over the first 98 % of a record."""
    scored = int(0.98 * len(true))
    return np.linalg.norm((np.asarray(found) - true)[:scored]) / np.linalg.norm(true[:scored])


def codes(result):
    return [warning.code for warning in result.warnings]
