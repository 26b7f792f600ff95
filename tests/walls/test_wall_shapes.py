"""Ribs, welds and bodies of revolution. A worn wall's true readings come from a mesh of its worn shape."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as meshes
from independent.plain_model import START, STEEL, sensors_at
from running import relative_error
from scipy.special import j0, jn_zeros
from small_walls import COARSE, PULSE, TIMES, blocks, noisy, ribbed

import fe_thermo as ft

WELD = ft.Material(8000, 500, 16, {"shear": ft.Linear(3130, -0.7)})
ALONG = [[0.008, 0], [0.02, 0], [0.03, 0], [0.042, 0]]
ONE_STEP = ft.Numerics(substeps=1)


def welded(top=0.01, slope=0.0):
    """A butt weld, 12 mm wide at the back face. With a slope it widens toward the heated face."""
    geometry = blocks(
        [0, 0.024, 0.036, 0.06],
        [0, top],
        lambda x, y: 1 + (abs(x - 0.03) < 0.006),
        lambda x, y: y > top - 1e-9,
        lambda x, y: y < 1e-9,
    )
    x, y, _ = geometry.mesh.geometry.x.T
    x += slope * y * np.interp(x, [0, 0.024, 0.036, 0.06], [0, -1, 1, 0])
    return ft.Wall([ft.Layer(STEEL, region=1), ft.Layer(WELD, region=2)], START, geometry=geometry)


WORN = {
    "rib": (ribbed, lambda: ribbed(0.002, size=0.001), [0.008, 0.008, 0.023, 0.008], ALONG),
    "weld": (welded, lambda: welded(0.008), [0.008] * 4, ALONG),
    "V weld": (
        lambda: welded(slope=0.5),
        lambda: welded(0.008, 0.5),
        [0.008] * 4,
        [[0.008, 0], [0.0225, 0], *ALONG[2:3], [0.047, 0]],
    ),
}


@pytest.mark.parametrize("name", WORN)
def test_a_wall_that_has_lost_2_mm_is_recovered_on_the_mesh_as_built(name):
    as_built, worn, thickness, places = WORN[name]
    sensors = sensors_at(places)
    truth = ft.simulate(worn(), sensors, TIMES, PULSE, numerics=ONE_STEP)
    result = ft.invert(as_built(), sensors, noisy(truth), numerics=ONE_STEP)
    error = relative_error(result.flux.T, [PULSE] * len(places))
    print(f"{name}: flux {100 * error:.2f} %, thickness {1e6 * abs(result.thickness[0] - thickness).max():.2f} µm")
    assert result.converged and not result.warnings
    assert error < 0.02
    assert result.thickness[0] == pytest.approx(thickness, abs=1e-6)
    assert result.surface_temperature == pytest.approx(truth.surface_temperature, abs=1.5)


@pytest.mark.parametrize("name", WORN)
def test_taylor_rate_is_two_on_ribs_and_welds(name):
    as_built, _, thickness, places = WORN[name]
    wall, sensors = as_built(), sensors_at(places)
    sensors = [replace(sensor, noise=1e-10 if isinstance(sensor, ft.Echo) else 0.02) for sensor in sensors]
    record = ft.simulate(wall, sensors, TIMES[:9], 1e5, numerics=ONE_STEP).record
    objective = ft.Objective(wall, sensors, record, numerics=ONE_STEP)
    x = objective.pack(np.random.default_rng(2).uniform(1e5, 5e5, (9, 4)), np.add(thickness, [0, 3e-4, 1e-4, 5e-4]))
    assert [ft.taylor_test(objective, unknown, x) for unknown in ("flux", "thickness")] == pytest.approx(
        [2, 2], abs=0.05
    )


def test_a_loss_that_takes_the_whole_rib_is_refused_with_its_place():
    with pytest.raises(ft.SolverError, match=r"-4.5 mm folds the mesh near \[0.0[23]"):
        ft.simulate(ribbed(), sensors_at(ALONG[:1]), [0, 1], 1e5, thickness=0.0055)


def test_a_plate_whose_thickness_would_dip_below_zero_between_probes_is_refused():
    wall = ft.Wall([ft.Layer(STEEL, 0.02)], START, geometry=ft.Plate([0.06]))
    sensors = sensors_at([[0.01], [0.02], [0.03], [0.04]])
    with pytest.raises(ft.SolverError, match="folds the mesh"):
        ft.simulate(wall, sensors, [0, 1], 1e5, thickness=[[0.02, 0.001, 0.001, 0.02]], numerics=COARSE)


def test_regions_that_are_not_joined_are_named():
    faces = (lambda x, y: y > 0.013 - 1e-9), (lambda x, y: y < 1e-9)
    geometry = blocks(
        [0, 0.02], [0, 0.01, 0.013], lambda x, y: 1 + (y < 0.01), *faces, apart=True, regions={"clad": 1, "base": 2}
    )
    wall = ft.Wall([ft.Layer(WELD, region="clad"), ft.Layer(STEEL, region="base")], START, geometry=geometry)
    with pytest.raises(ft.InputError, match=r"not joined \(in the regions 'clad' and 'base'\).*BooleanFragments"):
        ft.simulate(wall, sensors_at([[0.01, 0]]), [0, 1], 1e5)


def tube(inner, outer=0.03, **keywords):
    faces = (lambda x, y: x < inner + 1e-9), (lambda x, y: x > outer - 1e-9)
    geometry = blocks([inner, outer], [0, 0.004], lambda x, y: x > -1, *faces, size=0.001, axisymmetric=True)
    return ft.Wall([ft.Layer(STEEL)], START, geometry=geometry, **keywords)


def test_an_r_z_mesh_and_a_pipe_with_a_length_match_the_1d_pipe():
    cooled = {"back_face": ft.BackFace(heat_transfer=2000, ambient=START)}
    pipe = ft.Wall([ft.Layer(STEEL, 0.0185)], START, geometry=ft.Pipe("inside", 0.03), **cooled)
    expected = ft.simulate(pipe, sensors_at([[]]), TIMES, PULSE)
    long_pipe = replace(pipe, geometry=ft.Pipe("inside", 0.03, length=0.004))
    for wall, place in (tube(0.01, **cooled), [0.03, 0.002]), (long_pipe, [0.002]):
        found = ft.simulate(wall, sensors_at([place]), TIMES, PULSE, thickness=0.0185, numerics=ft.Numerics(substeps=4))
        assert found.surface_temperature[:, 0] == pytest.approx(expected.surface_temperature, abs=0.01)
        for ours, theirs in zip(found.readings.values(), expected.readings.values(), strict=True):
            assert ours == pytest.approx(theirs, abs=3e-4 * np.ptp(theirs))


def test_a_disc_that_includes_the_axis_matches_its_bessel_series():
    """An uneven start decays in the modes J0(λ r), while a uniform flux warms the disc as it would a slab."""
    radius, depth, flux = 0.02, 0.01, 1e5
    roots, diffusivity = jn_zeros(1, 40) / radius, STEEL.diffusivity(20)

    def start(x):
        return START + 100 * (1 - (x[0] / radius) ** 2) ** 2

    r = (np.arange(4000) + 0.5) * radius / 4000
    shapes = j0(np.outer(np.append(0, roots), r))
    amplitudes = shapes @ (r * start([r])) / (shapes**2 @ r)

    def exact(at, time):
        radial = amplitudes @ (j0(np.append(0, roots) * at) * np.exp(-diffusivity * np.append(0, roots) ** 2 * time))
        n, fourier = np.arange(1, 200), diffusivity * time / depth**2
        across = fourier - 1 / 6 - 2 / np.pi**2 * np.sum((-1.0) ** n / n**2 * np.exp(-((n * np.pi) ** 2) * fourier))
        return radial + flux * depth / STEEL.conductivity * across

    faces = (lambda x, y: y > depth - 1e-9), (lambda x, y: y < 1e-9)
    geometry = blocks([0, radius], [0, depth], lambda x, y: x > -1, *faces, axisymmetric=True)
    sensors = [ft.Thermocouple(f"T{at}", at=[at, 0]) for at in (0, 0.007, 0.02)]
    wall, times = ft.Wall([ft.Layer(STEEL)], start, geometry=geometry), np.linspace(0, 4, 41)
    found = ft.simulate(wall, sensors, times, flux, numerics=ft.Numerics(substeps=2))
    for sensor in sensors:
        assert found.readings[sensor.column][10::10] == pytest.approx(
            [exact(sensor.at[0], t) for t in (1, 2, 3, 4)], abs=0.01
        )


def test_meshes_that_cannot_be_walls_are_refused():
    with pytest.raises(ft.InputError, match=r"radius, but it falls to -0.01 m"):
        ft.simulate(tube(-0.01), sensors_at([[0.03, 0.002]]), [0, 1], 0)
    with pytest.raises(ft.SolverError, match="past the axis"):
        ft.simulate(tube(0.01), sensors_at([[0.03, 0.002]]), [0, 1], 0, thickness=0.031)
    rod = replace(tube(0).geometry, heated=tube(0).geometry.back, back=tube(0).geometry.heated)
    with pytest.raises(ft.InputError, match="the back face is the axis"):
        ft.simulate(replace(tube(0, back_face=ft.BackFace(10)), geometry=rod), sensors_at([[0, 0.002]]), [0, 1], 0)
    coarse = meshes.create_unit_square(MPI.COMM_WORLD, 2, 2, dtype=np.float32)
    wall = ft.Wall([ft.Layer(STEEL)], START, geometry=replace(tube(0.01).geometry, mesh=coarse))
    with pytest.raises(ft.InputError, match=r"float32.*dtype=np.float64"):
        ft.simulate(wall, sensors_at([[0.5, 0]]), [0, 1], 0)
