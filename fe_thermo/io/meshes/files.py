"""What a Gmsh or XDMF file holds: points, and groups of cells with tags and names. Read through meshio."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from fe_thermo.errors import InputError
from fe_thermo.physics.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Group:
    """Cells of one kind that share a tag. A cell may be in several groups.

    Attributes:
        kind: meshio's name for the cells, such as "triangle6".
        dimension: Theirs.
        tag: None for cells that have none.
        name: The tag's, if it has one.
        cells: Rows of indices of points, in VTK's order.
    """

    kind: str
    dimension: int
    tag: int | None
    name: str | None
    cells: Indices


def read_groups(path: Path) -> tuple[Array, list[Group]]:
    """The points and the groups of a file."""
    readers = {".msh": _read_gmsh, ".xdmf": _read_xdmf, ".xmf": _read_xdmf}
    if path.suffix.lower() not in readers:
        raise InputError("a mesh must be a Gmsh (.msh) or an XDMF (.xdmf) file; `meshio convert` makes one")
    try:
        return readers[path.suffix.lower()](path)
    except OSError as error:
        raise InputError(f"cannot read the mesh: {error.strerror or error}") from error
    except Exception as error:  # meshio lets whatever a damaged file causes pass through.
        raise InputError(
            f"this is not a mesh that meshio can read ({type(error).__name__}: {error}). Save it again, from Gmsh as "
            "version 2.2 or 4.1 with physical groups and without Mesh.SaveAll"
        ) from error


def _read_gmsh(path: Path) -> tuple[Array, list[Group]]:
    mesh = meshio.gmsh.read(path)
    groups = list(_groups(mesh, mesh.cell_data.get("gmsh:physical")))
    for name, (tag, _) in mesh.field_data.items():  # In version 4 only the sets know of a cell's further groups.
        for block, members in zip(mesh.cells, mesh.cell_sets.get(name, ()), strict=False):
            if len(members):
                groups.append(Group(block.type, block.dim, int(tag), name, block.data[members]))
    return mesh.points, groups


def _read_xdmf(path: Path) -> tuple[Array, list[Group]]:
    """meshio reads one grid, and DOLFINx writes a further one for each set of tags: hand them over one by one."""
    root = ElementTree.parse(path).getroot()
    geometry, groups = root.findall(".//Geometry")[0], []
    for grid in root.findall("Domain/Grid[Topology]"):
        for topology in grid.iterfind("Topology[@TopologyType]"):
            topology.set("TopologyType", topology.attrib["TopologyType"].title())
        single = ElementTree.fromstring("<Xdmf><Domain><Grid/></Domain></Xdmf>")
        single[0][0].extend([geometry, *(part for part in grid if part.tag in ("Topology", "Attribute"))])
        single[0][0].extend(part for part in grid.iterfind("Information") if (part.text or "").strip())
        mesh = meshio.xdmf.main.XdmfReader(path).read_xdmf3(single)
        tags = [values for values in mesh.cell_data.values() if all(np.all(part % 1 == 0) for part in values)]
        found = list(_groups(mesh, mesh.cell_data.get("gmsh:physical") or next(iter(tags), None)))
        if len(found) == 1 and found[0].tag is not None and grid.find("Geometry") is None:
            found = [Group(found[0].kind, found[0].dimension, found[0].tag, grid.get("Name"), found[0].cells)]
        groups += found
    return mesh.points, groups


def _groups(mesh: meshio.Mesh, tags: list[np.ndarray] | None) -> Iterator[Group]:
    names = {(int(tag), int(dimension)): name for name, (tag, dimension) in mesh.field_data.items()}
    for index, block in enumerate(mesh.cells):
        if tags is None:
            yield Group(block.type, block.dim, None, None, block.data)
            continue
        for tag in np.unique(tags[index]).astype(int).tolist():
            yield Group(block.type, block.dim, tag, names.get((tag, block.dim)), block.data[tags[index].ravel() == tag])
