"""Calling the Kalman filter's loops in `kernels.c`."""

import ctypes
from pathlib import Path

import numpy as np

from fe_thermo.native import load

SOURCE = Path(__file__).with_name("kernels.c")


class Sizes(ctypes.Structure):
    """The numbers of states, noise inputs, readings and columns of the mean."""

    _fields_ = tuple((name, ctypes.c_long) for name in "nrpc")


def call(name: str, sizes: Sizes, first: int, second: int, *arrays: np.ndarray | None) -> None:
    """Run a kernel on two counts and on C-contiguous arrays, where None is a null pointer."""
    if not all(array is None or (array.flags.c_contiguous and array.itemsize == 8) for array in arrays):
        raise TypeError(f"{name} takes contiguous arrays of 64-bit numbers")
    pointers = (ctypes.c_void_p(None if array is None else array.ctypes.data) for array in arrays)
    getattr(load("the Kalman filter", SOURCE), name)(sizes, ctypes.c_long(first), ctypes.c_long(second), *pointers)
