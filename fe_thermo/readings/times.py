"""Times and durations as people say them, and as the dates of a record that has them."""

import math
from datetime import datetime, timedelta

from fe_thermo.physics.arrays import Array
from fe_thermo.readings.compound import YEAR

_UNITS = (
    ("years", YEAR, 2 * YEAR),
    ("days", 86400.0, 3 * 86400.0),
    ("h", 3600.0, 5 * 3600.0),
    ("min", 60.0, 3600.0),
    ("s", 1.0, 1.0),
    ("ms", 1e-3, 1e-3),
    ("µs", 1e-6, 0.0),
)
"""Each with its size in s, and the span from which it is used."""


def time_unit(span: float) -> tuple[str, float]:
    """The unit that suits a span of this many seconds, and its size."""
    return next((name, size) for name, size, least in _UNITS if (abs(span) or 1.0) >= least)


def time_in_words(time: float, times: Array | None = None, epoch: datetime | None = None, *, digits: int = 4) -> str:
    """A duration such as "45 days", or a moment of a record such as "12.5 min" or "2031-03-14 10:30".

    Args:
        time: In s.
        times: Those of the record of which this is a moment. It is then given closely enough to find its sample.
        epoch: The date and time at which the record's times are zero, if it has dates.
        digits: The significant digits of a duration.
    """
    if not math.isfinite(time):
        return "an unknown time"
    if times is None or len(times) < 2:
        if stamp := timestamp(epoch, time):
            return stamp.replace("T", " ")
        unit, size = time_unit(time)
        return f"{float(f'{time / size:.{digits}g}'):z.12g} {unit}"
    first, last = float(times[0]), float(times[-1])
    step = (last - first) / (len(times) - 1)
    if step >= 1e-3 and (moment := date_at(epoch, round(time, 3))):
        finest = "minutes" if step >= 600 else "seconds" if step >= 1 else "milliseconds"
        return moment.isoformat(" ", finest)
    # No other unit makes a count from long ago, such as a Unix time, easier to read.
    unit, size = ("s", 1.0) if abs(first) > 100 * (last - first) else time_unit(max(abs(time), min(last - first, 1.0)))
    decimals = max(math.ceil(math.log10(size / step) + 0.3), 0)
    return f"{round(time / size, decimals):z.15g} {unit}"


def date_at(epoch: datetime | None, time: float) -> datetime | None:
    """The date of a time in s. None if the record has no dates, or if no calendar reaches it."""
    try:
        return epoch and epoch + timedelta(seconds=time)
    except (OverflowError, ValueError):
        return None


def timestamp(epoch: datetime | None, time: float, finest: str = "auto") -> str:
    """That date in the form of ISO 8601, or empty."""
    moment = date_at(epoch, time)
    return moment.isoformat(timespec=finest) if moment else ""
