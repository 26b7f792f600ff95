"""The heat equation in UFL, its derivatives, its time stepping, and what the sensors observe of it."""

from mpi4py import MPI  # noqa: F401  (loads the MPI library that DOLFINx and petsc4py link against)
