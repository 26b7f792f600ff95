"""Run by test_coupling_ranks.py on two ranks. Every rank checks what it finds, on forms that other tests compile."""

import sys
from pathlib import Path

from mpi4py import MPI

sys.path.append(str(Path(__file__).parents[2] / "demos"))

import numpy as np
import pytest
import test_flux_fields as fluxes
import test_property_fields as properties
import test_terms_and_measures as terms
from coupled_walls import BACK, COARSE, ON_MESH, SENSORS, THICKNESS, WIDTH, function, heat, plate, rectangle, wall
from dolfinx import fem

import fe_thermo as ft
from fe_thermo.physics.materials import properties_at

comm = MPI.COMM_WORLD
assert comm.size == 2

for name in ("f(x), with jumps", "on a facet submesh", "conducted"):
    fluxes.test_a_spot_narrower_than_a_cell_delivers_its_heat_where_it_is(name)
fluxes.test_a_start_on_any_mesh()
fluxes.test_a_field_that_jumps_on_the_face_is_taken_from_outside_the_wall()
fluxes.test_a_neighbour_s_normal_keeps_its_direction_when_the_meshes_overlap_by_thin_cells(7e-5)
fluxes.test_a_1d_wall_takes_the_value_on_its_face()
terms.test_every_kind_of_measure_and_coefficient_gives_its_exact_heat()
properties.test_a_function_times_laws_gives_kirchhoffs_steady_state()
graded = wall(conductivity=function(properties.LINE, lambda x: 30 + 1e3 * x[0])).layers[0].material
assert comm.allgather(properties_at(graded, 20)["conductivity"]) == pytest.approx([40, 40])

simulation, own = ft.Simulation(plate(), SENSORS, 1, numerics=COARSE), rectangle(0, THICKNESS, [4, 2], MPI.COMM_SELF)
for arguments in [
    {"flux": 1e5 * comm.rank},
    {"flux": np.nan if comm.rank else 1.0},
    {"flux": [0] * (2 + comm.rank)},
    {"flux": lambda x, t: comm.rank * (np.abs(x[0] - 0.03) < 1e-4)},
    {"flux": fem.Constant(own, float(comm.rank))},
    {"flux": function(own, lambda x: comm.rank * x[0])},
    {"probe_flux": [0, comm.rank]},
    {"flux": 0, "duration": 1 - 2 * comm.rank},
    {"flux": 0, "ambient": comm.rank},
]:
    with pytest.raises(ft.InputError, match="differs between ranks"):
        simulation.step(**arguments)
with pytest.raises(ft.InputError, match="differs between ranks"):
    ft.simulate(plate(), SENSORS, [0, 1 + comm.rank], 0)
with pytest.raises(ft.InputError, match="differs between ranks"):
    ft.simulate(
        plate(), SENSORS, [0, 1], 0, terms=[lambda form: fem.Constant(form.mesh, 1.0 * comm.rank) * form.v * form.dx]
    )
with pytest.raises(ft.InputError, match="initial_temperature differs"):
    ft.Simulation(plate(start=20 + comm.rank), SENSORS, 1)
noisy = ft.Record(np.arange(9.0), {s.column: np.random.default_rng(comm.rank).normal(26, 0.1, 9) for s in SENSORS})
for attempt in [
    lambda: ft.Simulation(plate(conductivity=50 + comm.rank), SENSORS, 1),
    lambda: ft.Simulation(plate(back_face=ft.BackFace(10.0 * comm.rank)), SENSORS, 1),
    lambda: ft.Simulation(plate(start=lambda x: comm.rank + x[0]), SENSORS, 1, numerics=COARSE),
    lambda: ft.Simulation(plate(), SENSORS, 1, terms=[lambda form: (2.0 + comm.rank) * form.v * form.dx]),
    lambda: ft.invert(plate(), SENSORS, noisy, ft.Estimate(thickness="known")),
]:
    with pytest.raises(ft.InputError, match="differs between ranks"):
        attempt()
with pytest.raises(ft.InputError, match="on this rank"):
    simulation.restore(comm.bcast(simulation.save()))
simulation.step(function(own, lambda x: 1e6 * x[0]))
assert heat(simulation.temperature()) == pytest.approx(1e6 * WIDTH**2 / 2)

# One rank has no part of the left side.
meshed, edge = terms.MESHED, function(own, lambda x: 1 + x[1])
model = ft.Simulation(meshed, ON_MESH, 1, terms=[lambda form: edge * form.T * form.v * form.ds("left")])._model
assert 0 in comm.allgather(len(meshed.geometry.facet_tags.find(5)))
model.equation.balance.coefficients.update(model.placed_geometry)

alone = ft.Simulation(wall(), BACK, 1)
alone.step(1e5 * (1 + comm.rank))
assert heat(alone.temperature()) == pytest.approx(1e5 * (1 + comm.rank))
print("checked", flush=True)
