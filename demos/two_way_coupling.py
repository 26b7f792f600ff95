"""Two-way coupling: a plain DOLFINx model of a ceramic tile, on a mesh of its own, lies on a steel plate.

A heater in the tile warms both, through a contact conductance h. In each step the tile is solved for the plate's face
temperature and the plate for the flux h (T_tile - T_face), until the two agree. The meshes do not match. The plate must
gain exactly the heat that the tile loses, and both must follow a model of the two bodies on one mesh.

    python demos/two_way_coupling.py
    mpirun -n 2 python demos/two_way_coupling.py
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from independent.plain_model import START, STEEL
from running import output_folder, say

import fe_thermo as ft

WIDTH, PLATE, TILE = 0.04, 0.01, 0.004  # m
TILE_CAPACITY, TILE_CONDUCTIVITY, CONTACT = 2.5e6, 15.0, 4000.0  # J/(m³ K), W/(m K), W/(m² K)
STEP, STEPS = 0.5, 10
PROBES = [0.012, 0.02, 0.032]
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
comm = MPI.COMM_WORLD


def heater(domain):
    """In W/m³."""
    return 2e8 * ufl.exp(-(((ufl.SpatialCoordinate(domain)[0] - PROBES[0]) / 0.003) ** 2))


def total(form):
    return comm.allreduce(fem.assemble_scalar(fem.form(form)))


class Tile:
    """Backward Euler for the tile. `face` is the plate's temperature, on the submesh of the facets that touch it."""

    def __init__(self):
        self.mesh = mesh.create_rectangle(comm, [[0, PLATE], [WIDTH, PLATE + TILE]], [37, 5])
        facets = mesh.locate_entities_boundary(self.mesh, 1, lambda x: np.isclose(x[1], PLATE))
        interface, to_tile, *_ = mesh.create_submesh(self.mesh, 1, facets)
        ds = ufl.Measure("ds", self.mesh, subdomain_data=mesh.meshtags(self.mesh, 1, np.sort(facets), 1))
        dx = ufl.Measure("dx", self.mesh, metadata={"quadrature_degree": 6})

        space = fem.functionspace(self.mesh, ("Lagrange", 2))
        self.temperature, self.before = fem.Function(space), fem.Function(space)
        self.face = fem.Function(fem.functionspace(interface, ("Lagrange", 2)))
        self.before.x.array[:] = self.face.x.array[:] = START
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        a = (TILE_CAPACITY / STEP * u * v + TILE_CONDUCTIVITY * ufl.dot(ufl.grad(u), ufl.grad(v))) * dx
        load = (TILE_CAPACITY / STEP * self.before + heater(self.mesh)) * v * dx
        self.problem = LinearProblem(
            a + CONTACT * u * v * ds(1),
            load + CONTACT * self.face * v * ds(1),
            u=self.temperature,
            petsc_options=DIRECT,
            petsc_options_prefix="tile_",
            entity_maps=[to_tile],
        )
        self.lost = (STEPS * STEP * heater(self.mesh) - TILE_CAPACITY * (self.temperature - START)) * dx


def coupled():
    """The face's temperatures at the probes after each step, the iterations of each, and the heat lost and gained."""
    wall = ft.Wall([ft.Layer(STEEL, thickness=PLATE)], START, geometry=ft.Plate([WIDTH]))
    sensors = [ft.Thermocouple(f"T{n}", at=[x]) for n, x in enumerate(PROBES)]
    plate, tile = ft.Simulation(wall, sensors, STEP, numerics=ft.Numerics(cell_size=0.004)), Tile()
    flux = CONTACT * (tile.temperature - tile.face)  # One function is on the tile's mesh, and one on its submesh.

    history, iterations = [], []
    for _ in range(STEPS):
        saved, change, count = plate.save(), np.inf, 0
        while change > 1e-3:  # K
            plate.restore(saved)
            tile.problem.solve()
            plate.step(flux)
            face = plate.temperature(tile.face.function_space).x.array
            change, count = comm.allreduce(np.abs(face - tile.face.x.array).max(initial=0), MPI.MAX), count + 1
            tile.face.x.array[:] = face
            assert count < 30, "the coupling does not converge"
        tile.before.x.array[:] = tile.temperature.x.array
        history.append(plate.surface_temperature)
        iterations.append(count)
    gained = total(STEEL.density * STEEL.specific_heat * (plate.temperature() - START) * ufl.dx)
    return np.array(history), iterations, total(tile.lost), gained


def monolithic(substeps=5, gap=1e-6):
    """The same temperatures from one mesh and shorter steps. The contact is a row of thin cells between the bodies."""
    levels = np.append(np.linspace(0, PLATE, 9), np.linspace(PLATE + gap, PLATE + gap + TILE, 5))
    both = mesh.create_rectangle(comm, [[0, 0], [WIDTH, len(levels) - 1]], [30, len(levels) - 1])
    both.geometry.x[:, 1] = levels[np.rint(both.geometry.x[:, 1]).astype(int)]
    y, dx = ufl.SpatialCoordinate(both)[1], ufl.dx(both, degree=6)

    def by_body(plate, contact, tile):
        return ufl.conditional(y < PLATE, plate, ufl.conditional(y < PLATE + gap, contact, tile))

    space = fem.functionspace(both, ("Lagrange", 2))
    temperature, before = fem.Function(space), fem.Function(space)
    before.x.array[:] = START
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    inertia = by_body(STEEL.density * STEEL.specific_heat, 0, TILE_CAPACITY) * substeps / STEP
    conduction = by_body(STEEL.conductivity, CONTACT * gap, TILE_CONDUCTIVITY) * ufl.dot(ufl.grad(u), ufl.grad(v))
    a, load = (inertia * u * v + conduction) * dx, (inertia * before + by_body(0, 0, heater(both))) * v * dx
    problem = LinearProblem(a, load, u=temperature, petsc_options=DIRECT, petsc_options_prefix="both_")

    nodes = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, :2]
    probes = [np.flatnonzero(np.hypot(*(nodes - [x, PLATE]).T) < gap / 10) for x in PROBES]
    history = []
    for _ in range(STEPS * substeps):
        before.x.array[:] = problem.solve().x.array
        history.append(comm.allreduce(np.array([temperature.x.array[dofs].sum() for dofs in probes])))
    return np.array(history[substeps - 1 :: substeps])


def draw(found, expected, path):
    from matplotlib.figure import Figure

    figure, times = Figure(figsize=(6.4, 4), layout="constrained"), STEP * np.arange(1, STEPS + 1)
    axes = figure.subplots()
    for x, dots, line in zip(PROBES, found.T, expected.T, strict=True):
        (drawn,) = axes.plot(times, line, label=f"x = {1e3 * x:g} mm")
        axes.plot(times, dots, "o", color=drawn.get_color(), markersize=4)
    axes.set(xlabel="Time (s)", ylabel="The plate's face (°C)", title="Two coupled models (dots) and one mesh (lines)")
    axes.legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)


def main():
    out = output_folder(__doc__)
    (found, iterations, lost, gained), expected = coupled(), monolithic()
    error, rise = np.abs(found - expected).max(), expected.max() - START
    if comm.rank == 0:
        draw(found, expected, out / "coupling.png")
    say(f"Iterations in a step: {min(iterations)} to {max(iterations)}")
    say(f"The tile lost {lost:.4f} J/m, and the plate gained {gained:.4f} J/m")
    say(f"Largest difference from one mesh: {error:.2f} K, in a rise of {rise:.2f} K")
    say(f"The picture is in {out}")
    assert abs(gained / lost - 1) < 1e-9
    assert error < 0.02 * rise


if __name__ == "__main__":
    main()
