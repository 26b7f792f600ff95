"""Tables in .xlsx workbooks. Cells are spelled as text and then read as those of any other table."""

import io
import warnings
import zipfile
from collections.abc import Collection
from datetime import timedelta
from typing import Any

from fe_thermo.errors import InputError
from fe_thermo.io.records.tables.delimited import spread_sample
from fe_thermo.io.records.tables.instruments import recognise_layout
from fe_thermo.io.records.tables.limits import require_within_limits
from fe_thermo.io.records.tables.rows import no_data, table_of_rows
from fe_thermo.io.records.tables.splitting import Row
from fe_thermo.io.records.tables.table import DataTable
from fe_thermo.readings.columns import fold, listing


def read_workbook(
    data: bytes, source: str, sheet: str | None, decimal: str | None, missing: Collection[str]
) -> DataTable:
    """The table on the named sheet, or on the only one that has a table. Formulas give their saved values."""
    found = {}
    for title, rows in _sheets(data, source, sheet, decimal).items():
        if layout := recognise_layout(rows, spread_sample([row for row in rows if any(row)])):
            found[title] = layout, rows
    if len(found) > 1:  # A sheet of settings has no header above two columns of numbers.
        found = {title: (lay, rows) for title, (lay, rows) in found.items() if lay.header and lay.keys[1:]} or found
    if not found:
        raise no_data(source)
    if len(found) > 1:
        raise InputError(f"{source} has tables on the sheets {listing(found)}; choose one with the key `sheet`")
    ((layout, rows),) = found.values()
    return table_of_rows(source, layout, enumerate(rows[layout.first :], layout.first + 1), "\t", decimal, missing)


def _sheets(data: bytes, source: str, wanted: str | None, decimal: str | None) -> dict[str, list[Row]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            require_within_limits(f"{source}, unpacked,", bytes=sum(part.file_size for part in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions, which hold no readings.
            sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
            chosen = [s for s in sheets if (fold(s.title) == fold(wanted) if wanted else s.sheet_state == "visible")]
            if wanted and not chosen:
                raise InputError(f"{source} has no `sheet` {wanted!r}; it has {listing(s.title for s in sheets)}")
            return {sheet.title: _rows(sheet, source, decimal) for sheet in chosen}
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in the zip, XML or spreadsheet layer, each in its own way.
        raise InputError(f"{source} is not a readable .xlsx workbook ({error}); save it again, or as CSV") from error


def _rows(sheet: Any, source: str, decimal: str | None) -> list[Row]:
    sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    rows, cells = [], 0
    for values in sheet.iter_rows(values_only=True):
        rows.append([_spelled(value, decimal) for value in values] or [""])
        cells += len(values)
        require_within_limits(source, rows=len(rows), cells=cells)
    return rows


def _spelled(value: object, decimal: str | None) -> str:
    if isinstance(value, float):  # With an exponent, 26.035 cannot be taken for 26 thousand.
        return f"{value:.16e}".replace(".", decimal or ".")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value).strip()
