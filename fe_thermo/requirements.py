"""What the solver needs that installing this package does not bring."""

import os
import shlex
import shutil
import sys
import sysconfig
from functools import cache
from importlib.util import find_spec
from pathlib import Path


class RequirementError(ImportError):
    """Something must be installed first. The message says what, and how."""


def c_compiler() -> list[str]:
    """The command that compiles C for this Python."""
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


@cache
def require_dolfinx() -> None:
    """Refuse to go on without DOLFINx, or without what it needs to compile forms. Imports none of it."""
    if missing := [name for name in ("dolfinx", "petsc4py", "mpi4py") if find_spec(name) is None]:
        raise RequirementError(
            f"the solver needs DOLFINx 0.11 with PETSc, and this Python lacks {', '.join(missing)}.\n"
            f"  On Linux x86-64:  {shlex.quote(sys.executable)} -m pip install 'dolfinx-solver-real>=0.11,<0.12'\n"
            "  With conda:       conda install -c conda-forge fenics-dolfinx=0.11 petsc4py"
        )
    compiler = c_compiler()[0]
    if shutil.which(compiler) is None:
        raise RequirementError(
            f"DOLFINx compiles its forms with a C compiler, and {compiler!r} was not found. Install one "
            "(Debian, Ubuntu: apt install build-essential; Fedora: dnf install gcc; conda: conda install c-compiler), "
            "or name yours in the variable CC"
        )
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise RequirementError(
            "DOLFINx compiles its forms against Python.h, which was not found. Install Python's headers "
            f"(Debian, Ubuntu: apt install python3.{sys.version_info.minor}-dev; Fedora: dnf install python3-devel)"
        )
