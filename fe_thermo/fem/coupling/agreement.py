"""Checks that reach the same verdict on every rank, so that no rank is left waiting for one that has raised."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from numpy.typing import ArrayLike
from ufl.algorithms import extract_type
from ufl.classes import Expr, RealValue

from fe_thermo.errors import InputError
from fe_thermo.physics.arrays import Array


def require_everywhere(comm: MPI.Comm, holds: object, message: str) -> None:
    """Refuse on all ranks what is wrong on any, with the message of the first of those. Collective."""
    if faults := [fault for fault in comm.allgather(None if holds else message) if fault]:
        raise InputError(faults[0])


def agreed(comm: MPI.Comm, name: str, values: ArrayLike, one_unit: bool = True) -> Array:
    """The first rank's values, once every other rank has the same but for round-off. Collective.

    Values in `one_unit` may each be off by the round-off of the largest.
    """
    own = np.asarray(values, dtype=float)
    if comm.size == 1:
        return own
    first = comm.bcast(own)
    slack = 1e-12 * one_unit * np.abs(first[np.isfinite(first)]).max(initial=0.0)
    require_everywhere(
        comm,
        own.shape == first.shape and np.allclose(own, first, rtol=1e-12, atol=slack, equal_nan=True),
        f"{name} differs between ranks 0 and {comm.rank}, which share this wall: give all ranks the same values "
        "(a sum or a mean needs comm.allreduce), or give a fem.Function on a mesh that they share",
    )
    return first


def require_alike(comm: MPI.Comm, name: str, description: Any) -> None:
    """Refuse a description or a form whose numbers are not the same on every rank. Collective."""
    if comm.size > 1:
        agreed(comm, name, list(_numbers(description)), one_unit=False)


def _numbers(value: Any) -> Iterator[float]:
    """Those that are written in a value. What a mesh distributes, or a Python function hides, is left out."""
    if isinstance(value, int | float | np.number):
        yield float(value)
    elif isinstance(value, ufl.Form | Expr):
        parts = [integral.integrand() for integral in value.integrals()] if isinstance(value, ufl.Form) else [value]
        yield from sorted(float(literal) for part in parts for literal in extract_type(part, RealValue))
    elif isinstance(value, list | tuple | np.ndarray | Mapping) or is_dataclass(value):
        items = {f.name: getattr(value, f.name) for f in fields(value)} if is_dataclass(value) else value
        for item in items.values() if isinstance(items, Mapping) else items:
            yield from _numbers(item)
