"""A flux or a start that is a field: the wall gains the field's exact integral, wherever that field lives."""

import pickle
import weakref
from dataclasses import replace

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from coupled_walls import (
    BACK,
    COARSE,
    ON_MESH,
    SENSORS,
    START,
    THICKNESS,
    WIDTH,
    face_of,
    function,
    hat,
    heat,
    integral,
    plate,
    rectangle,
    tagged,
    wall,
)
from dolfinx import fem, mesh

import fe_thermo as ft

GAS = rectangle(THICKNESS, 0.03, [200, 2])
X, N = ufl.SpatialCoordinate(GAS), ufl.FacetNormal(GAS)
SPOT = function(GAS, lambda x: hat(x[0]))
HALF, CENTRE = 0.0003, 0.0231
FLUXES = {  # each with the integral HALF and its centre at CENTRE, in cells that are 20 mm wide
    "f(x, t)": lambda x, t: hat(x[0]),
    "f(x), with jumps": lambda x: np.abs(x[0] - CENTRE) < HALF / 2,
    "UFL": ufl.exp(-np.pi * ((X[0] - CENTRE) / HALF) ** 2),
    "on another mesh": SPOT,
    "on a facet submesh": function(face_of(GAS), lambda x: hat(x[0])),
    "by cell": function(face_of(GAS), lambda x: (np.abs(x[0] - CENTRE) < HALF) / 2, ("DG", 0)),
    "on two meshes": fem.Constant(GAS, 0.25) * SPOT * function(rectangle(0, THICKNESS, [5, 3]), lambda x: 200 * x[1]),
    "conducted": -ufl.dot(ufl.grad(function(GAS, lambda x: hat(x[0]) * x[1], ("Lagrange", 2))), N),
    "start and end": [0, 2 * SPOT],
}


@pytest.fixture(scope="module")
def shared():
    simulation = ft.Simulation(plate(), SENSORS, 2.0, numerics=COARSE)
    return simulation, simulation.save()


@pytest.fixture
def simulation(shared):
    shared[0].restore(shared[1])
    return shared[0]


@pytest.mark.parametrize("name", FLUXES)
def test_a_spot_narrower_than_a_cell_delivers_its_heat_where_it_is(name):
    solution = ft.simulate(plate(start=0.0), SENSORS, [0, 1e-4], FLUXES[name], numerics=COARSE)
    temperature, flux = solution.temperature(1e-4), solution.flux(5e-5)
    held = integral(temperature)
    assert held * 7800 * 400 == pytest.approx(1e-4 * HALF, rel=1e-7)
    assert integral(temperature, lambda x: x[0]) / held == pytest.approx(CENTRE, rel=1e-5)
    assert integral(flux) / THICKNESS == pytest.approx(HALF, rel=1e-7)
    assert integral(flux, lambda x: x[0]) / integral(flux) == pytest.approx(CENTRE, rel=1e-7)


def test_a_smooth_flux_is_shown_as_it_was_given():
    def flux(x, t):
        return 1e5 * t * (1 + (x[0] / WIDTH) ** 3) * x[1] / 0.015

    solution = ft.simulate(plate(), SENSORS, [0, 2], flux, thickness=0.015, numerics=COARSE)
    shown, face = solution.flux(1), solution._face()
    x = shown.function_space.tabulate_dof_coordinates()[:, 0]
    assert shown.x.array == pytest.approx(flux([x, 0.015], 1))
    assert face.flux(1) == pytest.approx(flux(face.points.T, 1), rel=0.15)


def test_a_spot_on_a_3d_plate():
    above = mesh.create_box(MPI.COMM_WORLD, [[0, 0, THICKNESS], [0.02, 0.02, 0.021]], [25, 25, 1])
    peak = function(face_of(above), lambda x: 1e6 * (np.hypot(x[0] - 0.0064, x[1] - 0.0088) < 1e-6))
    numerics = ft.Numerics(degree=1, cells=2, cell_size=0.007, substeps=1)
    simulation = ft.Simulation(wall(ft.Plate([0.02, 0.02])), [ft.Thermocouple("T", at=[0, 0])], 1, numerics=numerics)
    simulation.step(peak)
    assert heat(simulation.temperature()) == pytest.approx(1e6 * 0.0008**2, rel=1e-4)
    simulation.step(lambda x, t: 1e6 * (np.hypot(x[0] - 0.0064, x[1] - 0.0088) < 0.0005))
    assert heat(simulation.temperature()) == pytest.approx(1e6 * (0.0008**2 + np.pi * 0.0005**2), rel=1e-4)


def test_a_ring_on_a_body_of_revolution_and_a_field_on_the_walls_own_mesh():
    disc, _ = tagged(axisymmetric=True)
    own = function(disc.geometry.mesh, lambda x: 1e5 * x[0] ** 2, ("Lagrange", 2))
    solution = ft.simulate(disc, ON_MESH, [0, 2], [2e6 * SPOT, 2 * own], numerics=COARSE)
    exact = 2e6 * HALF * CENTRE + 2e5 * WIDTH**4 / 4
    assert heat(solution.temperature(2), lambda x: x[0]) == pytest.approx(exact, rel=1e-8)


def test_a_1d_wall_takes_the_value_on_its_face():
    line = mesh.create_interval(MPI.COMM_WORLD, 3, [0, THICKNESS])
    exact = ft.simulate(wall(), BACK, [0, 5], 2e4).surface_temperature
    ramp = function(line, lambda x: 1e6 * x[0])
    point = fem.Function(fem.functionspace(face_of(line), ("DG", 0)))
    point.x.array[:] = 2e4
    for flux in (lambda x, t: 1e6 * x[0], ramp, point, 1e6 * ufl.SpatialCoordinate(line)[0], fem.Constant(GAS, 2e4)):
        assert ft.simulate(wall(), BACK, [0, 5], flux).surface_temperature == pytest.approx(exact, rel=1e-10)
    with pytest.raises(ft.InputError, match="2 coordinates, and the wall has 1"):
        ft.simulate(wall(), BACK, [0, 5], SPOT)


def test_values_changed_between_steps_are_seen(simulation):
    size, shape = fem.Constant(GAS, 1e6), SPOT.copy()
    flux = size * shape
    simulation.step(flux)
    size.value = 3e6
    simulation.step(flux)
    shape.x.array[:] = 0.01
    simulation.step(flux)
    assert heat(simulation.temperature()) == pytest.approx(2 * (4e6 * HALF + 3e4 * WIDTH), rel=1e-9)


def test_a_mesh_that_is_moved_between_steps_is_followed(simulation):
    sliding = mesh.create_rectangle(MPI.COMM_WORLD, [[-WIDTH, THICKNESS], [WIDTH, 0.03]], [5, 1])
    mixed = fem.Function(fem.functionspace(sliding, basix.ufl.mixed_element([SPOT.ufl_element()] * 2)))
    mixed.sub(1).interpolate(lambda x: 1e6 * x[0])
    simulation.step(mixed[1])
    assert heat(simulation.temperature()) == pytest.approx(1e6 * WIDTH**2)
    sliding.geometry.x[:, 0] += WIDTH / 4
    simulation.step(mixed[1])
    assert heat(simulation.temperature()) == pytest.approx(1.5e6 * WIDTH**2)


def test_thin_cells_a_little_way_off_are_not_extrapolated(simulation):
    film = rectangle(THICKNESS + 1e-3, THICKNESS + 1.01e-3, [6, 1])
    simulation.step(function(film, lambda x: 1e5 + 1e9 * (x[1] - THICKNESS - 1e-3)))
    assert heat(simulation.temperature()) == pytest.approx(2e5 * WIDTH)


def test_a_worn_walls_own_temperature_is_read_on_its_face():
    by_field, by_number = (ft.Simulation(wall(), BACK, 1, moving=True) for _ in range(2))
    for thickness in (0.015, 0.01, 0.005):
        by_field.step(500 * (900 - by_field.temperature()), thickness=thickness)
        by_number.step(500 * (900 - by_number.surface_temperature), thickness=thickness)
    assert by_field.surface_temperature == pytest.approx(by_number.surface_temperature, rel=1e-9)


def test_a_step_does_not_keep_its_flux_alive(simulation):
    """In parallel each function holds some of MPI's few communicators."""
    temperature = simulation.temperature()
    simulation.step(500 * (900 - temperature))
    watched = weakref.ref(temperature)
    del temperature
    assert watched() is None


def test_a_pair_is_in_time_and_probe_flux_is_in_space(simulation):
    start = simulation.save()
    simulation.step([0, 1e6])
    assert heat(simulation.temperature()) == pytest.approx(1e6 * WIDTH)
    assert np.ptp(simulation.surface_temperature) < 1e-9
    simulation.restore(start)
    simulation.step(probe_flux=[0, 1e6])
    assert heat(simulation.temperature()) == pytest.approx(1e6 * WIDTH)
    left, right = by_probe = simulation.surface_temperature - START
    assert right > 20 * abs(left)
    simulation.restore(start)
    simulation.step(lambda x, t: np.array([0, 1e6]))
    assert simulation.surface_temperature - START == pytest.approx(by_probe)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"flux": [1, 2, 3]}, "given as probe_flux"),
        ({"probe_flux": [1, 2, 3]}, "each of the 2 probes"),
        ({"flux": 0, "probe_flux": [1, 2]}, "either"),
        ({}, "either"),
        ({"flux": X}, "must be a scalar"),
        ({"flux": ufl.ln(-SPOT)}, "finite"),
        ({"flux": ufl.CellDiameter(GAS)}, "interpolate or project"),
        ({"flux": lambda x, t: SPOT}, "as the flux itself"),
        ({"flux": function(rectangle(0.03, 0.04, [30, 10]), lambda x: x[0])}, "does not reach"),
        ({"flux": 0, "ambient": SPOT}, "cannot be a field"),
    ],
)
def test_a_refused_step_says_why_and_changes_nothing(simulation, arguments, message):
    with pytest.raises(ft.InputError, match=message):
        simulation.step(**arguments)
    assert simulation.time == 0


def test_a_restored_simulation_repeats_itself_exactly():
    sensors = [*BACK, ft.Thermocouple("slow", from_back=0.019, lag=2)]
    straight, wandering, other = (ft.Simulation(wall(), sensors, 1, moving=True) for _ in range(3))
    for k in range(1, 4):
        saved = wandering.save()
        for flux in (9e5, -1e5):
            wandering.step(flux, 3, thickness=0.01)
            wandering.restore(saved)
        for simulation in (straight, wandering):
            simulation.step(1e5 * k, thickness=THICKNESS - 1e-4 * k)
    other.restore(pickle.loads(pickle.dumps(wandering.save())))
    for simulation in (straight, wandering, other):
        simulation.step(1e5)
        assert (simulation.time, simulation.readings) == (4, straight.readings)
    with pytest.raises(ft.InputError, match="same mesh and sensors"):
        ft.Simulation(wall(), sensors, 1e-3).restore(saved)


def test_a_start_on_any_mesh():
    def profile(x):
        return 30 + 1e3 * x[0] + 2e5 * x[1] ** 2

    other, (meshed, _) = rectangle(0, THICKNESS, [7, 3]), tagged()
    for stated, sensors, start in [
        (plate(), SENSORS, function(other, profile, ("Lagrange", 2))),
        (plate(), SENSORS, profile(ufl.SpatialCoordinate(other))),
        (meshed, ON_MESH, function(meshed.geometry.mesh, profile, ("Lagrange", 2))),
    ]:
        found = ft.Simulation(replace(stated, initial_temperature=start), sensors, 1, numerics=COARSE).temperature()
        assert found.x.array == pytest.approx(profile(found.function_space.tabulate_dof_coordinates().T))


def test_a_simulation_keeps_a_start_that_is_overwritten():
    start = fem.Constant(GAS, 300.0)
    simulation = ft.Simulation(wall(start=start), BACK, 1)
    start.value = -300
    simulation.step(0)
    assert simulation.readings["back"] == pytest.approx(300)
    with pytest.raises(ft.InputError, match=r"above -273\.15"):
        ft.Simulation(wall(start=start), BACK, 1)


def conducted(domain):
    """100 kW/m² downward, as the heat that leaves a mesh."""
    return -10 * ufl.dot(ufl.grad(function(domain, lambda x: 1e4 * x[1])), ufl.FacetNormal(domain))


@pytest.mark.parametrize("overlap", [-3e-5, 0, 7e-5, 4e-4])
def test_a_neighbour_s_normal_keeps_its_direction_when_the_meshes_overlap_by_thin_cells(overlap):
    gas = rectangle(THICKNESS - overlap, THICKNESS + 0.002, [12, 20])
    solution = ft.simulate(plate(), SENSORS, [0, 1], conducted(gas), numerics=COARSE)
    assert heat(solution.temperature(1)) == pytest.approx(1e5 * WIDTH)


def test_a_field_that_jumps_on_the_face_is_taken_from_outside_the_wall():
    both = rectangle(0, 2 * THICKNESS, [6, 8])
    flux = function(both, lambda x: 1e5 * (x[1] > THICKNESS), ("DG", 0))
    assert heat(ft.simulate(plate(), SENSORS, [0, 1], flux, numerics=COARSE).temperature(1)) == pytest.approx(
        1e5 * WIDTH
    )
    with pytest.raises(ft.InputError, match="goes on across the wall's face"):
        ft.simulate(plate(), SENSORS, [0, 1], conducted(both), numerics=COARSE)


def test_large_cells_far_away_do_not_stretch_a_mesh_over_what_it_does_not_cover():
    graded = rectangle(0, 1, [20, 12])
    graded.geometry.x[:, 0] /= 2
    graded.geometry.x[:, 1] = THICKNESS + (1.6 ** (12 * graded.geometry.x[:, 1]) - 1) / 600
    with pytest.raises(ft.InputError, match="does not reach"):
        ft.simulate(plate(), SENSORS, [0, 1], function(graded, lambda x: 1 + 0 * x[0]), numerics=COARSE)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda f: ft.BackFace(heat_transfer=f), "write a term"),
        (lambda f: ft.BackFace(temperature=f), "write a term"),
        (lambda f: ft.HeatedFace(flux=f), "write a term"),
        (lambda f: ft.HeatedFace(fluid=20, emissivity=f), "write a term"),
        (
            lambda f: ft.simulate(plate(), SENSORS, [0, 1], 0, ambient=lambda x, t: x[0], numerics=COARSE),
            "write a term",
        ),
        (lambda f: ft.simulate(plate(), SENSORS, [0, 1], 0, terms=lambda form: form.v * form.dx), "a list"),
        (lambda f: ft.simulate(plate(conductivity=lambda x: 50 + x[0]), SENSORS, [0, 1], 0), r"takes \(T\) or"),
    ],
)
def test_what_cannot_be_a_field_is_refused_with_the_remedy(attempt, message):
    with pytest.raises(ft.InputError, match=message):
        attempt(function(GAS, lambda x: 1 + x[0]))


def test_an_array_for_two_probes_is_taken_as_start_and_end_with_a_warning():
    with pytest.warns(UserWarning, match="probe_flux"):
        ft.Simulation(plate(), SENSORS, 1, numerics=COARSE).step(np.array([0, 1e5]))
