"""Walls, sensors and records that the tests of 2D and 3D walls share."""

from itertools import pairwise

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import mesh as meshes
from independent.closed_form import Slab
from independent.plain_model import START, STEEL, noisy_record, sensors_at
from running import MESHES

import fe_thermo as ft

WIDTH, SLAB = 0.06, Slab(thickness=0.02)
PLACES = np.array([[0.01], [0.03], [0.05]])
SENSORS = sensors_at(PLACES)
TIMES = np.linspace(0, 20, 21)
PULSE = 2e5 * np.sin(np.pi * TIMES / 20) ** 2
COARSE = ft.Numerics(cells=2, cell_size=0.02, substeps=1)


def plate(thickness=SLAB.thickness, size=(WIDTH,), **keywords):
    return ft.Wall([ft.Layer(STEEL, thickness)], START, geometry=ft.Plate(size), **keywords)


def shipped_mesh(name, **keywords):
    return ft.read_mesh(MESHES / f"{name}.msh", heated="heated", back="back", unit="mm", **keywords)


def meshed(name, **keywords):
    return ft.Wall([ft.Layer(STEEL)], START, geometry=shipped_mesh(name, **keywords))


def blocks(xs, ys, region, heated, back, size=0.002, comm=MPI.COMM_WORLD, apart=False, **keywords):
    """A mesh of triangles on a grid with lines at these coordinates.

    `region(x, y)` gives each cell's tag, and zero leaves it out. `heated` and `back` pick outer facets by their
    middles. With `apart` the regions share no nodes.
    """
    xs, ys = (
        np.append(
            np.concatenate(
                [np.linspace(a, b, max(round((b - a) / size), 1), endpoint=False) for a, b in pairwise(lines)]
            ),
            lines[-1],
        )
        for lines in (xs, ys)
    )
    points, index = np.array([(x, y) for x in xs for y in ys]), np.arange(len(xs) * len(ys)).reshape(len(xs), -1)
    a, b, c, d = (corner.ravel() for corner in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]))
    cells = np.concatenate([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    tags = region(*points[cells].mean(axis=1).T).astype(int)
    used, cells = np.unique((cells + apart * len(points) * tags[:, None])[tags > 0], return_inverse=True)
    element, first = basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)), slice(None if comm.rank == 0 else 0)
    mesh = meshes.create_mesh(comm, cells.reshape(-1, 3)[first], element, points[used % len(points)][first])
    mesh.topology.create_connectivity(1, 2)
    outer, every = meshes.exterior_facet_indices(mesh.topology), np.arange(mesh.topology.index_map(2).size_local)
    x, y, _ = meshes.compute_midpoints(mesh, 1, outer).T
    faces = np.select([back(x, y), heated(x, y)], [2, 1], 3).astype(np.int32)
    regions = region(*meshes.compute_midpoints(mesh, 2, every.astype(np.int32)).T[:2]).astype(np.int32)
    facet_tags, cell_tags = meshes.meshtags(mesh, 1, outer, faces), meshes.meshtags(mesh, 2, every, regions)
    return ft.TaggedMesh(mesh, facet_tags, 1, 2, cell_tags, **keywords)


def ribbed(loss=0.0, **keywords):
    """A plate 60 mm by 10 mm with a rib 8 mm by 15 mm on its heated face, meshed as it is after this loss."""
    half, top = 0.004 - loss, 0.01 - loss
    geometry = blocks(
        [0, 0.03 - half, 0.03 + half, 0.06],
        [0, top, top + 0.015],
        lambda x, y: (y < top) | (abs(x - 0.03) < half),
        heated=lambda x, y: y > top - 1e-9,
        back=lambda x, y: y < 1e-9,
        **keywords,
    )
    return ft.Wall([ft.Layer(STEEL)], START, geometry=geometry)


def ring(degrees, radius=0.05):
    """Places on a circle about the origin."""
    return radius * np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def slab_record(places=PLACES):
    """The cosine series' readings under PULSE, with noise, in each place."""
    return noisy_record(TIMES, *(np.tile(column[:, None], len(places)) for column in SLAB.readings(TIMES, PULSE)))


def noisy(solution):
    """The readings of `sensors_at` in a solution, with noise."""
    return noisy_record(solution.times, *np.hsplit(np.column_stack(list(solution.readings.values())), 2))
