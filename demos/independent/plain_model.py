"""Synthetic records of 2D and 3D walls from a plain DOLFINx model, which shares no code with fe-thermo's.

It meshes the true, thinned shape of the wall and steps by Crank-Nicolson, so the demos never invert data of the
inverting model's own making.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, geometry, mesh
from scipy.sparse.linalg import splu

import fe_thermo as ft

STEEL = ft.Material(density=7800, specific_heat=400, conductivity=50, velocity={"shear": ft.Linear(3259.9, -0.4521)})
START = 26.0
ECHO_NOISE, THERMOCOUPLE_NOISE = 1e-10, 0.02


def sensors_at(places):
    """A probe and a thermocouple in each place, named as `measure` names its columns."""
    echoes = [ft.Echo(f"tof{n}", at=at) for n, at in enumerate(places, start=1)]
    return echoes + [ft.Thermocouple(f"T{n}", at=at) for n, at in enumerate(places, start=1)]


def noisy_record(times, echoes, back):
    """A record from exact readings with one column for each place."""
    rng = np.random.default_rng(0)
    columns = {f"tof{n}": rng.normal(column, ECHO_NOISE) for n, column in enumerate(echoes.T, start=1)}
    columns |= {f"T{n}": rng.normal(column, THERMOCOUPLE_NOISE) for n, column in enumerate(back.T, start=1)}
    return ft.Record(times, columns, source="the synthetic record")


def measure(shape, cells, probes, times, flux, source=(0.0, 0.0)):
    """The record of an insulated steel wall. Collective: the first rank computes it.

    Args:
        shape: Maps the unit square or cube to the wall. The last coordinate runs from the back face to the heated one.
        cells: How many there are along each coordinate.
        probes: For each, its coordinates but the last. They should lie on the mesh's lines, where the shape is exact.
        times: Evenly spaced.
        flux: A function of positions of shape (3, n) and of time.
        source: (a, b) for a heat source a + b T in W/m³.
    """
    comm = MPI.COMM_WORLD
    return comm.bcast(None if comm.rank else _measure(shape, cells, probes, times, flux, source))


def _measure(shape, cells, probes, times, flux, source, substeps=4):
    dim = len(cells)
    if dim == 2:
        wall = mesh.create_unit_square(MPI.COMM_SELF, *cells, mesh.CellType.quadrilateral)
    else:
        wall = mesh.create_unit_cube(MPI.COMM_SELF, *cells, mesh.CellType.hexahedron)
    top = mesh.locate_entities_boundary(wall, dim - 1, lambda x: np.isclose(x[dim - 1], 1))
    heated = ufl.Measure("ds", wall, subdomain_data=mesh.meshtags(wall, dim - 1, np.sort(top), 1))(1)
    wall.geometry.x[:, :dim] = np.transpose(shape(*wall.geometry.x.T[:dim]))

    space = fem.functionspace(wall, ("Lagrange", 2))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    forms = u * v * ufl.dx, ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx, u * v * heated
    mass, laplace, face = (fem.assemble_matrix(fem.form(form)).to_scipy() for form in forms)
    step = (times[1] - times[0]) / substeps
    storage = STEEL.density * STEEL.specific_heat / step * mass
    flow = STEEL.conductivity * laplace - source[1] * mass
    implicit, explicit = splu((storage + flow / 2).tocsc(), "MMD_AT_PLUS_A"), storage - flow / 2

    # Along each path: the back face, then the Gauss points.
    nodes, weights = np.polynomial.legendre.leggauss(24)
    paths = np.array([[shape(*probe, depth) for depth in (0, *(nodes + 1) / 2)] for probe in probes])
    lengths = np.array([np.linalg.norm(np.subtract(shape(*probe, 1), shape(*probe, 0))) for probe in probes])
    points = np.pad(paths.reshape(-1, dim), ((0, 0), (0, 3 - dim)))
    every_cell = np.arange(np.prod(cells), dtype=np.int32)
    trees = geometry.bb_tree(wall, dim), geometry.create_midpoint_tree(wall, dim, every_cell)
    holders = geometry.compute_closest_entity(*trees, wall, points)

    temperature, x = fem.Function(space), space.tabulate_dof_coordinates().T
    values, generated = temperature.x.array, source[0] * mass @ np.ones(x.shape[1])
    values[:] = START
    samples = [temperature.eval(points, holders)]
    for time in times[:-1]:
        for middle in time + step * (np.arange(substeps) + 0.5):
            values[:] = implicit.solve(explicit @ values + face @ flux(x, middle) + generated)
        samples.append(temperature.eval(points, holders))
    along = np.reshape(samples, (len(times), len(probes), -1))
    return noisy_record(times, lengths * (1 / STEEL.velocity["shear"](along[..., 1:]) @ weights), along[..., 0])
