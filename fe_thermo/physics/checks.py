"""Checks on the numbers that describe a problem."""

import math
from collections.abc import Sequence

from fe_thermo.errors import InputError


def require_number(name: str, value: object) -> None:
    """Refuse a function or a UFL expression. UFL may never return from being asked for its value."""
    if callable(value):
        raise InputError(f"{name} must be a number here: for a field, a fem.Constant or a function, write a term")


def require_positive(name: str, value: float | None, *, or_zero: bool = False) -> None:
    """Refuse a value that is not finite and above zero. None stands for a value left out, and passes."""
    require_number(name, value)
    if value is not None and not (math.isfinite(value) and (value > 0 or (or_zero and value == 0))):
        raise InputError(f"{name} must be {'zero or ' if or_zero else ''}positive, not {value:g}")


def require_temperature(name: str, value: float) -> None:
    """Refuse a temperature at or below absolute zero."""
    require_number(name, value)
    if not (math.isfinite(value) and value > -273.15):
        raise InputError(f"{name} must be a temperature above -273.15 °C, not {value:g}")


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
