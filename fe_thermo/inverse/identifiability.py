"""Whether a set of sensors can determine the unknowns, and whether the problem is of a size that can be solved."""

from collections.abc import Sequence

import numpy as np

from fe_thermo.errors import InputError
from fe_thermo.fem.model import Model
from fe_thermo.inverse.options import Estimate
from fe_thermo.inverse.result import Notice
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.materials import COLD
from fe_thermo.physics.sensors import Echo, Sensor
from fe_thermo.physics.walls import Wall
from fe_thermo.ultrasound.gauge import warming

FEWEST_READINGS = 8
MOST_SAMPLES = 300_000
"""For a 1D wall. In 2D and 3D memory also grows with the square of the number of places that have sensors."""
MOST_PROBES = 100


def require_size(samples: int, wall: Wall, sensors: Sequence[Sensor], source: str) -> None:
    """Refuse a record too long, or an array too large, to fit in about 10 GB."""
    places = len({sensor.at for sensor in sensors})
    if places > MOST_PROBES:
        raise InputError(
            f"sensors in {places} places are more than the {MOST_PROBES} allowed: invert the wall in parts"
        )
    limit = MOST_SAMPLES if wall.dimension == 1 else 1_000_000 // max(places, 5) ** 2
    if samples > limit:
        raise InputError(
            f"{source} has {samples:,} samples, and the limit for this wall is {limit:,}: invert a time `window` of "
            "it, average it down, or follow it with `fe-thermo monitor`"
        )


def require_felt(model: Model, times: Array, source: str) -> None:
    """Refuse thermocouples that, within the record, feel less than a ten-thousandth of the heated face's warming."""
    ends, ambient = times[[0, -1]], np.full(2, COLD)
    cold, warm = (
        model.solve(ends, model.controls(2, flux, model.stated_thickness), ambient, COLD).outputs[1]
        for flux in (0, 100)
    )
    felt, face = np.split(warm - cold, [len(model.sensors)])
    if felt.max() < 1e-4 * face.max():
        raise InputError(
            f"{source} lasts {np.ptp(times):g} s, which is too short for heat to reach a thermocouple: check the unit "
            "of its times and each from_back, record for longer, or add an echo"
        )


def require_determined(wall: Wall, sensors: Sequence[Sensor], estimate: Estimate) -> list[Notice]:
    """Refuse sensors that cannot tell the unknowns apart; return a warning if they barely can."""
    echoes = [sensor for sensor in sensors if isinstance(sensor, Echo)]
    has_thermocouple = len(echoes) < len(sensors)
    responses = [warming(wall, echo) for echo in echoes]
    if wall.initial_temperature is None and not has_thermocouple:
        raise InputError("without a thermocouple the starting temperature is unknown: state initial_temperature")
    if estimate.thickness != "known" and not echoes:
        raise InputError(
            "thermocouples alone cannot determine the thickness, since a thicker wall under more flux reads much the "
            'same: add an echo, or set thickness = "known" under [estimate]'
        )
    if has_thermocouple:
        return []
    largest = max(map(abs, responses), default=0.0)
    if echoes and largest < 1e-9:
        raise InputError("the echo time does not change with temperature, so it cannot tell the flux: check the slope")
    if estimate.thickness == "known" or (estimate.thickness == "constant" and wall.initial_temperature != "steady"):
        return []
    contrast = np.ptp(responses) / largest
    unknown = "a changing thickness" if estimate.thickness == "changing" else "the thickness of a wall that starts hot"
    if len({echo.wave for echo in echoes}) < 2:
        raise InputError(
            f"one wave alone cannot tell {unknown} from the temperature, since both lengthen the echo time: add a "
            "thermocouple, or an echo of another wave"
        )
    alike = (
        f"the waves are too alike to separate thickness from temperature: their echo times' relative changes per "
        f"kelvin differ by only {100 * contrast:.2g} %"
    )
    if contrast < 0.005:
        raise InputError(f"{alike}. Add a thermocouple")
    return [Notice("similar-waves", f"{alike}, which magnifies every error. Add a thermocouple")] * int(contrast < 0.1)
