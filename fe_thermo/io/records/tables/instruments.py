"""The layouts of instruments whose files say more, or other things, than names and units above columns."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain, islice

from fe_thermo.io.records.tables.cells import is_value
from fe_thermo.io.records.tables.layout import TableLayout, find_layout, is_time_name, read_headings
from fe_thermo.io.records.tables.splitting import Row


def recognise_layout(rows: Iterable[Row], sample: Sequence[Row]) -> TableLayout | None:
    """As `find_layout`, for Campbell's, Rigol's and Tektronix's files too."""
    rows = iter(rows)
    head = list(islice(rows, 40))
    if not head:
        return None
    if head[0][0] == "TOA5":
        return _campbell(head)
    layout = _rigol(head) or _tektronix_beside(head) or find_layout(chain(head, rows), sample)
    return layout and _with_settings(layout, head[: layout.first])


def _campbell(head: list[Row]) -> TableLayout | None:
    """The station, the names, the units, and how each column was averaged."""
    if len(head) < 5 or not any(head[1]):
        return None
    names, units = read_headings(head[1], head[2])
    return TableLayout(names, units, 4, range(len(names)), head[:4])


def _rigol(head: list[Row]) -> TableLayout | None:
    """The first column counts samples. Two more headings, Start and Increment, have their values in the unit row."""
    headings = [cell.lower() for cell in head[0] if cell]
    if len(headings) < 4 or headings[-2:] != ["start", "increment"] or len(head) < 3:
        return None
    width = len(headings) - 2
    try:
        start, step = map(float, head[1][width : width + 2])
    except ValueError:
        return None
    names, units = read_headings(["time [s]", *head[0][1:width]], head[1])
    return TableLayout(names, units, 2, range(len(names)), head[:2], axis=(start, step))


def _tektronix_beside(head: list[Row]) -> TableLayout | None:
    """Each channel has three columns of settings, then its times and its samples, from the first row on."""
    starts = [
        i
        for i, cell in enumerate(head[0])
        if cell.lower() == "record length" and sum(map(is_value, head[0][i + 3 : i + 5])) == 2
    ]
    if not starts:
        return None
    names: list[str | None] = [None] * (starts[-1] + 5)
    units = names.copy()
    for number, i in enumerate(starts, 1):
        settings = {row[i].lower(): row[i + 1] for row in head if len(row) > i + 1}
        names[i + 3 : i + 5] = "time", settings.get("source") or f"CH{number}"
        units[i + 3 : i + 5] = settings.get("horizontal units") or "s", settings.get("vertical units") or None
    return TableLayout(names, units, 0, [i for i, name in enumerate(names) if name])


def _with_settings(layout: TableLayout, above: Sequence[Row]) -> TableLayout:
    """Take the units from an oscilloscope's block of settings above the data."""
    settings = {row[0].lower().rstrip(":"): row[1:] for row in above if len(row) > 1}
    horizontal = settings.get("horizontal units") or settings.get("x units")
    if not horizontal or not horizontal[0]:
        return layout
    vertical = settings.get("vertical units") or settings.get("y units") or []
    names, units = list(layout.names), list(layout.units)
    if not (names[0] and is_time_name(names[0])):  # No header: what was taken for one is a setting.
        names = ["time", *(f"CH{i}" for i in range(1, len(names)))]
        units = [None] * len(names)
    stated = [
        horizontal[0] if name and is_time_name(name) else (vertical[i - 1] if i <= len(vertical) else None)
        for i, name in enumerate(names)
    ]
    return replace(layout, names=names, units=[own or new or None for own, new in zip(units, stated, strict=True)])
