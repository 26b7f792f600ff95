"""What is uncertain about the inputs."""

from dataclasses import dataclass, fields

from fe_thermo.physics.checks import require_positive


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """Standard uncertainties of the inputs. Each is one error, shared by all layers or sensors that it concerns.

    Attributes:
        velocity: Of the velocity at 20 °C, as a fraction.
        velocity_slope: Of the change of velocity with temperature, as a fraction.
        delay: Of the probe delay, in s.
        initial_temperature: In K.
        conductivity: As a fraction.
        specific_heat: As a fraction.
        density: As a fraction.
        thermocouple_position: Of the depth below the back face, in m.
    """

    velocity: float = 0.0
    velocity_slope: float = 0.0
    delay: float = 0.0
    initial_temperature: float = 0.0
    conductivity: float = 0.0
    specific_heat: float = 0.0
    density: float = 0.0
    thermocouple_position: float = 0.0

    def __post_init__(self) -> None:
        for entry in fields(self):
            require_positive(f"the uncertainty of {entry.name}", getattr(self, entry.name), or_zero=True)
