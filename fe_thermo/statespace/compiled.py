"""Compiling `kernels.c` on first use, with the C compiler that DOLFINx needs in any case."""

import ctypes
import hashlib
import os
import platform
import subprocess
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from fe_thermo.requirements import RequirementError, c_compiler

SOURCE = Path(__file__).with_name("kernels.c")
FLAGS = ("-O3", "-shared", "-fPIC", "-fno-math-errno")


class Sizes(ctypes.Structure):
    """The numbers of states, noise inputs, readings and columns of the mean."""

    _fields_ = tuple((name, ctypes.c_long) for name in "nrpc")


def call(name: str, sizes: Sizes, first: int, second: int, *arrays: np.ndarray | None) -> None:
    """Run a kernel on two counts and on C-contiguous arrays, where None is a null pointer."""
    if not all(array is None or (array.flags.c_contiguous and array.itemsize == 8) for array in arrays):
        raise TypeError(f"{name} takes contiguous arrays of 64-bit numbers")
    pointers = (ctypes.c_void_p(None if array is None else array.ctypes.data) for array in arrays)
    getattr(_library(), name)(sizes, ctypes.c_long(first), ctypes.c_long(second), *pointers)


@cache
def _library() -> ctypes.CDLL:
    """Load the kernels from the user's cache, or build them there. Ranks may do so at the same time."""
    key = hashlib.sha256(SOURCE.read_bytes() + repr((c_compiler(), FLAGS, _processor())).encode()).hexdigest()
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fe-thermo")
        cached = folder / f"kernels-{key[:16]}.so"
        with suppress(OSError):
            return ctypes.CDLL(str(cached))
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            return ctypes.CDLL(str(_build(Path(scratch)).replace(cached)))
    with tempfile.TemporaryDirectory() as scratch:  # the cache cannot be written
        return ctypes.CDLL(str(_build(Path(scratch))))


def _build(folder: Path) -> Path:
    library = folder / "kernels.so"
    for tuning in (["-march=native"], []):
        command = [*c_compiler(), *FLAGS, *tuning, str(SOURCE), "-o", str(library), "-lm"]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        if not run.returncode:
            return library
    raise RequirementError(f"the Kalman filter did not compile: name GCC or Clang in the variable CC\n{run.stderr}")


def _processor() -> str:
    """What a library built for this processor depends on. The nodes of a cluster may differ and share one cache."""
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), platform.machine())
    return platform.machine()
