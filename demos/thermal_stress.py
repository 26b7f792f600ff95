"""Thermal stress from the recovered temperature, by a plain DOLFINx elasticity model on a mesh of its own.

A free strip takes a pulse of heat on one face. The record is synthetic, from the slab's cosine series. Far from the
strip's ends the stress is -E α times the temperature's departure from the straight line that fits it best, which
checks the result.

    python demos/thermal_stress.py
    mpirun -n 2 python demos/thermal_stress.py
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import LinearProblem
from independent.closed_form import Slab
from independent.plain_model import START, STEEL, noisy_record, sensors_at
from matplotlib.figure import Figure
from running import output_folder, say

import fe_thermo as ft

WIDTH, TRUTH = 0.08, Slab(thickness=0.02)
PROBES = np.array([0.01, 0.04, 0.07])
TIMES = np.linspace(0, 20, 31)
FLUX = 1e6 * np.sin(np.pi * TIMES / 20) ** 2
YOUNG, POISSON, EXPANSION = 200e9, 0.3, 12e-6


def elastic_stress(temperature):
    """The stress along a free strip that is symmetric about x = 0, in plane stress."""
    strip = temperature.function_space.mesh
    space = fem.functionspace(strip, ("Lagrange", 2, (2,)))

    def stress(displacement):
        strain = ufl.sym(ufl.grad(displacement)) - EXPANSION * (temperature - START) * ufl.Identity(2)
        return YOUNG / (1 + POISSON) * (strain + POISSON / (1 - POISSON) * ufl.tr(strain) * ufl.Identity(2))

    def hold(component, dimension, where):
        entities = mesh.locate_entities_boundary(strip, dimension, where)
        strip.topology.create_connectivity(dimension, 2)
        dofs = fem.locate_dofs_topological(space.sub(component), dimension, entities)
        return fem.dirichletbc(0.0, dofs, space.sub(component))

    held = [hold(0, 1, lambda x: np.isclose(x[0], 0)), hold(1, 0, lambda x: np.isclose(np.hypot(x[0], x[1]), 0))]
    balance = ufl.inner(stress(ufl.TrialFunction(space)), ufl.grad(ufl.TestFunction(space))) * ufl.dx
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    problem = LinearProblem(*ufl.system(balance), bcs=held, petsc_options=options, petsc_options_prefix="elasticity_")

    along = fem.Function(fem.functionspace(strip, ("Discontinuous Lagrange", 1)), name="stress_xx_Pa")
    along.interpolate(fem.Expression(stress(problem.solve())[0, 0], along.function_space.element.interpolation_points))
    return along


def exact_face_stress(sample):
    nodes, weights = np.polynomial.legendre.leggauss(40)
    *inside, face = TRUTH.temperature(TIMES, FLUX, TRUTH.thickness * (np.append(nodes, 1) + 1) / 2)[sample]
    return -YOUNG * EXPANSION * (face - (weights * (0.5 + 1.5 * nodes)) @ inside)


def draw(x, y, stress, time, path):
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    axes = figure.add_subplot(xlabel="From the strip's middle [mm]", ylabel="From the back [mm]", aspect="equal")
    axes.set_title(f"Stress along the strip at {time:g} s [MPa]; the top is heated")
    reach = np.abs(stress).max() / 1e6
    figure.colorbar(axes.tricontourf(1e3 * x, 1e3 * y, stress / 1e6, 20, cmap="RdBu_r", vmin=-reach, vmax=reach))
    figure.savefig(path, dpi=120)


def main():
    out, comm = output_folder(__doc__), MPI.COMM_WORLD
    record = noisy_record(TIMES, *(np.tile(column[:, None], len(PROBES)) for column in TRUTH.readings(TIMES, FLUX)))

    wall = ft.Wall([ft.Layer(STEEL, thickness=0.018)], START, geometry=ft.Plate([WIDTH]))
    result = ft.invert(wall, sensors_at(PROBES[:, None]), record)
    ft.write_result(result, out)

    # The elasticity model has its own mesh, of the thickness just found. The temperature is interpolated onto it.
    thickness, sample = result.thickness.mean(), FLUX.argmax()
    strip = mesh.create_rectangle(comm, [[0, 0], [WIDTH, thickness]], [40, 32])
    temperature = result.temperature(TIMES[sample], fem.functionspace(strip, ("Lagrange", 2)))
    stress = elastic_stress(temperature)
    with io.VTKFile(comm, out / "stress.pvd", "w") as file:
        file.write_function(stress, TIMES[sample])

    x, y, _ = stress.function_space.tabulate_dof_coordinates().T
    found = comm.allreduce(stress.x.array[(x < WIDTH / 4) & np.isclose(y, thickness)].min(initial=0), MPI.MIN)
    exact = exact_face_stress(sample)
    parts = comm.gather(np.array([x, y, stress.x.array]))
    if comm.rank == 0:
        draw(*np.hstack(parts), TIMES[sample], out / "stress.png")
    say(f"Stress in the heated face at {TIMES[sample]:g} s: {found / 1e6:.2f} MPa (exact: {exact / 1e6:.2f} MPa)")
    say(f"Results are in {out}")
    assert result.converged and not result.warnings, result.warnings
    assert abs(found / exact - 1) < 0.02


if __name__ == "__main__":
    main()
