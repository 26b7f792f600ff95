"""Calling the Kalman filter's loops in `kernels.c`."""

import ctypes
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fe_thermo.native import load

SOURCE = Path(__file__).with_name("kernels.c")
_Buffer = ctypes.c_char * 0


class Sizes(ctypes.Structure):
    """The numbers of states, noise inputs, readings and columns of the mean."""

    _fields_ = tuple((name, ctypes.c_long) for name in "nrpc")


def call(name: str, sizes: Sizes, counts: Sequence[int], *arrays: np.ndarray | None) -> None:
    """Run a kernel on some counts and on C-contiguous arrays of 64-bit numbers, where None is a null pointer."""
    if any(array is not None and array.itemsize != 8 for array in arrays):
        raise TypeError(f"{name} takes arrays of 64-bit numbers")
    pointers = [None if array is None else _Buffer.from_buffer(array) for array in arrays]  # which checks contiguity
    getattr(load("the Kalman filter", SOURCE), name)(sizes, (ctypes.c_long * len(counts))(*counts), *pointers)
