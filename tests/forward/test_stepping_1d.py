"""Stepping from another loop, failing loudly, and the work that is not done twice."""

from mpi4py import MPI  # noqa: F401  (loads the MPI library for DOLFINx)

import numpy as np
import pytest
from dolfinx import fem
from forward_walls import SENSORS, nodal, slab, small, steel
from petsc4py import PETSc

import fe_thermo as ft
from fe_thermo.geometry.resolution import typical_interval

TIMES = np.array([0, 1, 2, 3, 5, 6, 7, 7.5, 8.5, 9.5])
FLUX = 2e5 + 1e5 * np.sin(TIMES)
COOLED = ft.BackFace(heat_transfer=800, ambient=30)


def tabled(scale=1.0):
    rows = np.array([[0, 1], [100, 1.2], [500, 1.3]]) * scale
    return steel(specific_heat=rows * [1, 400], conductivity=rows * [1, 50])


@pytest.mark.parametrize(
    ("wall", "wear"),
    [(slab(0.02), 0), (slab(0.02, "steady", back_face=COOLED), 0), (slab(0.02, material=tabled()), 0), (slab(0.02), 1)],
    ids=["linear", "steady", "nonlinear", "moving"],
)
def test_steps_equal_one_whole_solution(wall, wear):
    sensors = [*SENSORS, ft.Thermocouple("slow", from_back=0.015, lag=3)]
    thickness = 0.02 - wear * 1e-7 * TIMES**2 * (9.5 - TIMES) * (TIMES - 4)
    numerics = ft.Numerics(cells=8)
    whole = ft.simulate(wall, sensors, TIMES, FLUX, thickness=thickness, numerics=numerics)
    stepped = ft.Simulation(wall, sensors, typical_interval(TIMES), moving=bool(wear), numerics=numerics)
    for k, duration in enumerate(np.diff(TIMES), start=1):
        stepped.step(FLUX[k - 1 : k + 1], duration, thickness=thickness[k] if wear else None)
        assert stepped.time == TIMES[k]
        assert stepped.readings == pytest.approx({name: row[k] for name, row in whole.readings.items()}, 1e-9, 0)
        assert stepped.surface_temperature == pytest.approx(whole.surface_temperature[k], 1e-9)
    small("field in K", stepped.temperature().x.array - nodal(whole, TIMES[-1])[1], 1e-7)


@pytest.mark.parametrize("start", [26, "steady"])
def test_an_equation_without_a_solution_fails_loudly(start):
    """The conductivity falls to zero at 200 °C, so no profile can carry this flux."""
    wall = slab(0.02, start, steel(conductivity=lambda T: 50 * (1 - T / 200)), back_face=COOLED)
    assert np.isfinite(ft.simulate(wall, SENSORS, np.arange(30.0), 2e4).surface_temperature).all()
    with pytest.raises(ft.SolverError, match=r"did not converge at t = .* properties stay positive"):
        ft.simulate(wall, SENSORS, np.arange(30.0), 1e6)


def test_a_velocity_that_falls_to_zero_fails_loudly():
    with pytest.raises(ft.SolverError, match="velocity law of 'tof' falls to zero"):
        ft.simulate(slab(), SENSORS, np.arange(100.0), 1e8)


@pytest.fixture
def factorisations():
    """A function that tells how many factorisations PETSc has made since it was last called."""
    PETSc.Log.begin()
    event, counts = PETSc.Log.Event("MatLUFactorNum"), [0]

    def count():
        counts.append(event.getPerfInfo()["count"])
        return counts[-1] - counts[-2]

    count()
    return count


def test_a_linear_wall_is_factorised_once_for_each_thickness_and_step(factorisations):
    solution = ft.simulate(slab(), SENSORS, 0.1 * np.arange(300), 1e5)
    assert factorisations() == 1

    objective = ft.Objective(slab(), SENSORS, solution.record)
    factorisations()
    for flux in (1e4, 2e4, 3e4):
        objective(objective.pack(flux, 0.04))
    assert factorisations() == 1
    objective(objective.pack(1e4, 0.06))
    assert factorisations() == 1

    stepped = ft.Simulation(slab(), SENSORS, 0.1)
    for _ in range(20):
        stepped.step(1e5)
    assert factorisations() == 1


def test_new_numbers_compile_no_new_form(monkeypatch):
    """FFCx keeps compiled forms under their signatures, so this holds however warm its cache is."""
    compile_form, signatures = fem.form, []

    def spy(form, **options):
        signatures[-1].add(form.signature())
        return compile_form(form, **options)

    monkeypatch.setattr(fem, "form", spy)
    for scale, heated in ((1.0, "inside"), (1.37, "outside")):
        signatures.append(set())
        layers = [ft.Layer(tabled(scale), 0.006 * scale), ft.Layer(steel(density=7000 * scale), 0.01 * scale)]
        back = ft.BackFace(heat_transfer=900 * scale, ambient=20 * scale)
        wall = ft.Wall(layers, 30 * scale, back_face=back, geometry=ft.Pipe(heated, 0.05 * scale))
        ft.simulate(wall, SENSORS, scale * TIMES, scale * FLUX, thickness=0.006 - 1e-5 * scale * TIMES)
        ft.simulate(slab(0.03 * scale, material=steel(conductivity=40 * scale)), SENSORS, scale**9 * TIMES, FLUX)
    assert signatures[0]
    assert signatures[0] == signatures[1]
