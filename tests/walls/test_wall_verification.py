"""The forward model in 2D and 3D against closed forms, the 1D model and a published value. `-s` shows the figures."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from independent.plain_model import START, STEEL, sensors_at
from small_walls import PULSE, SENSORS, SLAB, TIMES, WIDTH, meshed, plate, ring, shipped_mesh

import fe_thermo as ft

CLADDING = ft.Material(8000, 500, 16, {"shear": ft.Linear(3120, -0.7)})


def departure(label, solution, echo, back):
    """The largest error of the echo times, and of the thermocouples."""
    readings = np.array(list(solution.readings.values()))
    errors = [np.abs(part - exact).max() for part, exact in zip(np.split(readings, 2), (echo, back), strict=True)]
    print(f"{label}: {1e12 * errors[0]:.2g} ps, {1e3 * errors[1]:.2g} mK")
    return errors


def test_a_uniform_plate_reads_as_the_slab():
    solution = ft.simulate(plate(), SENSORS, TIMES, PULSE, numerics=ft.Numerics(substeps=4))
    echo, back = departure("plate", solution, *SLAB.readings(TIMES, PULSE))
    assert echo < 2e-12 and back < 2e-3
    face = SLAB.temperature(TIMES, PULSE, SLAB.thickness)
    assert np.abs(solution.surface_temperature - face).max() < 0.02


def test_an_oblique_path_is_longer_by_the_secant():
    sensors = [ft.Echo("normal", at=[0.01]), ft.Echo("oblique", at=[0.02], direction=(3, 4))]
    solution = ft.simulate(plate(), sensors, TIMES, PULSE, thickness=0.017)
    assert solution.readings["oblique"] == pytest.approx(solution.readings["normal"] * 5 / 4, rel=1e-8, abs=0)


def test_an_oblique_path_feels_the_temperature_along_it():
    def start(x):
        return 20 + 2000 * x[0] + 1e5 * x[1] ** 2

    wall = ft.Wall([ft.Layer(STEEL, 0.02)], start, geometry=ft.Plate([WIDTH]))
    solution = ft.simulate(wall, [ft.Echo("tof", at=[0.04], direction=(-3, 4))], [0, 1], 0)
    along = np.linspace(0, 0.025, 2001)
    exact = 2 * np.trapezoid(1 / STEEL.velocity["shear"](start([0.04 - 0.6 * along, 0.8 * along])), along)
    assert solution.readings["tof"][0] == pytest.approx(exact, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("name", "regions", "first"),
    [("pipe", [None], 0.01), ("pipe", [None], 0.008), ("clad_pipe", ["cladding", "steel"], 0.002)],
)
def test_a_meshed_pipe_reads_as_the_1d_pipe(name, regions, first):
    materials = [CLADDING, STEEL][-len(regions) :]
    keywords = {"back_face": ft.BackFace(heat_transfer=300)} if len(regions) > 1 else {}
    layers = [ft.Layer(material, depth) for material, depth in zip(materials, [first, 0.007], strict=False)]
    pipe = ft.Wall(layers, START, geometry=ft.Pipe("inside", 0.05), **keywords)
    exact = ft.simulate(pipe, sensors_at([()]), TIMES, PULSE).readings.values()

    layers = [ft.Layer(material, region=region) for material, region in zip(materials, regions, strict=True)]
    wall = ft.Wall(layers, START, geometry=shipped_mesh(name), **keywords)
    solution = ft.simulate(wall, sensors_at(ring([0, 100, 217])), TIMES, PULSE, thickness=first)
    echo, back = departure(f"{name} at {first * 1e3:g} mm", solution, *exact)
    assert echo < 5e-11 and back < 0.02


@pytest.mark.parametrize(("thickness", "error"), [(0.01, 1e-7), (0.0099, 1e-6), (0.008, 5e-5)])
def test_an_oblique_path_in_a_pipe_follows_the_thickness_to_first_order(thickness, error):
    tilt, speed = np.radians(20), STEEL.velocity["shear"](START)
    probe = ft.Echo("tof", at=ring([7])[0], direction=-ring([27])[0])
    length = ft.simulate(meshed("pipe"), [probe], [0, 1], 0, thickness=thickness).readings["tof"][0] * speed / 2
    chord = 0.05 * np.cos(tilt) - np.sqrt((0.05 - thickness) ** 2 - (0.05 * np.sin(tilt)) ** 2)
    print(f"oblique path at {1e3 * thickness:g} mm: {1e6 * (length - chord):.2g} µm")
    assert length == pytest.approx(chord, abs=error)


def test_a_meshed_pipe_that_wears_reads_as_the_1d_pipe():
    thickness, times, flux = 0.01 - 1e-4 * TIMES[:9], TIMES[:9], PULSE[:9]
    pipe = ft.Wall([ft.Layer(STEEL, 0.01)], START, geometry=ft.Pipe("inside", 0.05))
    exact = ft.simulate(pipe, sensors_at([()]), times, flux, thickness=thickness).readings.values()
    solution = ft.simulate(meshed("pipe"), sensors_at(ring([0, 100, 217])), times, flux, thickness=thickness)
    echo, back = departure("wearing pipe", solution, *exact)
    assert echo < 5e-11 and back < 0.02


def manufactured_error(dimension, cells, dip):
    """The L2 error after a step, for a temperature that is linear in time and has no slope at the back or the edges."""
    forms = []

    def exact(x, t, cos):
        return (1 + t) * np.prod([cos(np.pi * x[i]) for i in range(dimension - 1)], axis=0) * cos(2 * x[dimension - 1])

    def forcing(form):
        forms.append(form)
        x = ufl.variable(form.x)
        slope = ufl.diff(exact(x, form.t, ufl.cos), x)
        source = exact(x, 0, ufl.cos) + (4 + (dimension - 1) * np.pi**2) * exact(x, form.t, ufl.cos)
        up = form.grad(ufl.SpatialCoordinate(form.mesh)[dimension - 1])
        return -source * form.v * form.dx - ufl.dot(slope, up) / ufl.sqrt(up**2) * form.v * form.ds_heated

    def thickness(x, t):
        return 1 - dip * np.sin(2 * x[0] + x[1] * (dimension == 3))

    unit = ft.Material(1, 1, 1)
    wall = ft.Wall([ft.Layer(unit, 1)], lambda x: exact(x, 0, np.cos), geometry=ft.Plate([1] * (dimension - 1)))
    places = [(x, y)[: dimension - 1] for x, y in [(0, 0), (1, 1)]]
    sensors = [ft.Thermocouple(str(at), at=at) for at in places]
    numerics = ft.Numerics(degree=2, cells=cells, cell_size=1 / cells, substeps=1)
    ft.simulate(wall, sensors, [0, 0.1], 0, thickness=thickness, numerics=numerics, terms=[forcing])
    form = forms[-1]
    error = (form.T - exact(form.x, form.t, ufl.cos)) ** 2 * form.dx.weight * ufl.dx(degree=8)
    return np.sqrt(fem.assemble_scalar(fem.form(error)))


@pytest.mark.parametrize("dip", [0, 0.4])
@pytest.mark.parametrize(("dimension", "cells"), [(2, [4, 8, 16]), (3, [3, 4, 6])])
def test_quadratic_elements_converge_at_third_order(dimension, cells, dip):
    errors = [manufactured_error(dimension, count, dip) for count in cells]
    order = -np.polyfit(np.log(cells), np.log(errors), 1)[0]
    print(f"{dimension}D, dip {dip}: order {order:.2f}")
    assert order == pytest.approx(3, abs=0.15)


def test_nafems_t4():
    """The top is the back face; the fixed temperature and the cooled side are terms on the mesh's own tags."""
    grid = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [0.6, 1]], [24, 40])
    grid.topology.create_connectivity(1, 2)
    facets = mesh.exterior_facet_indices(grid.topology)
    x, y, _ = mesh.compute_midpoints(grid, 1, facets).T
    tags = np.select([y < 1e-9, y > 1 - 1e-9, x > 0.6 - 1e-9], [1, 2, 3], 4).astype(np.int32)
    geometry = ft.TaggedMesh(grid, mesh.meshtags(grid, 1, facets, tags), heated=1, back=2)
    wall = ft.Wall([ft.Layer(ft.Material(1, 1, 52))], "steady", back_face=ft.BackFace(750, 0, 0), geometry=geometry)

    def boundaries(form):
        return 1e10 * (form.T - 100) * form.v * form.ds_heated + 750 * form.T * form.v * form.ds(3)

    solution = ft.simulate(wall, [ft.Thermocouple("E", at=(0.6, 0.2))], [0, 1e-3], 0, terms=[boundaries])
    print(f"NAFEMS T4: {solution.readings['E'][0]:.3f} °C")
    assert solution.readings["E"] == pytest.approx(18.3, abs=0.05)
