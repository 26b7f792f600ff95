"""Rods, spheres and a back face whose temperature is imposed, against series solutions and published values."""

from dataclasses import replace

import numpy as np
import pytest
from independent import finite_volume
from scipy.optimize import brentq
from scipy.special import j0, jn_zeros

import fe_thermo as ft

STEEL = ft.Material(7800, 400, 50, {"shear": ft.Linear(3259.9, -0.4521)})
RADIUS, FLUX, TIMES = 0.02, 1e5, np.linspace(0, 20, 81)
FOURIER = STEEL.diffusivity(20) * TIMES[4:, None] / RADIUS**2


def rod(r):
    """The rise under a constant flux, over q R / k (Carslaw and Jaeger's form)."""
    roots = jn_zeros(1, 60)
    modes = np.exp(-(roots**2) * FOURIER) * j0(roots * r) / (roots**2 * j0(roots))
    return 2 * FOURIER[:, 0] + r**2 / 2 - 1 / 4 - 2 * modes.sum(axis=1)


def sphere(r):
    roots = np.array([brentq(lambda x: np.sin(x) - x * np.cos(x), n * np.pi, (n + 0.5) * np.pi) for n in range(1, 61)])
    modes = np.exp(-(roots**2) * FOURIER) * np.sinc(roots * r / np.pi) / (roots * np.sin(roots))
    return 3 * FOURIER[:, 0] + r**2 / 2 - 3 / 10 - 2 * modes.sum(axis=1)


@pytest.mark.parametrize("shape, series", [(ft.Rod(), rod), (ft.Sphere(), sphere)])
def test_solids_match_their_series(shape, series):
    sensors = [ft.Thermocouple("centre"), ft.Thermocouple("inside", from_back=0.6 * RADIUS)]
    found = ft.simulate(ft.Wall([ft.Layer(STEEL, RADIUS)], 0, geometry=shape), sensors, TIMES, FLUX)
    for values, r in zip([*found.readings.values(), found.surface_temperature], [0, 0.6, 1], strict=True):
        assert values[4:] == pytest.approx(FLUX * RADIUS / 50 * series(r), abs=5e-4)


def test_a_coated_sphere_that_burns_away_matches_finite_volumes():
    coat = ft.Material(3000, 900, [[0, 4], [500, 7]], STEEL.velocity)
    wall = ft.Wall([ft.Layer(coat, 0.004), ft.Layer(STEEL, 0.008)], 20, geometry=ft.Sphere())
    truth = finite_volume.solve(wall, TIMES, lambda t: FLUX, lambda t: 0.004 - 1e-4 * t, cells=60)
    found = ft.simulate(wall, [ft.Thermocouple("centre")], TIMES, FLUX, thickness=0.004 - 1e-4 * TIMES)
    assert found.readings["centre"] == pytest.approx(truth.back, abs=0.02)
    assert found.surface_temperature[8:] == pytest.approx(truth.surface[8:], abs=0.03)


def test_an_imposed_temperature_gives_the_quarter_wave_series():
    """A step of 100 K on one face of a slab whose other face is insulated."""
    wall = ft.Wall([ft.Layer(STEEL, RADIUS)], 0, back_face=ft.BackFace(temperature=100))
    found, odd = ft.simulate(wall, [ft.Thermocouple("T", from_back=0.005)], TIMES, 0), np.arange(1, 99, 2) * np.pi / 2
    for values, x in (found.readings["T"], 0.25), (found.surface_temperature, 1):
        exact = 100 - 200 * np.sum(np.sin(odd * x) / odd * np.exp(-(odd**2) * FOURIER), axis=1)
        assert values[4:] == pytest.approx(exact, abs=5e-3)


def test_a_steady_start_under_an_imposed_temperature_follows_kirchhoffs_transform():
    """With k = 20 + T / 10, the integral of k dT across the wall is q L."""
    material = replace(STEEL, conductivity=[[0, 20], [1000, 120]])
    wall = ft.Wall([ft.Layer(material, RADIUS)], "steady", back_face=ft.BackFace(temperature=80))
    face = brentq(lambda t: 20 * (t - 80) + (t**2 - 80**2) / 20 - 1e6 * RADIUS, 80, 1000)
    assert ft.simulate(wall, [ft.Echo("tof")], [0, 1], 1e6).surface_temperature == pytest.approx([face] * 2, abs=1e-3)


def test_a_plate_with_an_imposed_temperature_matches_the_slab():
    slab = ft.Wall([ft.Layer(STEEL, RADIUS)], 20, back_face=ft.BackFace(temperature="T_back"))
    options = {"ambient": 20 + 30 * np.sin(TIMES / 4) ** 2, "thickness": 0.017}
    expected = ft.simulate(slab, [ft.Echo("tof")], TIMES, FLUX, **options)
    plate, numerics = replace(slab, geometry=ft.Plate([0.01])), ft.Numerics(cells=6, cell_size=0.01)
    found = ft.simulate(plate, [ft.Echo("tof", at=[0.005])], TIMES, FLUX, numerics=numerics, **options)
    assert found.readings["tof"] == pytest.approx(expected.readings["tof"], abs=5e-12)
    assert expected.record.columns["T_back"] == pytest.approx(options["ambient"])


def test_a_very_fine_linear_mesh_is_stepped_without_dense_matrices():
    wall = ft.Wall([ft.Layer(STEEL, RADIUS)], 0, geometry=ft.Rod())
    found = ft.simulate(wall, [ft.Thermocouple("centre")], TIMES, FLUX, numerics=ft.Numerics(cells=2000, substeps=2))
    assert found.readings["centre"][4:] == pytest.approx(FLUX * RADIUS / 50 * rod(0), abs=0.01)
