"""A user's mesh as the reference mesh."""

import numpy as np
from dolfinx import fem, la
from dolfinx import mesh as meshes

from fe_thermo.errors import InputError
from fe_thermo.geometry.rays import TOUCHING, trace
from fe_thermo.geometry.reference import Reference
from fe_thermo.geometry.surfaces import Surface
from fe_thermo.physics.arrays import Array, Indices
from fe_thermo.physics.sensors import Echo, Sensor
from fe_thermo.physics.shapes import TaggedMesh
from fe_thermo.physics.walls import Wall

ROUNDING = 0.02
"""How far a sensor's `at` may lie outside the wall, as a share of the thickness there."""


class ImportedMesh(Reference):
    """The wall as built. Its first layer stretches along the line between its two faces. Collective."""

    def __init__(self, wall: Wall, tagged: TaggedMesh, degree: int):
        mesh, dimension = tagged.mesh, tagged.mesh.topology.dim
        if dimension < 2 or mesh.geometry.dim != dimension:
            raise InputError("the mesh must be a 2D mesh with two coordinates or a 3D mesh with three")
        if tagged.axisymmetric:
            _require_section(mesh)
        mesh.topology.create_connectivity(dimension - 1, dimension)
        faces = tagged.facet_tags
        present = _present(mesh, faces)
        for name, tag in (("heated", tagged.heated), ("back", tagged.back)):
            if tag not in present:
                raise InputError(f"no facet has the {name} face's tag {tag}: the mesh has the tags {present}")
        if tagged.heated == tagged.back:
            raise InputError("the heated face and the back face must be different faces")
        self.heated_tag, self.back_tag = tagged.heated, tagged.back
        super().__init__(mesh, _layers(wall, tagged), faces, [layer.material for layer in wall.layers], degree)

        self._heated, self._back = Surface(mesh, faces.find(tagged.heated)), Surface(mesh, faces.find(tagged.back))
        named = faces.indices[np.isin(faces.values, [tagged.heated, tagged.back])]
        self._sides = Surface(mesh, np.setdiff1d(meshes.exterior_facet_indices(mesh.topology), named))
        behind = self._touching(dimension, self.layers.indices[self.layers.values > 0])
        first = self._touching(dimension, self.layers.find(0))
        if self.largest(self._touching(dimension - 1, faces.find(tagged.heated)) & ~first):
            raise InputError("the first layer's region must hold the whole heated face: list the layers from there")
        fixed = first & (behind | self._touching(dimension - 1, faces.find(tagged.back)))
        base = Surface(mesh, self._facets_within(fixed))
        self.feet = self.anchors = self._heated.closest(self.nodes)[0]
        roots = base.closest(self.nodes)[0]
        above, below = np.linalg.norm(self.feet - self.nodes, axis=1), np.linalg.norm(self.nodes - roots, axis=1)
        scale = (above + below) * np.linalg.norm(self.feet - roots, axis=1)
        moves = first & ~fixed & (scale > 0)
        self.stretch = np.zeros_like(self.nodes)
        self.stretch[moves] = (self.feet - roots)[moves] * (below[moves] / scale[moves])[:, None]

    def entry(self, sensor: Sensor) -> tuple[Array, Array, float]:
        at = np.array(sensor.at)
        if len(at) != self.dimension:
            raise InputError(f"sensor {sensor.column!r} needs `at` with the mesh's {self.dimension} coordinates")
        (foot,), (simplex,) = self._back.closest(at[None])
        normal, bulge = self._back.curve(simplex, foot)
        gap, thickness = (float(np.linalg.norm(foot - end)) for end in (at, self._heated.closest(foot[None])[0]))

        # On a plane of symmetry the normal lies in the wall's side, and the least error would lead out of the wall.
        sides = self._sides.normals_near(foot, bulge + TOUCHING)
        sides = sides[np.abs(sides @ normal) < 0.05]
        normal = normal - np.linalg.pinv(sides, rcond=1e-6) @ sides @ normal
        normal /= np.linalg.norm(normal)

        if not isinstance(sensor, Echo) and gap > bulge + TOUCHING and (at - foot) @ normal > 0.9 * gap:
            direction = (at - foot) / gap
            ray = trace(self, foot, direction)
            if ray is None or (rest := float((ray.end - at) @ direction)) < -ROUNDING * thickness:
                raise InputError(f"thermocouple {sensor.column!r} at {at.tolist()} m lies outside the wall")
            return foot, direction, ray.cuts[-1] - max(rest, 0.0)
        if gap <= bulge + ROUNDING * thickness:
            # The path must start on the curved face itself if it is oblique.
            ray = trace(self, at, normal) if isinstance(sensor, Echo) and sensor.direction else None
            return foot if ray is None else ray.end - ray.cuts[-1] * normal, normal, 0.0
        raise InputError(
            f"sensor {sensor.column!r} at {at.tolist()} m is {gap * 1e3:.3g} mm off the back face: the nearest point "
            f"on it is {foot.round(6).tolist()} m"
        )

    def slant(self, end: Array, length: float, direction: Array, normal: Array) -> tuple[float, float]:
        """Between curved faces, an oblique ray's thickness is that on the back face's normal through its end."""
        if direction @ normal < 1 - 1e-12 and self.on_heated_face(end):
            (root,), (simplex,) = self._back.closest(end[None])
            across = self._back.curve(simplex, root)[0]
            (foot,), (simplex,) = self._heated.closest(end[None])
            facing = self._heated.curve(simplex, foot)[0]
            if ray := trace(self, end - across * ((end - root) @ across), across):
                return ray.first_layer, float(direction @ facing / (across @ facing))
        return super().slant(end, length, direction, normal)

    def least_jacobian(self, growth: Array) -> tuple[float, Array]:
        return 1.0, self.nodes[0]

    def on_heated_face(self, point: Array) -> bool:
        (foot,), (simplex,) = self._heated.closest(point[None])
        reach = self._heated.curve(simplex, foot)[1] + 1e-3 * self._heated.width(simplex)
        return bool(np.linalg.norm(foot - point) <= reach)

    def _touching(self, dimension: int, entities: Indices) -> np.ndarray:
        """True at the nodes of these entities, whichever rank holds them."""
        self.mesh.topology.create_connectivity(dimension, self.dimension)
        marker = fem.Function(self.space).x
        marker.array[fem.locate_dofs_topological(self.space, dimension, entities)] = 1
        marker.scatter_reverse(la.InsertMode.add)
        marker.scatter_forward()
        return marker.array > 0

    def _facets_within(self, marked: np.ndarray) -> Indices:
        """The facets of which every node is marked."""
        self.mesh.topology.create_connectivity(self.dimension, self.dimension - 1)
        facets = self.mesh.topology.connectivity(self.dimension, self.dimension - 1).array
        closures = np.array(self.space.element.basix_element.entity_closure_dofs[self.dimension - 1])
        return np.unique(facets[marked[self.space.dofmap.list[:, closures]].all(axis=2).ravel()])


def _require_section(mesh: meshes.Mesh) -> None:
    """Refuse a mesh that cannot be the r-z section of a body of revolution."""
    if mesh.topology.dim != 2:
        raise InputError("axisymmetric is for a 2D mesh of an r-z section: leave it out for a 3D mesh")
    if (least := min(mesh.comm.allgather(mesh.geometry.x[:, 0].min(initial=np.inf)))) < -TOUCHING:
        raise InputError(
            f"the first coordinate of an axisymmetric mesh is the radius, but it falls to {least:.4g} m: "
            "mesh only the half on one side of the axis"
        )


def _present(mesh: meshes.Mesh, tags: meshes.MeshTags | None) -> list[int]:
    return [] if tags is None else np.unique(np.concatenate(mesh.comm.allgather(np.unique(tags.values)))).tolist()


def _layers(wall: Wall, tagged: TaggedMesh) -> meshes.MeshTags:
    """Tag each cell with the index of its layer."""
    mesh = tagged.mesh
    cell_map = mesh.topology.index_map(mesh.topology.dim)
    whole = len(wall.layers) == 1 and wall.layers[0].region is None
    owners = np.full(cell_map.size_local, 0 if whole else -1, dtype=np.int32)
    present = _present(mesh, tagged.cell_tags)
    known = sorted(tagged.regions) or present
    taken: dict[int | None, int] = {}
    for index, layer in enumerate(() if whole else wall.layers):
        tag = tagged.regions.get(layer.region) if isinstance(layer.region, str) else layer.region
        if tagged.cell_tags is None or tag not in present:
            stated = "has no region" if layer.region is None else f"names the region {layer.region!r}"
            raise InputError(f"layer {index + 1} {stated}: the mesh has the regions {known}")
        if taken.setdefault(tag, index) != index:
            raise InputError(f"layers {taken[tag] + 1} and {index + 1} name the same region: give each its own")
        cells = tagged.cell_tags.find(tag)
        owners[cells[cells < len(owners)]] = index
    if bare := mesh.comm.allreduce(int((owners < 0).sum())):
        raise InputError(f"{bare} cells of the mesh belong to no layer: give a layer to each of the regions {known}")
    return meshes.meshtags(mesh, mesh.topology.dim, np.arange(len(owners), dtype=np.int32), owners)
