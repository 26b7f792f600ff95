"""Reading single rows, in the way that a header and the first row below it settle."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from fe_thermo.errors import InputError
from fe_thermo.io.records.tables.cells import (
    decimal_mark,
    is_blank,
    is_word,
    not_a_number,
    proven_marks,
    split_missing,
    split_number,
    to_float,
    unclear_mark,
)
from fe_thermo.io.records.tables.clock import join_date_and_time, not_a_timestamp, read_clock
from fe_thermo.io.records.tables.layout import TableLayout, is_time_name
from fe_thermo.io.records.tables.rows import misshapen, table_of_rows
from fe_thermo.io.records.tables.splitting import Row
from fe_thermo.io.records.tables.table import numbered
from fe_thermo.io.records.tables.timestamps import SECOND, parse_timestamp
from fe_thermo.readings.columns import OVERLOAD, Channel, settle_unit
from fe_thermo.readings.units import Conversion, same_unit


class BadLineError(InputError):
    """One line cannot be used. Report it and go on with the next."""


@dataclass(frozen=True)
class Request:
    """What to read: the arguments of `RecordStream` that bear on a single row."""

    source: str
    columns: Mapping[str, tuple[str, str | None]]
    time: str | None
    time_unit: str | None
    date_order: str | None
    decimal: str | None
    missing: Iterable[float | str]

    def bad_line(self, line: int, fault: str) -> BadLineError:
        """The refusal of one line."""
        return BadLineError(f"{self.source}, line {line}: {fault}")


@dataclass
class _Column:
    """Where a column is in a row, and how its numbers are written. The first number to have a decimal mark sets it."""

    name: str
    position: int
    unit: str | None
    mark: str | None


class RowReader:
    """Reads the first row as a table of its own, so that columns, units and times are found as in a whole file.

    Attributes:
        clock: Of that table, which holds the calendar and the origin of timestamps.
        marks: The decimal marks that the numbers so far have proved.
    """

    def __init__(self, request: Request, layout: TableLayout, separator: str, first_row: Row, line: int) -> None:
        self.layout, self.separator, self.first_row = layout, separator, first_row
        self._request = request
        self._codes, self._words = split_missing(request.missing)
        names = numbered([name or "" for name in layout.names])
        # Text in this one row does not make a column of text.
        row = ["" if is_word(cell) or cell.lower() in self._words else cell for cell in first_row]
        if layout.header and (fault := misshapen(row, layout, separator)):
            raise request.bad_line(line, fault)
        numbers = [number[0] for number in map(split_number, row) if number]
        self.marks = proven_marks(numbers)
        trial_mark = request.decimal or ("," if any("," in number for number in numbers) else ".")
        table = table_of_rows(request.source, layout, [(line, row)], separator, trial_mark, self._words)

        def column(name: str) -> _Column:
            position = names.index(name) if name in names else layout.names.index(name)
            return _Column(name, position, table.units.get(name), request.decimal)

        self._channels = {}
        for wanted, (quantity, unit) in request.columns.items():
            name = table.find(wanted, quantity)
            if name not in table.columns:
                raise (BadLineError if name in names else InputError)(table.unreadable[name])
            self._channels[wanted] = column(name), Channel.of(name, table.units, quantity, unit, request.source)
        self._width = 1 + max([layout.keys[-1], *(found.position for found, _ in self._channels.values())])
        self._require_shape(row, line)
        numeric = [name for name, values in table.columns.items() if math.isfinite(values[0])]
        times = [name for name in names if name == request.time or is_time_name(name)]
        if times and not any(name in table.timestamps or name in numeric for name in times):
            raise request.bad_line(line, f"it has no time that can be read in column {times[0]!r}")
        self.clock = read_clock(
            table, time=request.time, time_unit=request.time_unit, date_order=request.date_order, need_date=True
        )
        self._time = [column(name) for name in self.clock.columns]
        self._width = max(self._width, *(found.position + 1 for found in self._time))
        if layout.axis:
            self._to_seconds = Conversion(times=layout.axis[1], shift=layout.axis[0] / layout.axis[1])
        elif not self.clock.calendar:
            name = self._time[0].name
            self._to_seconds = settle_unit(name, table.units, "time", request.time_unit, request.source, "time_unit")

    def time(self, row: Row, line: int, previous: int) -> tuple[float, int]:
        """A row's time in s, and the moment of its timestamp, which is `previous` for the next row."""
        self._require_shape(row, line)
        if self.clock.calendar:
            written = join_date_and_time([row[column.position] for column in self._time])
            moment = self.clock.calendar.count(parse_timestamp(written), previous)
            if moment is None:
                raise self._request.bad_line(line, not_a_timestamp(written))
            return (moment - self.clock.origin) / SECOND, moment
        number = self._number(self._time[0], row, line)
        if not abs(number) < OVERLOAD:
            raise self._request.bad_line(line, "it has no time")
        return self._to_seconds(number), 0

    def readings(self, row: Row, line: int) -> dict[str, float]:
        """The readings in SI of a row whose time has been read."""
        readings = {}
        for wanted, (column, channel) in self._channels.items():
            number = self._number(column, row, line)
            readings[wanted] = math.nan if number in self._codes else channel.reading(number)
        return readings

    def _require_shape(self, row: Row, line: int) -> None:
        fault = "it is cut short" if len(row) < self._width else misshapen(row, self.layout, self.separator)
        if fault:
            raise self._request.bad_line(line, fault)

    def _number(self, column: _Column, row: Row, line: int) -> float:
        cell = row[column.position]
        plain = cell.isdigit() if column.mark is None else (("," if column.mark == "." else ".") not in cell)
        if plain and "_" not in cell:
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        place = f"{self._request.source}, line {line}"
        number = split_number(cell)
        if number is None:
            if is_word(cell) or is_blank(cell) or cell.lower() in self._words:
                return math.nan
            raise BadLineError(not_a_number(place, column.name, cell))
        digits, unit = number
        if unit and column.unit and not same_unit(unit, column.unit):
            raise self._request.bad_line(line, f"{cell!r} is not in {column.unit!r}")
        if column.mark is None and ("." in digits or "," in digits):
            self.marks = self.marks or proven_marks([digits])
            if len(self.marks | proven_marks([digits])) < 2:
                column.mark = decimal_mark([digits], self.marks, self.separator)
        try:
            return to_float(digits, column.mark)
        except ValueError:
            raise BadLineError(unclear_mark(place, column.name, cell)) from None
