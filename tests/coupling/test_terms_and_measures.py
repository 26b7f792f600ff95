"""Terms with coefficients on other meshes, and the parts of the wall that they integrate over."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from coupled_walls import BACK, ON_MESH, THICKNESS, WIDTH, face_of, function, hat, heat, rectangle, tagged, wall
from dolfinx import fem, mesh
from running import MESHES

import fe_thermo as ft

MESHED, GROUPS = tagged()
LINEAR = ft.Numerics(degree=1, substeps=1)


def source_over(measure):
    return [lambda form: -form.v * measure(form)]


def test_every_kind_of_measure_and_coefficient_gives_its_exact_heat():
    """One form holds them all, to be compiled once, and each is switched on in its turn."""
    fine, gas = rectangle(0, THICKNESS, [200, 4]), rectangle(THICKNESS, 0.03, [200, 2])
    spot, half = function(face_of(gas), lambda x: hat(x[0])), WIDTH * THICKNESS / 2
    warm, sheet = function(gas, lambda x: x[1] * x[0], ("Lagrange", 2)), function(fine, lambda x: hat(x[0]))
    cases = [
        (lambda form: (1, form.ds(subdomain_id="left")), THICKNESS),
        (lambda form: (1, form.ds((5, "top", "left"))), THICKNESS + WIDTH),
        (lambda form: (1, form.ds(GROUPS["right"]) + form.ds_back + form.dx(1)), THICKNESS + WIDTH + half),
        (lambda form: (form.x[1], form.dx("clad")), 0.015 * half),
        (lambda form: (form.x[1], form.dx(GROUPS["base"])), 0.005 * half),
        (lambda form: ((form.x[0] / WIDTH) ** 12, form.ds_heated(degree=13)), WIDTH / 13),
        (lambda form: (spot**2, form.ds_heated), 0.0002),
        (lambda form: (form.grad(warm)[1], form.ds_heated), WIDTH**2 / 2),
        (lambda form: (ufl.SpatialCoordinate(gas)[0], form.ds_back), WIDTH**2 / 2),
        (lambda form: (sheet, form.dx), 0.0003 * THICKNESS),
    ]
    switches = fem.Constant(gas, np.zeros(len(cases)))

    def term(form):
        parts = [case(form) for case, _ in cases]
        return sum(-switches[i] * value * form.v * measure for i, (value, measure) in enumerate(parts))

    with pytest.warns(UserWarning, match="layer 1, counted from 0, and not the cells with that tag"):
        simulation = ft.Simulation(MESHED, ON_MESH, 1, numerics=LINEAR, terms=[term])
    start = simulation.save()
    for index, (_, exact) in enumerate(cases):
        switches.value = 1e6 * np.eye(len(cases))[index]
        simulation.restore(start)
        simulation.step(0)
        assert heat(simulation.temperature()) == pytest.approx(1e6 * exact, rel=1e-3 if index == 9 else 1e-9), index
    sheet.x.array[:] = 2
    simulation.restore(start)
    simulation.step(0)
    assert heat(simulation.temperature()) == pytest.approx(4e6 * half, rel=1e-9)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda form: form.ds(99), r"99.*\[3, 4, 5, 6, 'heated', 'back', 'top', 'bottom', 'left', 'right'\]"),
        (lambda form: form.ds(9), "parts of the boundary"),
        (lambda form: form.ds(("left", "lid")), "'lid'"),
        (lambda form: form.ds(GROUPS["base"]), "parts of the boundary"),
        (lambda form: form.dx(2), r"\[0, 1, 'clad', 'base'\]"),
        (lambda form: form.dx(()), "layers"),
        (lambda form: ufl.ds(99), "parts of the boundary"),
        (lambda form: ufl.dx(1, subdomain_data=MESHED.geometry.cell_tags), "wall's own tags"),
        (lambda form: ufl.dx(face_of(form.mesh)), "use form.dx or form.ds"),
    ],
)
def test_a_part_that_does_not_exist_is_refused_with_those_that_do(measure, message):
    with pytest.raises(ft.InputError, match=message):
        ft.Simulation(MESHED, ON_MESH, 1, terms=source_over(measure))


def test_a_narrow_heat_transfer_coefficient_stays_positive_and_keeps_its_integral():
    jet = function(face_of(rectangle(0, THICKNESS, [200, 1])), lambda x: 1e6 * hat(x[0]))

    def cooling(form):
        return jet * form.T * form.v * form.ds_heated

    model = ft.Simulation(MESHED, ON_MESH, 1, numerics=LINEAR, terms=[cooling])._model
    model.equation.balance.coefficients.update(model.placed_geometry)
    (projected,) = (f for f in model.equation.form.coefficients() if f.ufl_element().discontinuous)
    on_face = projected.x.array[np.isclose(projected.function_space.tabulate_dof_coordinates()[:, 1], THICKNESS)]
    assert on_face.min() > -0.01 * on_face.max()
    assert on_face.sum() * WIDTH / 12 == pytest.approx(1e6 * 0.0003)


def test_a_function_from_another_mesh_needs_the_walls_measure_and_must_cover_it():
    on_face = function(face_of(MESHED.geometry.mesh), lambda x: x[0])
    with pytest.raises(ft.InputError, match=r"needs form\.dx or form\.ds"):
        ft.Simulation(MESHED, ON_MESH, 1, terms=[lambda form: on_face * form.v * ufl.ds])
    with pytest.raises(ft.InputError, match="does not reach"):
        ft.simulate(MESHED, ON_MESH, [0, 1], 0, terms=[lambda form: on_face * form.v * form.ds_back])


def test_a_contact_resistance_is_no_layer():
    steel = wall().layers[0].material
    clad = ft.Wall([ft.Layer(steel, 0.01, contact_resistance=1e-4), ft.Layer(steel, 0.01)], 20)
    with pytest.raises(ft.InputError, match=r"layers \[0, 1\]"):
        ft.Simulation(clad, BACK, 1, terms=source_over(lambda form: form.dx(2)))


def test_plain_measures_and_other_meshes_follow_the_real_sphere():
    """A 1D wall's own mesh has unit length and no radius."""
    shell = function(mesh.create_interval(MPI.COMM_WORLD, 200, [0, THICKNESS]), lambda x: hat(x[0], 0.0123))

    def term(form):
        return -1e6 * form.v * ufl.dx - 1e4 * form.v * ufl.ds - 1e9 * shell * form.v * form.dx(degree=12)

    solution = ft.simulate(wall(ft.Sphere()), BACK, [0, 1], 0, thickness=0.015, terms=[term])
    exact = 1e6 * 0.015**3 / 3 + 1e4 * 0.015**2 + 1e9 * 0.0003 * (0.0123**2 + 0.0003**2 / 6)
    assert heat(solution.temperature(1), lambda x: x[0] ** 2) == pytest.approx(exact, rel=1e-9)


def test_a_plain_gradient_on_a_1d_wall_is_refused():
    with pytest.raises(ft.InputError, match=r"use form\.grad"):
        ft.Simulation(wall(), BACK, 1, terms=[lambda form: ufl.dot(ufl.grad(form.T), ufl.grad(form.v)) * ufl.dx])
    ft.Simulation(wall(), BACK, 1, terms=[lambda form: ufl.dot(form.grad(form.T), form.grad(form.v)) * ufl.dx])


def test_a_mesh_file_keeps_the_names_of_its_faces():
    pipe = ft.read_mesh(MESHES / "pipe.msh", heated="heated", back="back", unit="mm")
    assert (pipe.faces["heated"], pipe.faces["back"]) == (pipe.heated, pipe.back)


def test_a_physical_group_must_have_the_right_dimension():
    given = MESHED.geometry.mesh, MESHED.geometry.facet_tags
    with pytest.raises(ft.InputError, match="dimension 1, not 2"):
        ft.TaggedMesh(*given, GROUPS["base"], 4)
    with pytest.raises(ft.InputError, match=r"no face 'lid'.*'top'"):
        ft.TaggedMesh(*given, "lid", 4, faces=GROUPS)
    with pytest.raises(ft.InputError, match="dimension 2, not 1"):
        ft.Wall([ft.Layer(MESHED.layers[0].material, region=GROUPS["top"])], geometry=MESHED.geometry)
