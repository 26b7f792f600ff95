"""The linear slab against its cosine series: accuracy by default, orders, and each way of reading it."""

import numpy as np
import pytest
from forward_walls import CAPACITY, CONDUCTIVITY, SENSORS, SHEAR, gauss_points, has_order, slab, small, steel
from independent.closed_form import Slab
from scipy.integrate import quad_vec

import fe_thermo as ft

CLOCKS = {
    "even": np.arange(501.0),
    "gaps": np.delete(np.arange(501.0), [3, 4, 50, *range(200, 230)]),
    "jitter": np.append(0, np.cumsum(np.random.default_rng(0).uniform(0.3, 1.7, 500))),
}


def triangle(times):
    return np.interp(times, [0, 100, 250, 400], [0, 0, 2e5, 0])


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("shape", ["constant", "triangle"])
def test_default_discretisation(clock, shape):
    times = CLOCKS[clock]
    flux = 1e5 if shape == "constant" else triangle(times)
    solution, (tof, back) = ft.simulate(slab(), SENSORS, times, flux), Slab().readings(times, flux)
    small(f"{clock}, {shape}: echo time in s", solution.readings["tof"] - tof, 2e-12)
    small("back face in K", solution.readings["back"] - back, 1e-3)
    small("heated face in K", solution.surface_temperature - Slab().temperature(times, flux, 0.05)[:, 0], 0.1)


@pytest.mark.parametrize(("thickness", "interval", "flux"), [(0.002, 1e-4, 2e7), (0.002, 1, 3e3), (0.3, 10, 2e4)])
def test_default_discretisation_follows_the_wall_and_the_sampling(thickness, interval, flux):
    times = interval * np.arange(301)
    solution = ft.simulate(slab(thickness), SENSORS, times, flux)
    tof, _ = Slab(thickness).readings(times, flux)
    small(f"{thickness} m every {interval} s: echo time in s", solution.readings["tof"] - tof, 2e-12)


@pytest.mark.parametrize("degree", [1, 2, 4])
def test_order_in_space(degree):
    cells, errors = [4, 8, 16], []
    for count in cells:
        numerics = ft.Numerics(degree=degree, cells=count, substeps=256)
        x, weights, values = gauss_points(ft.simulate(slab(), SENSORS, np.arange(11.0), 1e5, numerics=numerics), 10)
        errors.append(np.sqrt(weights @ (values - Slab().temperature([0, 10], 1e5, x)[-1]) ** 2))
    has_order(f"L2 error of degree {degree}", cells, errors, degree + 1)


def test_order_in_time():
    times, flux, substeps, errors = [0, 20, 40], [0, 2e5, 5e4], [4, 8, 16, 32], []
    for count in substeps:
        solution = ft.simulate(slab(), SENSORS, times, flux, numerics=ft.Numerics(cells=16, substeps=count))
        x, weights, values = gauss_points(solution, 40)
        errors.append(np.sqrt(weights @ (values - Slab().temperature(times, flux, x)[-1]) ** 2))
    has_order("L2 error in time", substeps, errors, 2)


def test_one_long_step_damps_a_rough_start():
    """An L-stable method forgets the fast modes. The trapezoidal rule would keep all 50 K of this one."""
    wall = slab(start=lambda x: 100 + 50 * np.cos(8 * np.pi * x[0] / 0.05))
    solution = ft.simulate(wall, SENSORS, [0, 1e5], 0, numerics=ft.Numerics(cells=32, substeps=1))
    small("what is left in K", gauss_points(solution, 1e5)[2] - 100, 1e-3)


@pytest.mark.parametrize("as_table", [False, True])
def test_profile_start(as_table):
    """A slab that starts on its settled parabola warms at one rate throughout."""

    def parabola(x):
        return 26 + 1e5 * x**2 / (2 * CONDUCTIVITY * 0.05)

    x, times = np.linspace(0, 0.05, 1001), np.arange(51.0)
    start = ft.Table(np.column_stack([x, parabola(x)])) if as_table else lambda x: parabola(x[0])
    solution = ft.simulate(slab(start=start), SENSORS, times, 1e5)
    rise, limit = 1e5 * times / (CAPACITY * 0.05), 2e-5 if as_table else 1e-8
    small("back face in K", solution.readings["back"] - parabola(0) - rise, limit)
    small("heated face in K", solution.surface_temperature - parabola(0.05) - rise, limit)


ECHOES = {
    "delay": (SHEAR, SHEAR, 0.0, 2.5e-6),
    "expansion": (SHEAR, SHEAR, 1.3e-5, 0.0),
    "polynomial": (ft.Polynomial([3250, -0.4, -4e-4]), lambda T: 3250 - 0.4 * T - 4e-4 * T**2, 0.0, 0.0),
    "table": (ft.Table([[0, 3260], [500, 3000]]), lambda T: 3260 - 0.52 * T, 0.0, 0.0),
}


@pytest.mark.parametrize("name", ECHOES)
def test_echo_time(name):
    law, velocity, expansion, delay = ECHOES[name]
    times, x = np.arange(301.0), np.linspace(0, 0.05, 4001)
    wall = slab(material=steel(velocity={"shear": law}, expansion=expansion))
    solution = ft.simulate(wall, [ft.Echo("tof", delay=delay)], times, 1e5)
    exact = Slab().temperature(times, 1e5, x)
    tof = delay + 2 * np.trapezoid((1 + expansion * (exact - 20)) / velocity(exact), x)
    small(f"{name}: echo time in s", solution.readings["tof"] - tof, 2e-12)


@pytest.mark.parametrize("stated", [0.05, 0.08])
def test_buried_thermocouples_keep_their_depth_whatever_the_mesh_was_made_for(stated):
    times, depths = np.arange(201.0), [0.007, 0.031, 0.045]
    sensors = [ft.Thermocouple(str(depth), from_back=depth) for depth in depths]
    solution = ft.simulate(slab(stated), sensors, times, 1e5, thickness=0.05)
    readings = np.column_stack(list(solution.readings.values()))
    small("buried thermocouples in K", readings - Slab().temperature(times, 1e5, depths), 5e-3)


def test_lagging_thermocouple():
    times, lag = CLOCKS["gaps"][:150], 6.0
    solution = ft.simulate(slab(), [ft.Thermocouple("slow", lag=lag)], times, 1e5)

    def remembered(share):
        """The exact rise a share of the way to each time, weighted by how well the junction remembers it."""
        rise = Slab().temperature(share * times, 1e5, 0)[:, 0] - 26
        return rise * np.exp((share - 1) * times / lag) * times / lag

    exact = 26 + quad_vec(remembered, 0, 1, epsabs=1e-6)[0]
    small("lagging thermocouple in K", solution.readings["slow"] - exact, 0.01)
