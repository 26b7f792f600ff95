"""The adjoint equation and the two gradients as docs/method.md prints them, solved by finite differences."""

import numpy as np
import pytest

import fe_thermo as ft

CAPACITY, CONDUCTIVITY, THICKNESS, START = 7800 * 400, 50, 0.02, 26
VELOCITY, SLOPE = 3259.9, -0.4521
ECHO_NOISE, THERMOCOUPLE_NOISE = 1e-10, 0.05
TIMES, STEP = np.linspace(0, 30, 301, retstep=True)
FLUX = 1e6 * np.sin(np.pi * TIMES / 40) ** 2
WIDTHS = THICKNESS / 100 * np.array([0.5, *np.ones(99), 0.5])
BACK, HEATED = np.eye(len(WIDTHS))[[0, -1]]


def conduct(loads):
    """The rise at each time and node under these loads in W/m², by the Crank-Nicolson scheme."""
    differences = np.diff(np.eye(len(WIDTHS)), axis=0)
    stiffness, mass = CONDUCTIVITY / WIDTHS[1] * differences.T @ differences, np.diag(CAPACITY * WIDTHS / STEP)
    inverse, rises = np.linalg.inv(mass + stiffness / 2), [np.zeros(len(WIDTHS))]
    for load in (loads[1:] + loads[:-1]) / 2:
        rises.append(inverse @ ((mass - stiffness / 2) @ rises[-1] + load))
    return np.array(rises)


@pytest.mark.parametrize("echo_miss, thermocouple_miss", [(2e-9, 0), (0, 1)])
def test_the_printed_gradients_are_those_of_the_objective(echo_miss, thermocouple_miss):
    """The residuals vanish at both ends, so that the objective's sum over the samples is the printed integral."""
    r, s = np.outer([echo_miss, thermocouple_miss], np.sin(np.pi * TIMES / TIMES[-1]) ** 2)
    alpha = (ECHO_NOISE / THERMOCOUPLE_NOISE) ** 2

    temperature = START + conduct(np.outer(FLUX, HEATED))
    velocity = VELOCITY + SLOPE * temperature
    sources = -2 * r[:, None] * SLOPE / velocity**2 * WIDTHS + alpha * np.outer(s, BACK)
    by_flux = conduct(sources[::-1])[::-1, -1]
    warming = np.gradient(temperature[:, -1], TIMES)
    by_thickness = np.trapezoid(2 * r / velocity[:, -1] - CAPACITY * warming * by_flux, TIMES)

    steel = ft.Material(7800, 400, CONDUCTIVITY, {"shear": ft.Linear(VELOCITY, SLOPE)})
    wall = ft.Wall([ft.Layer(steel, THICKNESS)], START)
    sensors = [ft.Echo("tof", noise=ECHO_NOISE), ft.Thermocouple("T", noise=THERMOCOUPLE_NOISE)]
    exact = ft.simulate(wall, sensors, TIMES, FLUX).readings
    objective = ft.Objective(wall, sensors, ft.Record(TIMES, {"tof": exact["tof"] - r, "T": exact["T"] - s}))
    _, gradient = objective(objective.pack(FLUX, THICKNESS))
    in_si = gradient * objective.pack(1, 1) * ECHO_NOISE**2

    assert in_si[1:-2] == pytest.approx(by_flux[1:-1], rel=0, abs=1e-3 * abs(by_flux).max())
    assert in_si[-1] * STEP == pytest.approx(by_thickness, rel=3e-4, abs=0)
