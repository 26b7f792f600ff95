"""The unit that a column's heading states, wherever in the heading it stands."""

import re
from collections.abc import Collection, Mapping

from fe_thermo.errors import InputError
from fe_thermo.readings.units import Conversion, common_conversion, is_unit, si_unit

_BRACKETED = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|<([^<>]*)>|\{([^{}]*)\})")
# A degree sign that passed through the wrong code page is one of the marks after the true ones.
_DEGREES = re.compile(
    r"(?:(?:[°º˚*?\ufffdø∞¡]|(?<![a-z])deg(?:rees?)?)[ ._]?([CFK])|(℃|℉|celsius|fahrenheit|kelvin))(?![a-z]|\s?/)",
    re.IGNORECASE,
)
_SET_APART = re.compile(r"\[([^\[\]]+)\]|\(([^()]+)\)|, ?([^\s,()\[\]]{2,})(?= ?[(\[,#])")
_ONLY_A_UNIT = re.compile(r"(milli|micro)?seconds?|millis|micros", re.IGNORECASE)
_CHOICES = {
    "temperature": ("degC", "degF", "K"),
    "time": ("s", "ms", "us", "ns"),
    "length": ("m", "mm", "in"),
    "flux": ("W/m2", "kW/m2", "W/cm2"),
}


def split_heading(heading: str) -> tuple[str, str | None]:
    """The name and unit in "tof [us]" or "tof (us)". "T (back)" and "T[1]" are names without a unit."""
    heading = " ".join(heading.split())
    if len(heading) < 200 and (match := _BRACKETED.fullmatch(heading)) and match[1]:
        unit = match[match.lastindex or 0].strip()
        if is_unit(unit) or (match[2] is not None and not unit.isdigit()):
            return match[1], unit or None
    return heading, None


def unit_in_name(name: str, quantity: str, names: Collection[str] = ()) -> tuple[str, str | None]:
    """The stem and unit of a name that ends in a unit of the quantity, as "time_s", "tof / us" or "millis" do."""
    for gap in re.finditer(r"(?<=[^\s_,/])(?:\s+in\s+|[\s_,/]+)", name[:200]):
        stem, unit = name[: gap.start()], re.sub(r"_(?=c?m2$)", "/", name[gap.end() :])
        if not common_conversion(unit, quantity):
            continue
        if len(unit) == 1 and unit.isascii() and quantity == "temperature" and "/" not in gap[0]:
            # "T_F" may be the front face, "TC K" a type of thermocouple, and "Temp_C" the one after "Temp_B".
            in_series = any(other[:-1] == name[:-1] and other[-1].upper() not in "CKF" for other in names)
            if in_series or not re.search(r"temp|^t_.", stem, re.IGNORECASE):
                continue
        return stem, unit
    # Beside a column of minutes, "Second" is only the last part of the time.
    if quantity == "time" and _ONLY_A_UNIT.fullmatch(name) and not {"min", "minute"} & {*map(str.lower, names)}:
        return name, name
    return name, None


def unit_inside(name: str, quantity: str) -> tuple[str, str | None]:
    """The stem and unit of a name that has an unmistakable unit anywhere, as "Temp, °F (probe 2)" has."""
    name = name[:200]
    found = [(match, match[match.lastindex or 0]) for match in _SET_APART.finditer(name)]
    found = [(match, unit) for match, unit in found if common_conversion(unit, quantity) and unit.upper() != "K"]
    if quantity == "temperature":
        found = [(match, match[2] or f"°{match[1].upper()}") for match in _DEGREES.finditer(name)] or found
    if len({common_conversion(unit, quantity) for _, unit in found}) != 1:
        return name, None
    match, unit = found[0]
    return name[: match.start()].rstrip(" ,_([") or name, unit


def stated_unit(name: str, units: Mapping[str, str | None], quantity: str) -> str | None:
    """The unit that the file gives a column beyond doubt, so that no key may contradict it."""
    if name not in units:
        return None
    own = units[name] or ""
    if len(own) > 1 and is_unit(own):
        return own
    inside = unit_inside(own, quantity)[1] or unit_inside(name, quantity)[1]
    return inside or own or None  # In "Temp °F (C)", C names the sensor.


def column_unit(name: str, units: Mapping[str, str | None], quantity: str) -> str | None:
    """The unit that the file states for a column, or failing that the one in which its name ends."""
    return stated_unit(name, units, quantity) or unit_in_name(name, quantity, units)[1]


def unit_choices(quantity: str) -> str:
    """The usual units of a quantity, for a message. It offers several, since a single one would be copied."""
    *others, last = (f'"{unit}"' for unit in _CHOICES.get(quantity, [si_unit(quantity)]))
    return f"{', '.join(others)} or {last}" if others else last


def axis_conversion(label: str, place: str) -> Conversion:
    """The conversion to s of a waveform's axis that is labelled "ms" or "Time (ms)". With no unit it is in s."""
    name, unit = split_heading(label)
    if not unit and name.lower() in ("", "time"):
        return Conversion()
    if found := common_conversion(unit or name, "time"):
        return found
    raise InputError(f"{place} is recorded against {label[:40]!r}, which is no unit of time; export it against time")
