"""Overrides for the discretisation and the linear solver."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fe_thermo.physics.checks import require_positive


@dataclass(frozen=True, kw_only=True)
class Numerics:
    """What is left out follows from the wall and the sampling.

    Attributes:
        degree: Of the Lagrange elements.
        cells: The number of equal cells through each layer, in place of a graded mesh.
        cell_size: The width in m of a plate's cells.
        substeps: Time steps in a typical interval between two samples.
        petsc_options: PETSc options for the linear solver, without a prefix, such as {"pc_type": "gamg"}.
        fast_paths: False makes every forward, sensitivity and adjoint step a PETSc solve of a UFL form, and shares
            even a 1D wall among the ranks. With the same `substeps` the result is the same, but far slower.
    """

    degree: int | None = None
    cells: int | None = None
    cell_size: float | None = None
    substeps: int | None = None
    petsc_options: Mapping[str, str | int | float | bool] = field(default_factory=dict)
    fast_paths: bool = True

    def __post_init__(self) -> None:
        for name in ("degree", "cells", "cell_size", "substeps"):
            require_positive(name, getattr(self, name))
