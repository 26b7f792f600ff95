"""Sensors' paths through meshes: their lengths against geometry, and what is refused."""

from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from hypothesis import given, settings
from hypothesis import strategies as st
from independent.plain_model import START, STEEL
from small_walls import meshed, plate, ring, shipped_mesh

import fe_thermo as ft
from fe_thermo.geometry.imported import ImportedMesh
from fe_thermo.geometry.kriging import Reach
from fe_thermo.geometry.layout import Layout

seeded = settings(derandomize=True, deadline=None, max_examples=25)


@cache
def reference(name):
    wall = meshed(name)
    return ImportedMesh(wall, wall.geometry, 2)


def box(cell, warp):
    """A unit cube, heated on top, whose inner vertices are moved at random."""
    grid = mesh.create_unit_cube(MPI.COMM_SELF, 4, 4, 4, cell)
    top, bottom = (mesh.locate_entities(grid, 2, lambda x, z=z: np.isclose(x[2], z)) for z in (1, 0))
    facets = np.union1d(top, bottom)
    tagged = ft.TaggedMesh(grid, mesh.meshtags(grid, 2, facets, 1 + np.isin(facets, bottom).astype(np.int32)), 1, 2)
    x = grid.geometry.x
    x += ((x > 0) & (x < 1)) * np.random.default_rng(0).uniform(-warp, warp, x.shape)
    return ImportedMesh(ft.Wall([ft.Layer(STEEL)], START, geometry=tagged), tagged, 2)


def ray_of(wall, at, direction=None):
    return Layout(wall, [ft.Echo("tof", at=at, direction=direction)], Reach()).paths[0].ray


def chord(tilt, outer=0.05, inner=0.04):
    """From a circle or sphere to one inside it, at an angle to the radius."""
    return outer * np.cos(tilt) - np.sqrt(inner**2 - (outer * np.sin(tilt)) ** 2)


@seeded
@given(angle=st.floats(0, 360), tilt=st.floats(-45, 45))
def test_a_path_through_a_pipe_is_the_chord(angle, tilt):
    (at,), (direction,) = ring([angle]), -ring([angle + tilt])
    assert ray_of(reference("pipe"), at, direction).cuts[-1] == pytest.approx(chord(np.radians(tilt)), abs=1e-7)


@seeded
@given(place=st.tuples(*[st.floats(0.3, 1)] * 3), aside=st.tuples(*[st.floats(-0.3, 0.3)] * 3))
def test_a_path_through_curved_tetrahedra_is_the_chord(place, aside):
    normal = -np.array(place) / np.linalg.norm(place)
    direction = (normal + aside) / np.linalg.norm(normal + aside)
    length = ray_of(reference("dome"), -0.05 * normal, direction).cuts[-1]
    assert length == pytest.approx(chord(np.arccos(min(direction @ normal, 1))), abs=2e-5)


@pytest.mark.parametrize("warp", [0, 0.04])
@pytest.mark.parametrize("cell", [mesh.CellType.tetrahedron, mesh.CellType.hexahedron])
def test_paths_along_edges_and_through_warped_cells_integrate_a_field(cell, warp):
    wall, rng = box(cell, warp), np.random.default_rng(1)
    field = (wall.nodes @ [1, 2, 3]) ** 2
    ends = [*rng.uniform(0, 1, (25, 2, 2)), *rng.integers(0, 5, (15, 2, 2)) / 4, np.full((2, 2), 0.5), np.zeros((2, 2))]
    for start, end in ends:
        start, end = np.append(start, 0), np.append(end, 1)
        ray = ray_of(wall, start, end - start)
        first, last = start @ [1, 2, 3], end @ [1, 2, 3]
        exact = np.linalg.norm(end - start) * (first**2 + first * last + last**2) / 3
        assert np.sum(ray.shapes * field[ray.dofs], axis=1) @ ray.weights == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("at", [(0.03, 0.04, 0), (0, 0, 0.05), (0.03, 0.024, 0.032)])
def test_the_normal_of_a_curved_face_holds_on_planes_of_symmetry_too(at):
    assert ray_of(reference("dome"), at).end == pytest.approx(0.8 * np.array(at), abs=5e-5)


def test_a_position_rounded_to_a_tenth_of_a_millimetre_is_on_the_face():
    assert ray_of(reference("pipe"), (0.0354, 0.0354)).cuts[-1] == pytest.approx(0.01, abs=1e-7)


def test_a_thermocouple_inside_a_mesh_is_where_it_was_put():
    sensors = [ft.Thermocouple(f"T{radius}", at=ring([33], radius)[0]) for radius in (0.05, 0.0497, 0.044, 0.04)]
    assert Layout(reference("pipe"), sensors, Reach()).depths == pytest.approx([0, 0.0003, 0.006, 0.01], abs=2e-6)


@pytest.mark.parametrize(
    ("sensor", "message"),
    [
        (ft.Echo("far", at=(0.053, 0)), r"'far' .* 3 mm off the back face.*\[0.05, "),
        (ft.Echo("sunk", at=(0.045, 0)), "'sunk' .* off the back face"),
        (ft.Echo("short", at=(0.05,)), "'short' needs `at` with the mesh's 2 coordinates"),
        (ft.Echo("wide", at=(0.05, 0), direction=(-1, 2)), "'wide' leaves the wall"),
        (ft.Echo("out", at=(0.05, 0), direction=(1, 0)), "'out' must .* point into the wall"),
        (ft.Thermocouple("bore", at=(0.03, 0)), "'bore' .* outside the wall"),
    ],
)
def test_a_misplaced_sensor_on_a_mesh_is_refused_by_name(sensor, message):
    with pytest.raises(ft.InputError, match=message):
        Layout(reference("pipe"), [ft.Echo("sound", at=(0, 0.05)), sensor], Reach())


@pytest.mark.parametrize(
    ("sensor", "message"),
    [
        (ft.Echo("far", at=[0.07]), "'far' .* off the back face"),
        (ft.Echo("edge", at=[0.055], direction=(1, 1)), "'edge' leaves the wall"),
    ],
)
def test_a_misplaced_probe_on_a_plate_is_refused_by_name(sensor, message):
    with pytest.raises(ft.InputError, match=message):
        ft.simulate(plate(), [sensor], [0, 1], 0)


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        (["lining", "steel"], r"layer 1 names the region 'lining'.*\['cladding', 'steel'\]"),
        ([None, "steel"], "layer 1 has no region"),
        (["cladding"], "belong to no layer"),
        (["steel", "cladding"], "must reach the heated face"),
        (["cladding", "steel", "steel"], "layers 2 and 3 name the same region"),
    ],
)
def test_layers_must_fill_the_mesh_from_the_heated_face(regions, message):
    wall = ft.Wall([ft.Layer(STEEL, region=region) for region in regions], START, geometry=shipped_mesh("clad_pipe"))
    with pytest.raises(ft.InputError, match=message):
        ft.simulate(wall, [ft.Echo("tof", at=(0.05, 0))], [0, 1], 0)
