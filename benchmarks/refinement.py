"""Walls whose true inputs differ from the stated ones by their stated uncertainties: how right, and how honest."""

import math
import time
from dataclasses import replace

import numpy as np
from common import Figure, flux_error
from independent import finite_volume
from scipy.signal import lsim

import fe_thermo as ft

TIMES, FINE = np.arange(401.0), np.arange(1601) / 4
STEEL = ft.Material(7850, 470, 44, velocity={"shear": ft.Linear(3250.0, -0.5)})
WALL = ft.Wall([ft.Layer(STEEL, 0.0225)], 22.0, back_face=ft.BackFace(heat_transfer=20, ambient=22))
SENSORS = [ft.Echo("tof"), ft.Thermocouple("T_back", lag=3.0)]
STATED = ft.Uncertainty(
    conductivity=0.1,
    specific_heat=0.04,
    velocity_slope=0.1,
    heat_transfer=5,
    thermocouple_offset=1.1,
    thermocouple_lag=1,
)
FIVE = replace(STATED, specific_heat=0)


def draw(seed):
    """A record, with the true flux, heated-face temperature, thickness and change of each input."""
    random = np.random.default_rng(seed)
    change = {source: size * random.standard_normal() for source, size in STATED.stated.items()}
    change["thermocouple_lag"] = max(change["thermocouple_lag"], -2.9)
    slope = -0.5 * (1 + change["velocity_slope"])
    steel = ft.Material(
        7850,
        470 * (1 + change["specific_heat"]),
        44 * (1 + change["conductivity"]),
        velocity={"shear": ft.Linear(3240.0 - 20 * slope, slope)},
    )
    thickness, back = random.uniform(0.02, 0.03), replace(WALL.back_face, heat_transfer=20 + change["heat_transfer"])
    heights, centres, widths = random.uniform([[3e4], [70], [25]], [[1.2e5], [300], [70]], (3, 2))

    def flux(t):
        return np.sum(heights * np.exp(-(((np.asarray(t)[..., None] - centres) / widths) ** 2)), axis=-1) * -np.expm1(
            -t / 10
        )

    truth = finite_volume.solve(replace(WALL, layers=[ft.Layer(steel, thickness)], back_face=back), FINE, flux)
    lagging = 22 + lsim(([1], [3 + change["thermocouple_lag"], 1]), truth.back - 22, FINE)[1]
    columns = {
        "tof": random.normal(truth.echo_time("shear")[::4], 2e-10),
        "T_back": random.normal(lagging[::4] + change["thermocouple_offset"], 0.05),
    }
    return ft.Record(TIMES, columns), flux(TIMES), truth.surface[::4], thickness, change


def score(seed):
    """The figures of one wall, by name."""
    record, flux, surface, thickness, change = draw(seed)
    result = ft.invert(WALL, SENSORS, record, uncertainty=STATED)
    errors = {
        "the flux": (result.flux - flux, result.flux_std),
        "the heated-face temperature": ((result.surface_temperature - surface)[1:], result.surface_temperature_std[1:]),
        "the thickness": (result.thickness[0] - thickness, result.thickness_std[0]),
        **{line.source.replace("_", " "): (line.change - change[line.source], line.std) for line in result.refined},
    }
    figures = {name: np.mean(np.abs(error) <= 1.96 * std) for name, (error, std) in errors.items()}
    figures |= {"heat": result.heat / np.trapezoid(flux, TIMES) - 1, "warned": bool(result.warnings)}
    for label, found in (
        ("refined", result),
        ("as stated", ft.invert(WALL, SENSORS, record, ft.Estimate(refine=False), STATED)),
    ):
        figures[f"flux, {label}"] = flux_error(found.flux, flux)
        figures[f"face, {label}"] = np.sqrt(np.mean((found.surface_temperature - surface) ** 2))
        figures[f"thickness, {label}"] = 1e6 * abs(found.thickness[0] - thickness)
    return figures, list(errors)


def cost(uncertainty, record):
    """The least processor time of three inversions."""
    times = []
    for _ in range(4):
        started = time.process_time()
        ft.invert(WALL, SENSORS, record, uncertainty=uncertainty)
        times.append(time.process_time() - started)
    return min(times[1:])


def measure(quick):
    draws = 2 if quick else 200
    rows, names = zip(*map(score, range(draws)), strict=True)
    table = {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}
    for name in names[0]:
        yield Figure(f"Intervals that hold {name}", 100 * table[name].mean(), "%", least=90, most=99)
    yield Figure("Mean error of the heat taken in", 100 * table["heat"].mean(), "%")
    standard_error = table["heat"].std(ddof=1) / math.sqrt(draws)
    yield Figure("That over its standard error", table["heat"].mean() / standard_error, least=-2, most=2)
    yield Figure("Runs with a warning", 100 * table["warned"].mean(), "%", most=3)
    for quantity, words, unit in ("flux", "flux", "%"), ("face", "heated-face", "K"), ("thickness", "thickness", "µm"):
        for label in ("refined", "as stated"):
            yield Figure(f"Median {words} error, inputs {label}", np.median(table[f"{quantity}, {label}"]), unit)

    exact = replace(WALL, layers=[ft.Layer(STEEL, 0.025)])
    readings = ft.simulate(exact, SENSORS, TIMES, draw(0)[1]).readings  # so that neither run has a misfit to explain
    noise = np.random.default_rng(0).normal(0, [[2e-10], [0.05]], (2, len(TIMES)))
    record = ft.Record(
        TIMES, {name: column + error for (name, column), error in zip(readings.items(), noise, strict=True)}
    )
    yield Figure("Time with five refined inputs over that with none", cost(FIVE, record) / cost(None, record), most=2)
