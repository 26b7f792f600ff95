"""What a layer is made of."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from fe_thermo.errors import InputError
from fe_thermo.physics.checks import require_positive
from fe_thermo.physics.laws import Law, Linear, Polynomial, Table

type Property = float | Table | Callable[..., Any]

THERMAL_PROPERTIES = ("density", "specific_heat", "conductivity")
STEFAN_BOLTZMANN = 5.670374419e-8
KELVIN = 273.15
HOTTEST = 4000.0
"""In °C, above the melting point of any wall."""
REFERENCE_TEMPERATURE = 20.0
"""The temperature, in °C, at which thicknesses are stated."""


@dataclass(frozen=True)
class Material:
    """Thermal and acoustic properties.

    A thermal property is a number, a `Table` against °C (or its rows), or a function `f(T)` or `f(T, x, t)` that
    builds a UFL expression from temperature, position and time.

    Attributes:
        density: kg/m³.
        specific_heat: J/(kg K).
        conductivity: W/(m K).
        velocity: The speed of sound in m/s against °C, by the name of the wave.
        expansion: Per K. Lengthens the echo path by 1 + expansion (T - 20 °C).
        valid_range: The temperatures between which the properties hold. Leaving it gives a warning.
    """

    density: Property
    specific_heat: Property
    conductivity: Property
    velocity: Mapping[str, Law] = field(default_factory=dict)
    expansion: float = 0.0
    valid_range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in THERMAL_PROPERTIES:
            value = getattr(self, name)
            if not isinstance(value, Real) and not callable(value):
                value = Table(value)
                object.__setattr__(self, name, value)
            if isinstance(value, Table):
                require_positive(name, value.values.min())
            elif not callable(value):
                require_positive(name, float(value))
        for wave, law in self.velocity.items():
            if not isinstance(law, Linear | Polynomial | Table):
                raise InputError(f"the velocity of {wave!r} must be a Linear, a Polynomial or a Table")
            lowest = law.values.min() if isinstance(law, Table) else law(np.array(REFERENCE_TEMPERATURE))
            require_positive(f"the velocity of {wave!r}", float(lowest))
        if not abs(self.expansion) < 1e-3:
            raise InputError(f"expansion is per K and about 1e-5 for metals, not {self.expansion:g}")

    def velocity_of(self, wave: str | None) -> Law:
        """The velocity law of a wave, or the only one if no wave is named."""
        if wave is None and len(self.velocity) == 1:
            return next(iter(self.velocity.values()))
        if wave is None or wave not in self.velocity:
            known = ", ".join(map(repr, self.velocity)) or "none"
            asked = "an echo names no wave" if wave is None else f"a layer has no velocity for the wave {wave!r}"
            raise InputError(f"{asked} (its velocities: {known}): give every layer velocity.WAVE for each echo's wave")
        return self.velocity[wave]

    def diffusivity(self, temperature: float) -> float:
        """The diffusivity k / (ρ c) in m²/s, at the origin and time zero if it varies with those."""
        density, specific_heat, conductivity = properties_at(self, temperature).values()
        return conductivity / (density * specific_heat)


def properties_at(material: Material, temperature: float, depth: float = 0.0, time: float = 0.0) -> dict[str, float]:
    """The thermal properties by name, where every coordinate is `depth`."""
    position = np.full(3, depth)
    return {name: float(evaluate(getattr(material, name), temperature, position, time)) for name in THERMAL_PROPERTIES}


def evaluate(value: Property, temperature: Any, position: Any, time: Any) -> Any:
    """A property at a temperature, position and time, passing a function as many of them as it takes."""
    if not callable(value):
        return value
    function: Callable[..., Any] = value
    parameters = inspect.signature(function).parameters.values()
    if sum(parameter.default is parameter.empty for parameter in parameters) == 3:
        return function(temperature, position, time)
    return function(temperature)
