"""From rows of cells to columns of numbers."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import zip_longest

import numpy as np

from fe_thermo.errors import InputError
from fe_thermo.io.records.tables.cells import (
    decimal_mark,
    is_blank,
    is_word,
    not_a_number,
    proven_marks,
    split_number,
    to_float,
    unclear_mark,
)
from fe_thermo.io.records.tables.layout import TableLayout, is_label
from fe_thermo.io.records.tables.splitting import SPACES, Row
from fe_thermo.io.records.tables.table import Content, DataTable
from fe_thermo.io.records.tables.timestamps import is_timestamp
from fe_thermo.physics.arrays import Indices
from fe_thermo.readings.units import same_unit


def no_data(source: str) -> InputError:
    """The refusal of a file in which no numbers were found."""
    return InputError(f"{source} has no rows of numbers; it needs a header and below it one row for each sample")


def misshapen(row: Row, layout: TableLayout, separator: str) -> str | None:
    """Why the cells of a row cannot be matched to the names, if that is so."""
    if layout.overflows(row):
        hint = "decimal commas need another separator, such as ;" if separator == "," else "name every column"
        return f"it has {len(row)} cells under {len(layout.names)} names; {hint}"
    if separator == SPACES and len(row) < len(layout.names):
        return (
            f"it has {len(row)} cells under {len(layout.names)} names, and spaces do not show which belong together; "
            "write NaN for a missing reading, and put quotes round a name that holds a space"
        )
    return None


def table_of_rows(
    source: str,
    layout: TableLayout,
    rows: Iterable[tuple[int, Row]],
    separator: str,
    decimal: str | None,
    missing: Collection[str],
) -> DataTable:
    """The table of the numbered rows below a header."""
    data: list[Row] = []
    lines: list[int] = []
    for line, row in rows:
        if layout.is_remark(row):
            if data and layout.is_other_header(row):
                raise InputError(f"{source}, line {line}: the names or units change here; split the file at this line")
        elif data or not is_label(row, layout.keys):
            data.append(row)
            lines.append(line)
    while data and is_label(data[-1], layout.keys):  # Totals and closing remarks.
        del data[-1], lines[-1]
    if not data:
        raise no_data(source)
    for line, row in zip(lines, data, strict=True):
        if fault := misshapen(row, layout, separator):
            raise InputError(f"{source}, line {line}: {fault}")
    width = len(layout.names)
    columns: list[Sequence[str]] = list(zip_longest(*(row[:width] for row in data), fillvalue=""))
    columns += [[""] * len(data)] * (width - len(columns))
    reader = _ColumnReader(source, columns, lines, separator, decimal, missing)
    found = [
        (name, *reader.read(name, unit, cells))
        for name, unit, cells in zip(layout.names, layout.units, columns, strict=True)
        if name is not None and (any(cells) or not name.startswith("column "))
    ]
    return assemble(source, layout, found, np.array(lines))


def assemble(
    source: str, layout: TableLayout, found: list[tuple[str, str | None, Content]], lines: Indices
) -> DataTable:
    """The table of the columns that were read, with a count of samples turned into times."""
    name, unit, counts = found[0]
    if layout.axis and isinstance(counts, np.ndarray):
        found[0] = name, unit, layout.axis[0] + layout.axis[1] * counts
    return DataTable.of(source, found, lines)


class _ColumnReader:
    """Reads each column with what the whole file shows about its decimal mark."""

    def __init__(
        self,
        source: str,
        columns: Sequence[Sequence[str]],
        lines: Sequence[int],
        separator: str,
        decimal: str | None,
        missing: Collection[str],
    ) -> None:
        self.source, self.lines, self.separator, self.decimal, self.missing = source, lines, separator, decimal, missing
        some = (cell for cells in columns for cell in cells[:: 1 + len(cells) // 200])
        self.marks = proven_marks(number[0] for number in map(split_number, some) if number)

    def read(self, name: str, unit: str | None, cells: Sequence[str]) -> tuple[str | None, Content]:
        """The column's unit, which its cells may state, and its content."""
        usual = self.decimal or ("," if "," in self.marks else ".")
        if not re.search("[_,]" if usual == "." else "[_.]", "".join(cells)) and (self.decimal or len(self.marks) < 2):
            try:
                values = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
                return unit, np.where(np.isfinite(values), values, np.nan)
            except ValueError:
                pass
        some = [cell for cell in cells[:: 1 + len(cells) // 50] if cell]
        if 2 * sum(map(is_timestamp, some)) > sum(not is_word(cell) for cell in some):
            return unit, list(cells)
        numbers = list(map(split_number, cells))
        text = "" if any(numbers) else next((cell for cell in cells if not self._is_blank(cell)), "")
        if text and not text[0].isdigit():
            return unit, f"{self.source}: column {name!r} holds text such as {text[:40]!r}, not numbers"
        mark = self.decimal or decimal_mark([n[0] for n in numbers if n], self.marks, self.separator)
        unit = unit or next((number[1] for number in numbers if number and number[1]), None)
        values = np.full(len(cells), np.nan)
        for i, (cell, number) in enumerate(zip(cells, numbers, strict=True)):
            if number is None:
                if not (self._is_blank(cell) or is_word(cell)):
                    return unit, not_a_number(self._place(i), name, cell)
            elif number[1] and unit and not same_unit(number[1], unit):
                return unit, f"{self._place(i)}: {cell!r} is not in {unit!r}; write column {name!r} in one unit"
            else:
                try:
                    values[i] = to_float(number[0], mark)
                except ValueError:
                    return unit, unclear_mark(self._place(i), name, cell)
        return unit, values

    def _is_blank(self, cell: str) -> bool:
        return is_blank(cell) or cell.lower() in self.missing

    def _place(self, index: int) -> str:
        return f"{self.source}, line {self.lines[index]}"
