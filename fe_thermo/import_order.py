"""Letting DOLFINx's wheel be imported before mpi4py.

The wheel's extension modules link against an MPI library that only mpi4py knows how to find. Importing `mpi4py.MPI`
starts MPI, so it is put off until one of those modules is about to load.
"""

import sys
from importlib import import_module
from importlib.util import find_spec

LINKED_TO_MPI = ("dolfinx.cpp", "petsc4py.lib", "slepc4py.lib")


class _MpiFirst:
    """An import hook that finds nothing itself. It leaves any DOLFINx but the wheel alone."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name in LINKED_TO_MPI and find_spec("dolfinx_solver") and find_spec("mpi4py"):
            import_module("mpi4py.MPI")


def load_mpi_when_needed() -> None:
    """From now on, `dolfinx` and `petsc4py` may be imported in any order."""
    sys.meta_path.insert(0, _MpiFirst())
