"""Splitting a Lagrange cell into linear ones between its nodes."""

from itertools import permutations, product

import basix
import numpy as np

from fe_thermo.physics.arrays import Array, Indices


def split_cell(shape: basix.CellType, degree: int) -> Indices:
    """The pieces, as rows of the cell's nodes with the vertices in Basix's order."""
    return _nodes_at(shape, degree, _pieces(shape, degree))


def split_simplices(corners: Array, parts: int) -> Array:
    """Segments or triangles, given as (simplex, vertex, coordinate), with each edge cut into equal parts."""
    pieces = _pieces((basix.CellType.interval, basix.CellType.triangle)[corners.shape[1] - 2], parts)
    weights = np.concatenate([parts - pieces.sum(axis=-1, keepdims=True), pieces], axis=-1) / parts
    return (weights @ corners[:, None]).reshape(-1, *corners.shape[1:])


def split_facets(shape: basix.CellType, degree: int) -> Indices:
    """As `split_cell`, for each facet of a 2D or 3D cell."""
    pieces = _pieces(basix.cell.subentity_types(shape)[-2][0], degree)
    corners = basix.geometry(shape).astype(int)[np.array(basix.topology(shape)[-2])]
    axes = corners[:, 1 : 1 + pieces.shape[-1]] - corners[:, :1]
    return _nodes_at(shape, degree, degree * corners[:, None, :1] + pieces @ axes[:, None])


def _lattice(shape: basix.CellType, degree: int) -> dict[tuple[int, ...], int]:
    """The number of the node at each lattice point. All variants of the Lagrange element number them alike."""
    element = basix.create_element(basix.ElementFamily.P, shape, degree, basix.LagrangeVariant.equispaced)
    return {tuple(point): node for node, point in enumerate(np.rint(element.points * degree).astype(int).tolist())}


def _nodes_at(shape: basix.CellType, degree: int, points: Indices) -> Indices:
    lattice = _lattice(shape, degree)
    return np.apply_along_axis(lambda point: lattice[tuple(point)], -1, points)


def _pieces(shape: basix.CellType, degree: int) -> Indices:
    """The lattice points at the vertices of each piece."""
    lattice, vertices = _lattice(shape, degree), basix.geometry(shape).astype(int)
    patterns, dimension = [vertices], vertices.shape[1]
    if len(vertices) == dimension + 1:  # Freudenthal's subdivision: a simplex is a walk that takes each step once.
        steps = np.eye(dimension, dtype=int) - np.eye(dimension, k=-1, dtype=int)
        patterns = [np.cumsum([vertices[0], *walk], axis=0) for walk in permutations(steps)]
    pieces = (start + pattern for start, pattern in product(lattice, patterns))
    return np.array([piece for piece in pieces if all(tuple(point) in lattice for point in piece)])
