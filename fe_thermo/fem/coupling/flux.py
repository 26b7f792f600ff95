"""A flux that is given as a field, projected on the heated face so that it delivers the same heat."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dolfinx.mesh import Mesh, exterior_facet_indices

from fe_thermo.fem.coupling.evaluation import Points
from fe_thermo.fem.coupling.quadrature import Entities, Quadrature, cells_of
from fe_thermo.geometry.reference import Reference
from fe_thermo.physics.arrays import Array, Indices
from fe_thermo.physics.walls import Wall


@dataclass(frozen=True, eq=False)
class FluxField:
    """A flux at the nodes of the heated face, whole on every rank.

    Attributes:
        values: A row for each time, and a column for each of the face's nodes.
        points: Those nodes in the reference mesh.
        above: For each of this rank's nodes of the wall, the face's node that it lies under.
    """

    values: Array
    points: Array
    above: Indices


def nearest(candidates: Array, points: Array) -> Indices:
    """For each point, the index of the nearest candidate."""
    if len(candidates) == 1:
        return np.zeros(len(points), dtype=int)
    from scipy.spatial import KDTree

    return KDTree(candidates).query(points)[1]


class FaceProjection:
    """The q_h in the temperature's space with ∫ q_h v ds = ∫ q v ds for every test function v. Collective.

    The weak form cannot tell q_h from q, however narrow q is. Every rank projects on the whole face.

    Attributes:
        points: The face's nodes in the reference mesh.
        above: As in `FluxField`.
        shares: The weight of each node in the mean over the face.
    """

    def __init__(self, reference: Reference, wall: Wall, geometry: Array, meshes: list[Mesh]):
        """`geometry` holds the mesh's nodes in the real wall, and `meshes` are those of the flux's functions."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        mesh, dofmap, element = reference.mesh, reference.space.dofmap, reference.space.element.basix_element
        heated = np.intersect1d(reference.faces.find(reference.heated_tag), exterior_facet_indices(mesh.topology))
        cells, facets = cells_of(mesh, heated)
        closures = np.array(element.entity_closure_dofs[reference.dimension - 1])
        local = np.take_along_axis(dofmap.list[cells], closures[facets], axis=1)
        numbers = dofmap.index_map.local_to_global(np.arange(len(reference.nodes), dtype=np.int32))
        parts = *Entities.of(mesh, geometry, cells, facets), numbers[local], reference.nodes[local]
        nodes, meshed, facets, dofs, places = (np.concatenate(reference.comm.allgather(part)) for part in parts)

        self._quadrature = Quadrature(reference, wall, Entities(nodes, meshed, facets), meshes, whole=True)
        self._closures = closures[facets]
        on_face, first, index = np.unique(dofs, return_index=True, return_inverse=True)
        self._dofs, self.points = index.reshape(dofs.shape), places.reshape(-1, reference.dimension)[first]
        self.above = np.where(
            np.isin(numbers, on_face), on_face.searchsorted(numbers), nearest(self.points, reference.feet)
        )

        blocks = self._quadrature.mass[
            np.arange(len(dofs))[:, None, None], self._closures[..., None], self._closures[:, None]
        ]
        rows, columns = np.broadcast_arrays(self._dofs[..., None], self._dofs[:, None])
        mass = sparse.csc_array((blocks.ravel(), (rows.ravel(), columns.ravel())))
        self._solve, self.shares = splu(mass).solve, mass.sum(axis=0) / mass.sum()

    def __call__(self, field: Callable[[Points], Array]) -> Array:
        """q_h at the face's nodes, for a field that gives its values at any points."""
        moments, _ = self._quadrature.moments(field)
        on_facets = np.take_along_axis(moments[..., 0], self._closures, axis=1)
        return self._solve(np.bincount(self._dofs.ravel(), on_facets.ravel()))
