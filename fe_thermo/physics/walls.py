"""The wall: its layers, its shape, its back face and how it starts."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

from fe_thermo.errors import InputError
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.checks import require_choice, require_positive, require_temperature
from fe_thermo.physics.laws import Table
from fe_thermo.physics.materials import Material
from fe_thermo.physics.uncertainty import Uncertainty, require_own

if TYPE_CHECKING:
    from dolfinx.mesh import Mesh, MeshTags


@dataclass(frozen=True)
class Layer:
    """One material of a wall.

    Attributes:
        material: What the layer is made of.
        thickness: In m at 20 °C. For the first layer it is the starting guess, unless the thickness is known. A
            `TaggedMesh` has its own thicknesses, so there it is left out.
        contact_resistance: In m² K/W, between this layer and the one behind it.
        region: The name or tag of the cells of a `TaggedMesh` that this layer fills.
        uncertainty: Of this layer's own properties and contact resistance, and of the first layer's thickness.
    """

    material: Material
    thickness: float | None = None
    _: KW_ONLY
    contact_resistance: float = 0.0
    region: str | int | None = None
    uncertainty: Uncertainty | None = None

    def __post_init__(self) -> None:
        require_positive("thickness", self.thickness)
        require_positive("contact_resistance", self.contact_resistance, or_zero=True)
        require_own(self.uncertainty, "layer", also=["thickness"])


@dataclass(frozen=True, kw_only=True)
class HeatedFace:
    """What is known of the heated face. By default nothing is.

    Attributes:
        flux: A known flux in W/m², or the name of the record's column that holds it.
        flux_unit: The unit of that column, if the record does not state it.
    """

    flux: float | str | None = None
    flux_unit: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.flux, str | None) and not math.isfinite(self.flux):
            raise InputError("a known flux must be finite")


@dataclass(frozen=True)
class BackFace:
    """Heat lost from the back face. The default is insulated.

    Attributes:
        heat_transfer: The convection coefficient in W/(m² K).
        emissivity: For radiation to the ambient, from 0 to 1.
        ambient: A temperature in °C, or the name of the record's column that holds it.
        ambient_unit: The unit of that column, if the record does not state it.
        flux: "unknown" makes the flux out of this face a second unknown, beside any loss stated here.
    """

    heat_transfer: float = 0.0
    emissivity: float = 0.0
    ambient: float | str = 20.0
    ambient_unit: str | None = None
    flux: Literal["unknown"] | None = None

    def __post_init__(self) -> None:
        require_positive("heat_transfer", self.heat_transfer, or_zero=True)
        if not 0 <= self.emissivity <= 1:
            raise InputError(f"emissivity must lie between 0 and 1, not {self.emissivity:g}")
        if not isinstance(self.ambient, str):
            require_temperature("ambient", self.ambient)
        if self.flux is not None:
            require_choice("the back face's flux", self.flux, ("unknown",))

    @property
    def insulated(self) -> bool:
        """Whether no heat leaves by this face."""
        return not (self.heat_transfer or self.emissivity or self.flux)


@dataclass(frozen=True)
class Pipe:
    """A pipe heated evenly on the inside or the outside. `back_radius`, in m, is that of the other face."""

    heated: Literal["inside", "outside"]
    back_radius: float

    def __post_init__(self) -> None:
        require_choice("heated", self.heated, ("inside", "outside"))
        require_positive("back_radius", self.back_radius)


@dataclass(frozen=True)
class Plate:
    """A plate with a flat back and insulated edges: 2D for one length in `size`, 3D for two."""

    size: Sequence[float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", tuple(self.size))
        if len(self.size) not in (1, 2):
            raise InputError("a plate's size is one length (2D) or two (3D)")
        for length in self.size:
            require_positive("size", length)


@dataclass(frozen=True, eq=False)
class TaggedMesh:
    """A 2D or 3D DOLFINx mesh of the wall as built, in m. Faces that are not named are insulated.

    Attributes:
        mesh: The mesh, on the communicator that is to solve it.
        facet_tags: Tags that mark the two faces.
        heated: The tag of the heated face.
        back: The tag of the face that carries the sensors.
        cell_tags: Tags that mark the layers, if there is more than one.
        regions: Cell tags by name, for `Layer.region`.
    """

    mesh: Mesh
    facet_tags: MeshTags
    heated: int
    back: int
    cell_tags: MeshTags | None = None
    regions: Mapping[str, int] = field(default_factory=dict)


class Driver(NamedTuple):
    """A known history: a constant, or the name of a column of the record with its quantity and any stated unit."""

    value: float | str
    quantity: str
    unit: str | None


type Start = float | Literal["steady", "unknown"] | Table | Callable[[Array], Array] | None


@dataclass(frozen=True)
class Wall:
    """A wall with one heated face and one back face.

    In slabs, pipes and plates the last coordinate of a position is the distance from the back face.

    Attributes:
        layers: From the heated face to the back. Only the first one's thickness is estimated.
        initial_temperature: A temperature in °C; "steady", in balance with the first flux; a `Table` of °C against
            the distance from the back face; or a function of positions of shape (3, n). None stands for a uniform
            temperature that the thermocouples tell, and "unknown" for a record that begins in mid-transient.
        back_face: How the back face loses heat.
        geometry: None for a 1D slab.
        heated_face: What is known of the heated face.
    """

    layers: Sequence[Layer]
    initial_temperature: Start = None
    _: KW_ONLY
    back_face: BackFace = field(default_factory=BackFace)
    geometry: Pipe | Plate | TaggedMesh | None = None
    heated_face: HeatedFace = field(default_factory=HeatedFace)

    def __post_init__(self) -> None:
        object.__setattr__(self, "layers", tuple(self.layers))
        if not self.layers:
            raise InputError("a wall needs at least one layer")
        if self.layers[-1].contact_resistance:
            raise InputError("the last layer has no layer behind it: give contact_resistance to the layer in front")
        if any(layer.uncertainty and layer.uncertainty.thickness for layer in self.layers[1:]):
            raise InputError("only the first layer's thickness can be uncertain")
        if isinstance(self.geometry, TaggedMesh):
            if any(layer.contact_resistance for layer in self.layers):
                raise InputError("a mesh takes no contact_resistance: mesh the contact as a thin region of its own")
            if isinstance(self.initial_temperature, Table):
                raise InputError("a mesh takes no table of starting temperatures: give a function of position")
        elif any(layer.thickness is None for layer in self.layers):
            raise InputError("every layer needs a thickness; for the first one a rough guess will do")
        if self.depth_behind >= self.room:
            raise InputError("back_radius must exceed the wall's thickness in a pipe heated inside")
        if isinstance(self.initial_temperature, str):
            require_choice(
                "initial_temperature, if not a temperature,", self.initial_temperature, ("steady", "unknown")
            )
        elif self.initial_temperature is not None and not callable(self.initial_temperature):
            require_temperature("initial_temperature", self.initial_temperature)

    @property
    def dimension(self) -> int:
        """1 for a slab or a pipe, else 2 or 3."""
        if isinstance(self.geometry, TaggedMesh):
            return self.geometry.mesh.topology.dim
        return len(self.geometry.size) + 1 if isinstance(self.geometry, Plate) else 1

    @property
    def drivers(self) -> dict[str, Driver]:
        """The boundary's known histories, by name."""
        drivers = {"ambient": Driver(self.back_face.ambient, "temperature", self.back_face.ambient_unit)}
        if self.heated_face.flux is not None:
            drivers["flux"] = Driver(self.heated_face.flux, "flux", self.heated_face.flux_unit)
        return drivers

    @property
    def depth_behind(self) -> float:
        """The thickness of all layers but the first."""
        return sum(layer.thickness or 0.0 for layer in self.layers[1:])

    @property
    def room(self) -> float:
        """The most that all layers together can measure: finite only in a pipe heated inside."""
        inside = isinstance(self.geometry, Pipe) and self.geometry.heated == "inside"
        return self.geometry.back_radius if inside and isinstance(self.geometry, Pipe) else float("inf")
