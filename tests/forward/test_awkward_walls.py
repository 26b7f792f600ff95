"""Walls and clocks that the defaults find hardest."""

import numpy as np
import pytest
from derivative_cases import SPECIFIC_HEAT, Case, objective_and_point, plain
from forward_walls import CAPACITY, CONDUCTIVITY, SENSORS, slab, small, steel
from independent.closed_form import Slab
from scipy.special import erfcx

import fe_thermo as ft


def test_a_delay_may_be_an_integer():
    solution = ft.simulate(slab(), [ft.Echo("tof", delay=0)], [0, 1], 1e5)
    small("echo time in s", solution.readings["tof"] - Slab().readings([0, 1], 1e5)[0], 2e-12)


def test_intervals_far_shorter_than_the_typical_one():
    times = np.append(0, np.geomspace(0.05, 500, 200))
    solution = ft.simulate(slab(), SENSORS, times, 1e5)
    small("logarithmic clock: echo time in s", solution.readings["tof"] - Slab().readings(times, 1e5)[0], 2e-12)
    small("heated face in K", solution.surface_temperature - Slab().temperature(times, 1e5, 0.05)[:, 0], 0.1)


def test_a_thick_wall_quenched_from_behind():
    times = np.arange(31.0)
    solution = ft.simulate(slab(0.1, 300, back_face=ft.BackFace(heat_transfer=2000, ambient=20)), SENSORS, times, 0)
    exact = 20 + 280 * erfcx(2000 * np.sqrt(times / (CONDUCTIVITY * CAPACITY)))
    small("quenched back face in K", solution.readings["back"] - exact, 0.02)


def test_a_table_with_a_peak_times_an_expression():
    peak, times = [[700, 600], [735, 5000], [770, 600]], np.arange(101.0)
    number, expression = (
        ft.simulate(slab(0.01, material=steel(specific_heat=peak, density=density)), SENSORS, times, 5.5e5)
        for density in (7800, lambda T: 7800)
    )
    small("density as an expression, in K", expression.surface_temperature - number.surface_temperature, 1e-6)


def test_taylor_rate_of_a_table_times_an_expression():
    objective, x = objective_and_point(Case(plain(material=steel(specific_heat=SPECIFIC_HEAT, density=lambda T: 7800))))
    assert [ft.taylor_test(objective, name, x) for name in ("flux", "thickness")] == pytest.approx([2, 2], abs=0.05)


def test_a_velocity_table_with_kinks():
    times, x, rows = np.arange(301.0), np.linspace(0, 0.05, 4001), [[0, 3260], [80, 3230], [150, 3180], [500, 3000]]
    solution = ft.simulate(slab(material=steel(velocity={"shear": ft.Table(rows)})), SENSORS, times, 1e5)
    tof = 2 * np.trapezoid(1 / np.interp(Slab().temperature(times, 1e5, x), *np.transpose(rows)), x)
    small("velocity table: echo time in s", solution.readings["tof"] - tof, 2e-12)
