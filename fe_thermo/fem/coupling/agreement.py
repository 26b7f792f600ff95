"""Checks that reach the same verdict on every rank, so that no rank is left waiting for one that has raised."""

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from fe_thermo.errors import InputError
from fe_thermo.physics.arrays import Array


def require_everywhere(comm: MPI.Comm, holds: object, message: str) -> None:
    """Refuse on all ranks what is wrong on any, with the message of the first of those. Collective."""
    if faults := [fault for fault in comm.allgather(None if holds else message) if fault]:
        raise InputError(faults[0])


def agreed(comm: MPI.Comm, name: str, values: ArrayLike) -> Array:
    """The first rank's values, once every other rank has the same but for round-off. Collective."""
    own = np.asarray(values, dtype=float)
    if comm.size == 1:
        return own
    first = comm.bcast(own)
    slack = 1e-12 * np.abs(first[np.isfinite(first)]).max(initial=0.0)
    require_everywhere(
        comm,
        own.shape == first.shape and np.allclose(own, first, rtol=0, atol=slack, equal_nan=True),
        f"{name} differs between ranks 0 and {comm.rank}, which share this wall: give all ranks the same values "
        "(a sum or a mean needs comm.allreduce), or give a fem.Function on a mesh that they share",
    )
    return first
