"""Compound units as engineers type them, such as Btu/hr-ft2-F and J/g-C.

All that follows the first slash divides, a hyphen multiplies, and F, R and C are degrees of difference. Pint reads each
of these in another way. A unit counts only if its dimensions are those of the quantity.
"""

import re
import unicodedata

type Dimensions = tuple[int, ...]
"""The powers of mass, length, time and temperature."""

INCH, FOOT, POUND, YEAR = 0.0254, 0.3048, 0.45359237, 365.25 * 86400
BTU = 1055.05585262
"""In J, by the International Table."""

_FACTORS: dict[Dimensions, dict[str, float]] = {
    (0, 0, 0, 0): {"ppm": 1e-6},
    (1, 0, 0, 0): {"kg": 1.0, "g": 1e-3, "lb lbs lbm": POUND},
    (0, 1, 0, 0): {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
    | {"ft foot feet": FOOT, "in inch inches": INCH, "mil mils thou": 1e-3 * INCH, "uin": 1e-6 * INCH},
    (0, 0, 1, 0): {"s sec": 1.0, "us usec": 1e-6, "ns": 1e-9, "ps": 1e-12, "min": 60.0, "h hr hour": 3600.0}
    | {"day": 86400.0, "y yr year": YEAR},
    (0, 0, 0, 1): {"k c °k °c": 1.0, "f r °f °r": 5 / 9},
    (1, 2, -2, 0): {"j": 1.0, "kj": 1e3, "btu": BTU, "kbtu": 1e3 * BTU},
    (1, 2, -3, 0): {"w": 1.0, "kw": 1e3, "btuh": BTU / 3600},
    (0, 2, 0, 0): {"sqft": FOOT**2, "sqin": INCH**2},
    (0, 3, 0, 0): {"cuft": FOOT**3, "cuin": INCH**3},
    (1, -3, 0, 0): {"pcf": POUND / FOOT**3},
    (0, 1, -1, 0): {"fps": FOOT, "mpy": 1e-3 * INCH / YEAR, "ipy": INCH / YEAR},
}
_ATOMS = {
    name: (size, dimensions)
    for dimensions, sizes in _FACTORS.items()
    for names, size in sizes.items()
    for name in names.split()
}
_ATOM = re.compile(rf"({'|'.join(sorted(_ATOMS, key=len, reverse=True))})(?:\^?(-?[1-3]))?|(/)|[ *·⋅._-]")
_DOUBTFUL = re.compile(r"m(btu|w|j)|/[^(]*\([^)]*/|\)\^?-?\d")
"""A prefix that may be milli, a thousand or mega; a ratio within a divisor; a power of a bracket."""

DIMENSIONS: dict[str, Dimensions] = {
    "flux": (1, 0, -3, 0),
    "time per kelvin": (0, 0, 1, -1),
    "velocity": (0, 1, -1, 0),
    "wear rate": (0, 1, -1, 0),
    "velocity slope": (0, 1, -1, -1),
    "density": (1, -3, 0, 0),
    "specific heat": (0, 2, -2, -1),
    "conductivity": (1, 1, -3, -1),
    "heat transfer": (1, 0, -3, -1),
    "contact resistance": (-1, 0, 3, 1),
    "expansion": (0, 0, 0, -1),
}


def compound_size(unit: str, quantity: str) -> float | None:
    """The size in SI of a compound unit of this quantity, or None if the text is not one."""
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", unit[:80].strip())).lower().replace("\u03bc", "u")
    text = re.sub(r"deg(rees?)?[ ._]?|° ", "°", re.sub("[−–‐]", "-", text)).replace("**", "^")  # noqa: RUF001
    text = re.sub(r"\b(sq|cu)[ .]+", r"\1", re.sub(r"^1 ?/|\bper\b", "/", text))
    if quantity not in DIMENSIONS or _DOUBTFUL.search(text):
        return None
    text = re.sub(r"[()\s]", " ", text)
    if _ATOM.sub("", text):
        return None
    size, total, sign = 1.0, [0, 0, 0, 0], 1
    for name, power, slash in _ATOM.findall(text):
        sign = -1 if slash else sign
        if name:
            factor, dimensions = _ATOMS[name]
            exponent = sign * int(power or 1)
            size *= factor**exponent
            total = [so_far + exponent * own for so_far, own in zip(total, dimensions, strict=True)]
    return size if tuple(total) == DIMENSIONS[quantity] else None
