"""Finding the block of data among titles, settings and other tables.

The rows are cut into blocks, each a run of rows of values under its own header. The data are the block that outweighs
every other: by having times, by stating units, by its size and by coming last. If none does, the file is refused.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

from fe_thermo.errors import InputError
from fe_thermo.io.records.tables.cells import is_value
from fe_thermo.io.records.tables.header import read_header
from fe_thermo.io.records.tables.layout import Numbered, TableLayout, is_label
from fe_thermo.io.records.tables.limits import HEADER_LINES, late_header
from fe_thermo.io.records.tables.splitting import Row, is_comment
from fe_thermo.io.records.tables.timestamps import is_timestamp

_SAMPLE = 20
_CLEAR_LEAD = 10.0


@dataclass(frozen=True)
class Block:
    """A table that a file may hold.

    Attributes:
        layout: Its names and units.
        rows: Those of its rows that were examined.
        separator: The separator under which the lines fall into these rows.
    """

    layout: TableLayout
    rows: Sequence[Numbered]
    separator: str

    @property
    def span(self) -> range:
        """The indices from its first row to its last."""
        return range(self.rows[0][0], self.rows[-1][0] + 1)

    @property
    def weight(self) -> float:
        """How much it looks like a log. Times count most, since a table of settings has none."""
        layout, row = self.layout, self.rows[0][1]
        stamps = sum(is_timestamp(row[i]) for i in layout.keys if i < len(row))
        timed = max(stamps, 1) < len(layout.keys) and (layout.names_the_time or stamps > 0)
        kind = 10_000 if timed else 10 if layout.keys[0] == 0 else 1  # A setting starts with its name.
        return len(self.span) * len(layout.keys) * kind * (10 if any(layout.units) else 1)


def spread_sample[T](items: Sequence[T]) -> Sequence[T]:
    """About 20 items from all over a long sequence, or the whole of a short one."""
    return items[:: max(1, len(items) // _SAMPLE)]


def examined(count: int) -> list[int]:
    """The indices of the rows to examine: all that may hold a header, a sample of the rest, and the last few."""
    head = min(count, HEADER_LINES + _SAMPLE)
    return sorted({*range(head), *spread_sample(range(head, count)), *range(count)[-_SAMPLE:]})


def find_blocks(rows: Iterable[Numbered], separator: str, source: str) -> list[Block]:
    """The blocks among the rows, in their order."""
    rows = [(index, row) for index, row in rows if any(row)]
    found: list[tuple[list[Numbered], list[Numbered], TableLayout]] = []  # The rows above, the rows, and the layout.
    stop = 0
    for (has_values, _), group in groupby(rows, lambda numbered: _kind(numbered[1])):
        run = list(group)
        start, stop = stop, stop + len(run)
        if not has_values:
            continue
        keys = _typical_positions(run)
        top = start
        while top and is_label(rows[top - 1][1], keys):
            top -= 1
        above = rows[top : start + _first_full(run, keys)]
        layout = _layout(above, run, keys, separator, source)
        if found and top and rows[top - 1][0] >= found[-1][1][0][0] and _continues(found[-1][2], layout):
            found[-1][1].extend(run)
            continue
        while found and layout.header and found[-1][1][-1][0] >= _header_index(above, layout):
            del found[-1][1][-1]  # What looked like a row of values is part of this header, as "x-axis,1,2" is.
            if not found[-1][1]:
                del found[-1]
        found.append((above, run, layout))
    return [Block(_layout(a, run, _typical_positions(run), separator, source), run, separator) for a, run, _ in found]


def choose_block(blocks: Sequence[Block], source: str) -> Block | None:
    """The block of data, or None if there is no block. A lone row above another block is a setting."""
    last = max((block.span[-1] for block in blocks), default=0)
    blocks = [block for block in blocks if len(block.rows) > 1 or block.span[-1] == last]

    def weight(block: Block) -> float:
        return block.weight * (3 if block.span[-1] == last else 1)

    best = max(blocks, key=weight, default=None)
    if best is None:
        return None
    if best.layout.first > HEADER_LINES or best.span[0] >= HEADER_LINES + _SAMPLE:
        raise late_header(source)
    for other in blocks:
        apart = other.span[-1] < best.span[0] or best.span[-1] < other.span[0]
        if apart and _CLEAR_LEAD * weight(other) > weight(best):
            one, two = sorted((best.span[0] + 1, other.span[0] + 1))
            raise InputError(
                f"{source}: the rows from line {one} and those from line {two} could each be the data; "
                "delete the table that is not, or put # before each of its lines"
            )
    return best


def _kind(row: Row) -> tuple[bool, bool]:
    """Whether a row has values, and whether it starts with one."""
    return not is_comment(row) and any(map(is_value, row)), is_value(row[0])


def _typical_positions(rows: Sequence[Numbered]) -> tuple[int, ...]:
    """Where most of the values are. Rows that start with one outweigh closing rows such as "Mean,20.5"."""
    counts = Counter(tuple(i for i, cell in enumerate(row) if is_value(cell)) for _, row in spread_sample(rows))
    return max(counts, key=lambda keys: counts[keys] * len(keys) * (4 if keys[0] == 0 else 1))


def _first_full(rows: Sequence[Numbered], keys: Sequence[int]) -> int:
    """The place of the first row that has most of its values."""
    counts = (0 if is_label(row, keys) else sum(is_value(row[i]) for i in keys if i < len(row)) for _, row in rows)
    return next(i for i, count in enumerate(counts) if count >= max(min(2, len(keys)), len(keys) / 2))


def _layout(
    above: Sequence[Numbered], rows: Sequence[Numbered], keys: Sequence[int], separator: str, source: str
) -> TableLayout:
    """The layout that the header gives, or else one of numbered columns."""
    rows = rows[_first_full(rows, keys) :]
    if layout := read_header(above, [row for _, row in rows[:_SAMPLE]], keys, separator, source):
        return layout
    width = max(keys[-1] + 1, *(len(row) for _, row in spread_sample(rows)))
    return TableLayout([f"column {i + 1}" for i in range(width)], [None] * width, rows[0][0], keys)


def _header_index(above: Sequence[Numbered], layout: TableLayout) -> int:
    return max(index for index, row in above if row == layout.header[0] and index < layout.first)


def _continues(before: TableLayout, layout: TableLayout) -> bool:
    """Whether a run of rows goes on with the block before it, from which only remarks or a like header part it."""
    same_places = set(layout.keys) <= set(before.keys)
    if not layout.header:
        return bool(before.header) or same_places
    if any(before.repeats_header(row) for row in layout.header):
        return True
    if before.names_the_time and any(map(before.is_other_header, layout.header)):
        return True  # Reading the rows refuses this change of names or units, with its line.
    is_remark = any(map(is_value, layout.header[0])) or before.names_the_time or any(before.units)
    return same_places and is_remark and not (layout.names_the_time or any(layout.units))
