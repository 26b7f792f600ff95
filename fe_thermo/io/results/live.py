"""The columns and the rows that a monitor writes."""

from collections.abc import Iterable, Sequence

from fe_thermo.inverse.result import Sample
from fe_thermo.io.results.writing import COLUMNS, FURTHER_COLUMNS, cell
from fe_thermo.physics.walls import Wall

WARNING_BITS = {
    "outliers": 1,
    "slips": 2,
    "frozen": 4,
    "misfit": 8,
    "lost": 16,
    "growth": 32,
    "confounded": 64,
    "unresolved": 128,
    "out-of-range": 256,
    "similar-waves": 512,
    "clock": 2048,
}
"""What each code adds to the column `warnings`, which is a number so that every cell of a row is one."""
FIRST_COLUMNS = ("time_s", *COLUMNS)
"""The columns of the first release."""
_ATTRIBUTES = COLUMNS | FURTHER_COLUMNS


def live_columns(wall: Wall) -> list[str]:
    """The headings of a monitor's output. This is the one place where the optional ones are chosen."""
    given = dict.fromkeys(["back_flux", "back_flux_std"], wall.back_face.flux == "unknown")
    return [*FIRST_COLUMNS, *(heading for heading, name in FURTHER_COLUMNS.items() if given.get(name)), "warnings"]


def live_row(sample: Sample, columns: Sequence[str]) -> str:
    """One line of the output, without its line end."""
    figures = (
        _warnings(sample.in_force) if heading == "warnings" else cell(getattr(sample, _ATTRIBUTES[heading]))
        for heading in columns[1:]
    )
    return ",".join([time_cell(sample.time), *figures])


def time_cell(time: float) -> str:
    """A time as the first cell of a row holds it."""
    return f"{time:.15g}"


def _warnings(codes: Iterable[str]) -> str:
    return str(sum(WARNING_BITS.get(code, 0) for code in set(codes)) or "")
