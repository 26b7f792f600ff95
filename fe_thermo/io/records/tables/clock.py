"""Finding a table's time column and making seconds of it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_thermo.errors import InputError
from fe_thermo.io.records.tables.cells import is_blank, is_word
from fe_thermo.io.records.tables.layout import is_time_name
from fe_thermo.io.records.tables.table import DataTable
from fe_thermo.io.records.tables.timestamps import (
    DATE_ORDERS,
    DAY,
    HOUR,
    SECOND,
    Timestamp,
    midnight,
    next_on_clock,
    parse_timestamp,
)
from fe_thermo.physics.arrays import Array, Indices
from fe_thermo.physics.checks import require_choice
from fe_thermo.readings.columns import OVERLOAD, fold, listing, settle_unit, unit_in_name
from fe_thermo.readings.units import common_conversion, conversion


@dataclass(frozen=True)
class Calendar:
    """How one column of timestamps is counted in ns.

    Attributes:
        order: Of day, month and year.
        period: After which a clock with no date starts again, or 0 if the timestamps have dates.
        minutes_first: Whether 12:30 is minutes and seconds.
        zoned: Whether the timestamps state their zone.
    """

    order: str
    period: int
    minutes_first: bool
    zoned: bool

    def count(self, stamp: Timestamp | None, previous: int | None) -> int | None:
        """The moment of a timestamp, or None if it is not one of this calendar's."""
        if stamp is None or bool(stamp.date) == bool(self.period):
            return None
        if stamp.date:
            day = midnight(stamp.date, self.order)
            return None if day is None or (stamp.zoned != self.zoned) else day + stamp.nanoseconds
        moment = stamp.nanoseconds // 60 if self.minutes_first and not stamp.period else stamp.nanoseconds
        return moment if previous is None else next_on_clock(moment, previous, self.period)


@dataclass(frozen=True, eq=False)
class Clock:
    """The times of a table's rows.

    Attributes:
        times: In s and strictly rising: elapsed times as written, timestamps from the first.
        rows: The rows that they belong to. Left out are rows written twice and closing rows with no time.
        columns: The names of the columns that gave them.
        calendar: How timestamps were counted. None for elapsed times.
        origin: The moment of the first timestamp by that calendar.
    """

    times: Array
    rows: Indices
    columns: Sequence[str]
    calendar: Calendar | None = None
    origin: int = 0


def read_clock(
    table: DataTable,
    *,
    time: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    need_date: bool = False,
) -> Clock:
    """The times of a table, with the keywords of `read_record`.

    Dates that can be read in two ways pass if both give the same elapsed times, unless `need_date` is set.
    """
    columns = time_columns(table, time)
    name = columns[-1]
    if name in table.columns:
        written = np.where(np.abs(table.columns[name]) < OVERLOAD, table.columns[name], np.nan)
        times = settle_unit(name, table.units, "time", time_unit, table.source, "time_unit")(written)
        rows = _rising_rows(table, columns, times)
        return Clock(times[rows], rows, columns)
    cells = [join_date_and_time(parts) for parts in zip(*(table.timestamps[n] for n in columns), strict=True)]
    stamps = list(map(parse_timestamp, cells))
    calendar = find_calendar(table, cells, stamps, time_unit, date_order, need_date)
    times, origin, previous = np.full(len(cells), np.nan), None, None
    for i, stamp in enumerate(stamps):
        if (moment := calendar.count(stamp, previous)) is not None:
            origin, previous = moment if origin is None else origin, moment
            times[i] = (moment - origin) / SECOND
        elif not (is_word(cells[i]) or is_blank(cells[i])):
            raise InputError(f"{table.source}, line {table.lines[i]}: {not_a_timestamp(cells[i])}")
    rows = _rising_rows(table, columns, times)
    return Clock(times[rows], rows, columns, calendar, origin or 0)


def not_a_timestamp(cell: str) -> str:
    """The message for a cell that does not fit its column's calendar."""
    return f"{cell[:60]!r} is not a valid time in the form of the others; correct it, or check the key `date_order`"


def join_date_and_time(parts: Sequence[str]) -> str:
    """One timestamp from one cell, or from a date's cell and a time's. A spreadsheet gives a date the time 00:00:00."""
    return parts[0] if len(parts) == 1 else f"{parts[0].removesuffix(' 00:00:00')} {parts[1]}" if parts[1] else ""


def time_columns(table: DataTable, time: str | None) -> list[str]:
    """The name of the time column, after that of the date column if they are apart."""
    name = table.find(time) if time else _evident_time_column(table)
    if name in table.columns:
        return [name]
    if name not in table.timestamps:
        raise InputError(table.unreadable[name])
    dates, clocks = _dates_and_clocks(table)
    if len(dates) == 1 and name in clocks:
        return [dates[0], name]
    return [name, clocks[0]] if name in dates and len(clocks) == 1 else [name]


def _dates_and_clocks(table: DataTable) -> tuple[list[str], list[str]]:
    dates, clocks = [], []
    for name, cells in table.timestamps.items():
        stamps = [stamp for stamp in map(parse_timestamp, cells[:5] + cells[-5:]) if stamp]
        if not any(stamp.date for stamp in stamps):
            clocks.append(name)
        elif not any(stamp.nanoseconds for stamp in stamps):
            dates.append(name)
    return dates, clocks


def _evident_time_column(table: DataTable) -> str:
    def unit(name: str) -> str | None:
        return table.units[name] or unit_in_name(name, "time")[1]

    def in_time_unit(name: str, least: float = 0.0) -> bool:
        found = common_conversion(unit(name) or "", "time")
        return found is not None and found(1.0) >= least

    dates, clocks = _dates_and_clocks(table)
    stamped = [name for name in table.timestamps if not (clocks and name in dates)]
    named = [name for name in table.columns if is_time_name(name)]
    ranks = (
        [name for name in named if in_time_unit(name)],
        [name for name in table.columns if fold(unit_in_name(name, "time")[0]) in ("t", "x") and in_time_unit(name)],
        [name for name in stamped if is_time_name(name)],
        stamped,
        named,
        [name for name in table.unreadable if is_time_name(name)],
        [name for name in table.columns if name == "t" and not unit(name)],
        # Echo times are in a unit of time too, but are not logged in ms or more, nor named otherwise if in s.
        [name for name in table.columns if in_time_unit(name, 1e-3) and not re.search("tof|echo|flight", fold(name))],
    )
    candidates = next(filter(None, ranks), [])
    if len(candidates) != 1:
        found = f"several time columns, {listing(candidates)}" if candidates else "no evident time column"
        among = "" if candidates else f". Its columns are {listing({**table.columns, **table.unreadable})}"
        raise InputError(f"{table.source} has {found}; name the one to use with the key `time`{among}")
    return candidates[0]


def find_calendar(
    table: DataTable,
    cells: Sequence[str],
    stamps: Sequence[Timestamp | None],
    time_unit: str | None,
    date_order: str | None,
    need_date: bool,
) -> Calendar:
    """The one way in which the timestamps can be counted."""
    if date_order is not None:
        require_choice("`date_order`", date_order, DATE_ORDERS)
    index, first = next(((i, stamp) for i, stamp in enumerate(stamps) if stamp), (0, None))
    place = f"{table.source}, line {table.lines[index]}"
    if first is None:
        raise InputError(f"{place}: {not_a_timestamp(cells[0])}")
    if not first.date:
        period = max(stamp.period for stamp in stamps if stamp)
        if not period and time_unit is None:
            raise InputError(
                f"{place}: {cells[index]!r} may be hours:minutes or minutes:seconds; give the unit of its last part "
                'with the key `time_unit`: "min" or "s"'
            )
        period = period or (DAY if conversion(time_unit, "time")(1.0) >= 60 else HOUR)
        return Calendar("ymd", period, period == HOUR, first.zoned)
    dates = list(dict.fromkeys(stamp.date for stamp in stamps if stamp and stamp.date))
    orders = [date_order] if date_order else ["dmy"] if "." in first.date else DATE_ORDERS
    days = {order: [midnight(date, order) for date in dates] for order in orders}
    fewest_faults = min(found.count(None) for found in days.values())
    valid = {order: [*filter(None, found)] for order, found in days.items() if found.count(None) == fewest_faults}
    meanings = {tuple(day - (0 if need_date else found[0]) for day in found) for found in valid.values()}
    if len(meanings) > 1:
        choices = " or ".join(f'"{order}"' for order in valid)
        raise InputError(
            f"{place}: the order of day and month in {first.date!r} is in doubt; "
            f"give it with the key `date_order`: {choices}"
        )
    return Calendar(next(iter(valid)), 0, False, first.zoned)


def _rising_rows(table: DataTable, columns: Sequence[str], times: Array) -> Indices:
    """The rows to keep, or a refusal of the first whose time is missing or out of order."""
    name = columns[-1]
    readings = [values for other, values in table.columns.items() if other != name]
    rows = np.flatnonzero(np.isfinite(times))
    if not len(rows):
        raise InputError(f"{table.source}: column {name!r} holds no times; name the time column with the key `time`")
    for row in np.flatnonzero(np.isnan(times[: rows[-1]])):
        if any(np.isfinite(values[row]) for values in readings):
            raise InputError(
                f"{table.source}, line {table.lines[row]}: column {name!r} gives no time for these readings; "
                "fill it in or delete the line"
            )
    steps = np.diff(times[rows])
    if (steps > 0).all():
        return rows
    repeated = steps == 0
    for values in readings:
        before, after = values[rows[:-1]], values[rows[1:]]
        repeated &= (before == after) | (np.isnan(before) & np.isnan(after))
    if (faults := np.flatnonzero((steps <= 0) & ~repeated)).size:
        earlier, later = rows[faults[0] : faults[0] + 2]
        shown = [
            table.timestamps[name][i] if name in table.timestamps else f"{times[i]:.12g} s" for i in (later, earlier)
        ]
        remedy = "export the times with more digits" if steps[faults[0]] == 0 else "sort the rows or correct the time"
        raise InputError(
            f"{table.source}, line {table.lines[later]}: times must rise, but {shown[0]} follows {shown[1]} "
            f"on line {table.lines[earlier]}; {remedy}"
        )
    return rows[np.concatenate([[True], ~repeated])]
