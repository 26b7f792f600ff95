"""Properties that are fields, laws or tensors, against steady states in closed form."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from coupled_walls import (
    BACK,
    CAPACITY,
    COARSE,
    ON_MESH,
    SENSORS,
    START,
    THICKNESS,
    WIDTH,
    function,
    plate,
    rectangle,
    tagged,
    wall,
)
from dolfinx import fem, mesh

import fe_thermo as ft
from fe_thermo.physics.materials import Tensor, properties_at

LINE = mesh.create_interval(MPI.COMM_WORLD, 10, [0, THICKNESS])
SHEET = rectangle(0, THICKNESS, [3, 3])
COOLED = ft.BackFace(heat_transfer=1e4, ambient=20)
MATRIX = [[40.0, -12.0], [-12.0, 20.0]]


@pytest.mark.parametrize(
    ("conductivity", "typical"),
    [
        (ft.Linear(50, -0.1), 48),
        (ft.Polynomial([50, -0.1, 0.01]), 52),
        (ft.Polynomial([fem.Constant(LINE, 50.0), function(LINE, lambda x: 10 * x[0])]), 52),
        (fem.Constant(LINE, 7.0), 7),
        (function(LINE, lambda x: 30 + 1e3 * x[0]), 40),
        (30 + 1e3 * ufl.SpatialCoordinate(LINE)[0], 40),
        (lambda T: ufl.conditional(ufl.lt(T, 100), 3, 5), 3),
        (lambda T, x, t: 50 + x[0], 50),
        (lambda T, x, t: 500 * x[0], 5),
        (lambda T, x, t: 0.5 / x[0], 50),
        (Tensor(MATRIX), 20),
        (fem.Constant(SHEET, np.array(MATRIX)), 20),
        (lambda T: ufl.as_matrix([[1, 0], [0, T]]), 20),
    ],
    ids=lambda value: type(value).__name__,
)
def test_any_property_has_a_typical_value(conductivity, typical):
    material = wall(conductivity=conductivity).layers[0].material
    assert properties_at(material, 20)["conductivity"] == pytest.approx(typical)
    assert material.diffusivity(20) == pytest.approx(typical / CAPACITY)


def test_a_function_times_laws_gives_kirchhoffs_steady_state():
    """With k = a(x) b(T), ∫ b dT between the faces is q ∫ dx / a."""
    a, law, table = function(LINE, lambda x: 30 + 1e3 * x[0]), ft.Polynomial([1, 0, 1e-5]), ft.Table([[0, 1], [500, 2]])
    steady = wall(start="steady", back_face=COOLED, conductivity=lambda T: a * law(T) * table(T))
    simulation = ft.Simulation(steady, BACK, 1)
    simulation.step(2e5)
    potential = (np.polynomial.Polynomial([1, 0, 1e-5]) * np.polynomial.Polynomial([1, 1 / 500])).integ()
    assert potential(simulation.surface_temperature) - potential(40) == pytest.approx(2e2 * np.log(5 / 3))
    a.x.array[:] *= 2
    simulation.step(2e5, 1e5)
    assert potential(simulation.surface_temperature) - potential(40) == pytest.approx(1e2 * np.log(5 / 3))
    a.x.array[3] = -500
    with pytest.raises(ft.InputError, match="conductivity of layer 1 must be positive, and is -"):
        simulation.step(2e5)


def test_a_jump_within_a_cell_keeps_the_capacity_and_stays_positive():
    density = function(LINE, lambda x: np.where(x[0] < 0.002, 8000, 8), ("DG", 0))
    rod = wall(
        ft.Rod(), density=density, specific_heat=fem.Constant(LINE, 400.0), conductivity=lambda T, x, t: 1 / x[0]
    )
    solution = ft.simulate(rod, BACK, [0, 1, 2, 1e3], [0, 1e3, 0, 0], numerics=ft.Numerics(cells=3))
    capacity = 400 * (8000 * 0.002**2 + 8 * (THICKNESS**2 - 0.002**2)) / 2
    assert solution.temperature(1e3).x.array - START == pytest.approx(1e3 * THICKNESS / capacity)


def test_a_tensor_under_a_layer_with_an_imposed_back_face():
    """T is linear in each layer. The tensor turns some heat along the plate, which a term passes through its sides."""
    stated, _ = tagged()
    own = function(stated.geometry.mesh, lambda x: np.outer(MATRIX, x[0] ** 0), ("DG", 0, (2, 2)))
    other = function(SHEET, lambda x: np.outer(MATRIX, x[0] ** 0), ("DG", 0, (2, 2)))
    clad, base = stated.layers

    def lower_sides(form):
        return (
            -1e3
            * MATRIX[0][1]
            * ufl.FacetNormal(form.mesh)[0]
            * ufl.conditional(form.x[1] < 0.01, 1, 0)
            * form.v
            * form.ds
        )

    for tensor in (Tensor(MATRIX), (own + other) / 2):
        layers = [clad, replace(base, material=replace(base.material, conductivity=tensor))]
        steady = ft.Wall(layers, "steady", geometry=stated.geometry, back_face=ft.BackFace(temperature=100))
        found = ft.simulate(
            steady, ON_MESH, [0, 1], 2e4, numerics=ft.Numerics(degree=1), terms=[lower_sides]
        ).temperature(1)
        y = found.function_space.tabulate_dof_coordinates()[:, 1]
        assert found.x.array == pytest.approx(100 + 1e3 * np.minimum(y, 0.01) + 400 * np.maximum(y - 0.01, 0), rel=1e-9)


def test_an_orthotropic_plate_gives_the_cosine_solution_and_an_exact_gradient():
    along, across, wave = 200.0, 8.0, np.pi / WIDTH
    steady = plate(start="steady", back_face=ft.BackFace(temperature=100), conductivity=Tensor([along, across]))
    numerics = ft.Numerics(degree=2, cells=12, cell_size=0.005)
    solution = ft.simulate(steady, SENSORS, [0, 1], lambda x, t: 1e5 * np.cos(wave * x[0]), numerics=numerics)
    decay = wave * np.sqrt(along / across)
    exact = 1e5 * np.tanh(decay * THICKNESS) / (across * decay) * np.cos(wave * np.array([0.01, 0.05]))
    assert solution.surface_temperature[0] - 100 == pytest.approx(exact, rel=1e-4)

    skewed = plate(start="steady", back_face=ft.BackFace(temperature=100), conductivity=MATRIX)
    sensors = [ft.Echo(f"tof{x}", at=[x], noise=1e-10) for x in (0.01, 0.05)]
    sensors.append(ft.Thermocouple("T", at=[0.01], from_back=0.01, noise=0.02))
    numerics = replace(COARSE, degree=2)
    record = ft.simulate(skewed, sensors, np.arange(9.0), 1e5, numerics=numerics).record
    objective = ft.Objective(skewed, sensors, record, ft.Estimate(initial_flux=3e5), numerics=numerics)
    assert [ft.taylor_test(objective, name) for name in ("flux", "thickness")] == pytest.approx([2, 2], abs=0.05)


def test_rows_are_a_table_wherever_they_can_be():
    def made(rows):
        return wall(conductivity=rows).layers[0].material.conductivity

    assert made([[20, 50], [50, 200]]) == ft.Table([[20, 50], [50, 200]])
    assert made(MATRIX) == Tensor(MATRIX)
    assert made(np.diag([1, 2, 3])) == Tensor([1, 2, 3])


@pytest.mark.parametrize(
    ("properties", "message"),
    [
        (lambda: {"conductivity": [30, 10]}, r"write Tensor\(rows\)"),
        (lambda: {"conductivity": [[30, 1], [2, 10]]}, r"write Tensor\(rows\)"),
        (lambda: {"conductivity": Tensor([[30, 1], [2, 10]])}, "symmetric and positive definite"),
        (lambda: {"conductivity": Tensor([[1, 2], [2, 1]])}, "symmetric and positive definite"),
        (lambda: {"conductivity": Tensor([[1, 2], [2]])}, "2 rows of 2"),
        (lambda: {"conductivity": Tensor([1, 2, 3])}, "2 × 2 matrix"),
        (lambda: {"conductivity": Tensor([fem.Constant(SHEET, 1.0), 2])}, "ufl.as_matrix"),
        (lambda: {"conductivity": fem.Constant(SHEET, np.array([[1.0, 2], [2, 1]]))}, "positive definite, and is"),
        (lambda: {"conductivity": lambda T: ufl.as_matrix([[T, 1], [0, T]])}, "positive definite, and is"),
        (lambda: {"conductivity": fem.Function(fem.functionspace(SHEET, ("DG", 0)))}, "their values first"),
        (lambda: {"conductivity": function(LINE, lambda x: 1 + x[0])}, "1 coordinates, and the wall has 2"),
        (lambda: {"density": Tensor([1, 2])}, "only the conductivity"),
    ],
)
def test_an_impossible_property_is_refused_with_the_remedy(properties, message):
    with pytest.raises(ft.InputError, match=message):
        ft.simulate(plate(**properties()), SENSORS, [0, 1], 0, numerics=COARSE)
