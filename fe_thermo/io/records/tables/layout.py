"""Finding the names, the units and the first row of data among the rows at the top of a table."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from fe_thermo.io.records.tables.cells import is_blank, is_value, is_word
from fe_thermo.io.records.tables.splitting import Row, is_comment
from fe_thermo.readings.columns import fold, split_heading, unit_in_name
from fe_thermo.readings.units import is_unit

type Numbered = tuple[int, Row]

MAX_TITLE_ROWS = 1000
_DIGITS_AND_MARKS = re.compile(r"-?\d[-+\d.,:/ TZ]*")
_TIME_NAME = re.compile(
    r"(elapsed|rel\.?|relative|abs\.?|absolute|test|run|scan|sample|log|local|utc|unix|epoch)?time(stamp|elapsed)?"
    r"|elapsed|date(/|&|-|and)?time|x-?(axis|value)|seconds?|(uhr)?zeit|zeitstempel|temps|tiempo|tempo|tijd|время|时间|時間"
)


@dataclass(frozen=True)
class TableLayout:
    """Where a table's data are and what they are called.

    Attributes:
        names: For each position in a row; None where it holds no column.
        units: For each position, or None.
        first: The index of the first row that may hold data.
        keys: The positions that hold numbers or times in a typical row.
        header: The rows that gave the names and units, which a restarted logger writes again.
        axis: The start and step in s, if the first column counts samples.
    """

    names: Sequence[str | None]
    units: Sequence[str | None]
    first: int
    keys: Sequence[int]
    header: Sequence[Row] = ()
    axis: tuple[float, float] | None = None

    def is_remark(self, row: Row) -> bool:
        """Whether a row below the header is something other than data: blank, a comment, or the header again."""
        if is_comment(row) and self.names[0] is not None:
            return True
        lead = row[self.keys[0]] if self.keys[0] < len(row) else ""
        if _DIGITS_AND_MARKS.fullmatch(lead) or is_value(lead):
            return False
        values = sum(is_value(cell) for cell, name in zip(row, self.names, strict=False) if name is not None)
        return values == 0 or row in self.header or (values == 1 and is_label(row, self.keys))

    def is_other_header(self, row: Row) -> bool:
        """Whether a remark is a header that moves the columns or changes their units."""
        if not self.header or is_comment(row) or [*filter(None, row)] in ([*filter(None, own)] for own in self.header):
            return False
        known = {fold(name) for name in self.names if name}
        named = sum(fold(split_heading(cell)[0]) in known for cell in row)
        return named >= 2 or (len(row) > 1 and _is_unit_row(row, self.keys))

    def overflows(self, row: Row) -> bool:
        """Whether a row has a number too many, as when a comma is both separator and decimal mark."""
        width = len(self.names)
        if not self.header or len(row) <= width or not row[width]:
            return False
        return is_value(row[width if width - 1 in self.keys else width - 1])


def is_time_name(name: str) -> bool:
    """Whether a column's name says that it is the time."""
    return any(_TIME_NAME.fullmatch(fold(spelling)) for spelling in (name, unit_in_name(name, "time")[0]))


def is_label(row: Row, keys: Sequence[int]) -> bool:
    """Whether a row has text where data has numbers. Names after the first may be numbers, as in "x-axis,1,2"."""
    cells = [row[i] for i in keys if i < len(row)]
    if not cells or is_comment(row):
        return True
    return (is_word(cells[0]) and not is_blank(cells[0])) or not any(map(is_value, cells))


def find_layout(rows: Iterable[Row], sample: Sequence[Row]) -> TableLayout | None:
    """The layout of a table, from its rows in order and a sample that is mostly data. None if it has no data."""
    keys = _typical_positions(sample)
    if not keys:
        return None
    above: list[Row] = []
    fallback, layout, labelled = None, None, False
    for index, row in enumerate(islice(rows, MAX_TITLE_ROWS)):
        if is_label(row, keys):
            labelled = True
        else:
            layout, labelled = _below_header(above, keys) if labelled else layout, False
            values = sum(is_value(row[i]) for i in keys if i < len(row))
            if layout and (values >= min(2, len(keys))) and 2 * values >= len(keys):
                return layout
            if layout and not (fallback and fallback.header):
                fallback = layout
            elif fallback is None and 2 * values > len(keys):
                width = max(len(row), *map(len, sample))
                fallback = TableLayout([f"column {i + 1}" for i in range(width)], [None] * width, index, keys)
        above.append(row)
    return fallback


def _typical_positions(sample: Sequence[Row]) -> tuple[int, ...]:
    """Data rows outweigh rows of settings such as "Record Length,1000": they hold more numbers, and start with one."""
    counts = Counter(tuple(i for i, cell in enumerate(row) if is_value(cell)) for row in sample if not is_comment(row))
    counts.pop((), None)
    return max(counts, key=lambda keys: counts[keys] * len(keys) * (4 if keys[0] == 0 else 1), default=())


def _below_header(above: Sequence[Row], keys: Sequence[int]) -> TableLayout | None:
    """The layout if the rows `above` a row of data end in a header, with or without a comment mark."""
    plain: list[Numbered] = []
    commented: list[Numbered] = []
    for index, row in enumerate(above):
        if any(row) and not is_value(row[0]) and is_label(row, keys):
            (commented if is_comment(row) else plain).append((index, _uncommented(row, keys)))
    for labels in (plain[-6:], commented[-6:]):
        if found := _header_among(labels, keys):
            (index, headings), (last, unit_row) = found
            names, units = read_headings(headings, unit_row)
            return TableLayout(names, units, last + 1, [i for i in keys if i < len(names)], [above[index], above[last]])
    return None


def _header_among(labels: Sequence[Numbered], keys: Sequence[int]) -> tuple[Numbered, Numbered] | None:
    """The row of names, and the row of units or an empty one. Group names may stand above, and other notes below."""
    candidates = [(i, row) for i, row in labels if _could_name(row, keys)]
    if not candidates:
        return None
    timed = [(i, row) for i, row in candidates if _names_the_time(row)]
    if len(timed) > 1 and _is_unit_row(timed[-1][1], keys):  # As "Date&Time,degC,degC" below "Time,CH1,CH2".
        timed.pop()
    top = (timed[-1] if timed else candidates[0])[0]
    unit_row = next(((i, row) for i, row in labels if i > top and _is_unit_row(row, keys)), None)
    index, headings = [(i, row) for i, row in timed or candidates if unit_row is None or i < unit_row[0]][-1]
    if len(headings) > keys[-1]:  # A column of numbers under an empty heading is still a column.
        headings = [cell or f"column {i + 1}" * (i == keys[-1]) for i, cell in enumerate(headings)]
    return (index, headings), unit_row or (index, [])


def _uncommented(row: Row, keys: Sequence[int]) -> Row:
    if not is_comment(row):
        return row
    first = row[0].lstrip("#%/ ")
    return [first, *row[1:]] if first or len(row) <= keys[-1] + 1 else row[1:]


def _could_name(row: Row, keys: Sequence[int]) -> bool:
    cells = [row[i] for i in keys if i < len(row) and any(map(str.isalnum, row[i]))]
    numbers_only_after_word = not any(map(is_value, cells)) or (is_word(cells[0]) and not cells[0].endswith(":"))
    return len(cells) >= min(2, len(keys)) and 2 * len(cells) >= len(keys) and numbers_only_after_word


def _names_the_time(row: Row) -> bool:
    named = any(is_time_name(split_heading(cell)[0]) and not is_unit(cell) for cell in row[:20])
    return named and not any(map(is_value, row))


def _is_unit_row(row: Row, keys: Sequence[int]) -> bool:
    cells = [cell for i in keys if i < len(row) and not is_blank(cell := row[i])]
    units = sum(is_unit(cell) or (cell[0] + cell[-1] == "[]") for cell in cells)
    return units > 0 and 2 * units >= len(cells) and not any(map(is_value, cells))


def read_headings(headings: Row, unit_row: Row) -> tuple[list[str | None], list[str | None]]:
    """Names and units from a header and the row of units below it. A unit in the header comes first."""
    names: list[str | None] = []
    units: list[str | None] = []
    width = max((i + 1 for i, heading in enumerate(headings) if heading), default=0)
    for i, heading in enumerate(headings[:width]):
        name, unit = split_heading(re.sub(r"^'(?=[-+=@])", "", heading))
        below = unit_row[i] if i < len(unit_row) else ""
        below = below[1:-1].strip() if below[:1] + below[-1:] in ("[]", "()") else below
        names.append(name or f"column {i + 1}")
        units.append(unit or (below if below == "%" or not is_blank(below) else None))
    return names, units
