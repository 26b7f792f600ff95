"""Pipes, layers, a cooled back face, a moving face and varying properties, against exact and independent solutions."""

import numpy as np
import pytest
import ufl
from forward_walls import CAPACITY, CONDUCTIVITY, SENSORS, SHEAR, gauss_points, has_order, nodal, slab, small, steel
from independent import finite_volume
from independent.closed_form import Slab
from scipy.constants import Stefan_Boltzmann

import fe_thermo as ft

COOLED = ft.BackFace(heat_transfer=1500, ambient=30)


@pytest.mark.parametrize(("heated", "sign"), [("inside", -1), ("outside", 1)])
@pytest.mark.parametrize("start", ["steady", 30])
def test_logarithmic_profile_of_a_pipe(heated, sign, start):
    wall = slab(0.02, start, back_face=COOLED, geometry=ft.Pipe(heated, back_radius=0.04))
    solution = ft.simulate(wall, SENSORS, 5 * np.arange(400), 2e5)
    x, temperature = nodal(solution, 0 if start == "steady" else solution.times[-1])
    per_radian = 2e5 * (0.04 + sign * 0.02)
    exact = 30 + per_radian * (1 / (1500 * 0.04) + abs(np.log(1 + sign * x / 0.04)) / CONDUCTIVITY)
    small(f"pipe heated {heated}, in K", temperature - exact, 1e-3)


def test_layers_with_contact_resistance_are_resistances_in_series():
    cladding = steel(conductivity=15, velocity={"shear": ft.Linear(3135, -0.72)})
    layers = [ft.Layer(cladding, 0.004, contact_resistance=2e-4), ft.Layer(steel(), 0.02)]
    sensors = [*SENSORS, ft.Thermocouple("behind", from_back=0.0199), ft.Thermocouple("before", from_back=0.0201)]
    solution = ft.simulate(ft.Wall(layers, "steady", back_face=COOLED), sensors, np.arange(20.0), 2e5)

    back, behind, before, face = 30 + 2e5 * np.cumsum([1 / 1500, 0.02 / 50, 2e-4, 0.004 / 15])
    exact = {"back": back, "behind": behind - 2e5 * 1e-4 / 50, "before": before + 2e5 * 1e-4 / 15}
    small("layers, in K", [solution.readings[name] - value for name, value in exact.items()], 1e-4)
    small("heated face in K", solution.surface_temperature - face, 1e-4)

    def crossing(length, law, cool, hot):
        return 2 * length * np.log(law(hot) / law(cool)) / (law(hot) - law(cool))

    tof = crossing(0.02, SHEAR, back, behind) + crossing(0.004, cladding.velocity["shear"], before, face)
    small("echo time in s", solution.readings["tof"] - tof, 2e-12)


def test_two_layers_of_one_material_are_one_slab():
    times = np.arange(201.0)
    solution = ft.simulate(ft.Wall([ft.Layer(steel(), 0.013), ft.Layer(steel(), 0.037)], 26), SENSORS, times, 1e5)
    small("echo time in s", solution.readings["tof"] - Slab().readings(times, 1e5)[0], 2e-12)


def test_steady_start_of_a_radiating_wall():
    wall = slab(0.02, "steady", back_face=ft.BackFace(emissivity=0.7, ambient=40))
    solution = ft.simulate(wall, SENSORS, np.arange(10.0), 3e4)
    back = (3e4 / (0.7 * Stefan_Boltzmann) + 313.15**4) ** 0.25 - 273.15
    small("back face in K", solution.readings["back"] - back, 1e-6)
    small("heated face in K", solution.surface_temperature - back - 3e4 * 0.02 / CONDUCTIVITY, 1e-6)


def test_ambient_that_swings():
    """The periodic solution, with the heated face insulated."""
    times, frequency = np.linspace(0, 200, 801), 2 * np.pi / 100
    number = np.sqrt(1j * frequency * CAPACITY / CONDUCTIVITY)
    amplitude = 40 / (np.cosh(number * 0.02) + CONDUCTIVITY * number / 1500 * np.sinh(number * 0.02))

    def exact(x, t):
        return 60 + np.imag(amplitude * np.cosh(number * (0.02 - x)) * np.exp(1j * frequency * t))

    wall = slab(0.02, lambda x: exact(x[0], 0), back_face=ft.BackFace(heat_transfer=1500, ambient="air"))
    solution = ft.simulate(wall, SENSORS, times, 0, ambient=60 + 40 * np.sin(frequency * times))
    small("swinging ambient, back face in K", solution.readings["back"] - exact(0, times), 1e-3)
    small("heated face in K", solution.surface_temperature - exact(0.02, times), 1e-3)


def test_travelling_wave_ahead_of_a_receding_face():
    """A back face with h = ρ c v passes on just the heat that the wave's tail would carry into a thicker wall."""
    times, speed, flux = np.linspace(0, 30, 121), 1e-3, 2e6

    def exact(x, t):
        return 26 + flux / (CAPACITY * speed) * np.exp(speed * CAPACITY / CONDUCTIVITY * (x - 0.05 + speed * t))

    wall = slab(0.05, lambda x: exact(x[0], 0), back_face=ft.BackFace(heat_transfer=CAPACITY * speed, ambient=26))
    sensors = [*SENSORS, ft.Thermocouple("buried", from_back=0.015)]
    solution = ft.simulate(wall, sensors, times, flux, thickness=0.05 - speed * times)
    x, temperature = nodal(solution, 30)
    assert x.max() == pytest.approx(0.02)
    small("travelling wave of 641 K, in K", temperature - exact(x, 30), 0.01)
    small("buried thermocouple in K", solution.readings["buried"] - exact(0.015, times), 0.01)
    path = np.linspace(0, 0.05 - speed * times, 4001)
    tof = 2 * np.trapezoid(1 / SHEAR(exact(path, times)), path, axis=0)
    small("echo time in s", solution.readings["tof"] - tof, 2e-12)


@pytest.mark.parametrize("speed", [0, 0.3])
def test_manufactured_solution_with_properties_that_vary_in_space_and_time(speed):
    """T = 20 + 50 sin t cos 2x, with k = 1 + x t and c = 2 + x sin t, behind a face at rest or receding."""

    def source(form):
        x, t = form.x[0], form.t
        stored = (2 + x * ufl.sin(t)) * 50 * ufl.cos(t) * ufl.cos(2 * x)
        conducted = -100 * ufl.sin(t) * (t * ufl.sin(2 * x) + 2 * (1 + x * t) * ufl.cos(2 * x))
        return -(stored - conducted) * form.v * form.dx

    material = ft.Material(1, lambda T, x, t: 2 + x[0] * ufl.sin(t), lambda T, x, t: 1 + x[0] * t)
    steps, errors = [10, 20, 40, 80], []
    for count in steps:
        times = np.linspace(0, 1, count + 1)
        face = 1.2 - speed * times
        flux = -(1 + face * times) * 100 * np.sin(times) * np.sin(2 * face)
        options = {"thickness": face, "numerics": ft.Numerics(cells=8, substeps=1), "terms": [source]}
        solution = ft.simulate(slab(1.2, 20, material), [ft.Thermocouple("T")], times, flux, **options)
        x, weights, temperature = gauss_points(solution, 1)
        errors.append(np.sqrt(weights @ (temperature - 20 - 50 * np.sin(1) * np.cos(2 * x)) ** 2))
    has_order(f"manufactured, receding at {speed}", steps, errors, 2)
    small("L2 error at the finest step", errors[-1], 0.01)


def test_finite_volumes_converge_to_the_closed_form():
    times, cells = np.arange(0.0, 101, 5), [25, 50, 100]
    exact = Slab().temperature(times, 1e5, 0.05)[:, 0]
    errors = [abs(finite_volume.solve(slab(), times, lambda t: 1e5, cells=n).surface - exact).max() for n in cells]
    has_order("finite volumes", cells, errors, 2)


def hot_steel():
    material = ft.named_material("carbon-steel", velocity={"shear": SHEAR}, expansion=1.3e-5)
    return slab(0.02, 25, material, back_face=ft.BackFace(heat_transfer=400, emissivity=0.8, ambient=25))


def worn_pipe():
    material = steel(specific_heat=[[0, 400], [300, 550], [900, 700]], conductivity=[[0, 15], [400, 20], [900, 27]])
    layers = [ft.Layer(material, 0.006), ft.Layer(steel(), 0.01)]
    return ft.Wall(layers, "steady", back_face=COOLED, geometry=ft.Pipe("inside", back_radius=0.04))


@pytest.mark.parametrize(("build", "wear"), [(hot_steel, 0), (worn_pipe, 1e-5)])
def test_nonlinear_walls_agree_with_finite_volumes(build, wear):
    wall, times = build(), np.arange(161.0)

    def flux(t):
        return np.interp(t, [0, 80, 160], [5e4, 1e6, 0])

    def thickness(t):
        return wall.layers[0].thickness - wear * t

    solution = ft.simulate(wall, SENSORS, times, flux(times), thickness=thickness(times))
    other = finite_volume.solve(wall, times, flux, thickness if wear else None, cells=200)
    print(f"\n{build.__name__} reaches {other.surface.max():.0f} °C")
    small("echo time in s", solution.readings["tof"] - other.echo_time("shear"), 1e-10)
    small("back face in K", solution.readings["back"] - other.back, 0.02)
    small("heated face in K", solution.surface_temperature - other.surface, 1)
