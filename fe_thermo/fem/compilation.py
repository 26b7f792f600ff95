"""Compiling UFL forms through FFCx's cache."""

import ufl
from dolfinx import fem

from fe_thermo.errors import SolverError
from fe_thermo.native import for_this_processor

VECTORISING = (
    *("-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"),
    *("-ffinite-math-only", "-fno-signed-zeros", "-fassociative-math"),
)
"""The kernels are most of the cost of a nonlinear 1D wall. These flags let the compiler inline a table's hinges and
take a cell's quadrature points together, which halves that cost."""


def compile_form(form: ufl.Form, vectorise: bool = False) -> fem.Form:
    """A form that can be assembled. Collective over its mesh's ranks."""
    options: dict[str, object] = {"timeout": 120}  # ranks that each solve a 1D wall wait for the one that compiles
    if vectorise:
        options["cffi_extra_compile_args"] = [*VECTORISING, *for_this_processor()]
    try:
        return fem.form(form, jit_options=options)
    except TimeoutError as error:
        raise SolverError(f"an interrupted compilation has left a file in the FEniCSx cache. {error}") from error
