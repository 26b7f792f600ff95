"""Tables in National Instruments' TDMS files."""

import io
from itertools import pairwise
from typing import Any

import numpy as np

from fe_thermo.errors import InputError
from fe_thermo.io.records.tables.layout import is_time_name
from fe_thermo.io.records.tables.limits import require_within_limits
from fe_thermo.io.records.tables.rows import no_data
from fe_thermo.io.records.tables.table import Content, DataTable, common_times, spread
from fe_thermo.physics.arrays import Array
from fe_thermo.readings.columns import fold, listing, split_heading


def read_tdms(data: bytes, source: str, group: str | None) -> DataTable:
    """The channels of the named group, of the only group, or of all groups if each channel states its own timing."""
    from nptdms import TdmsFile

    try:
        with TdmsFile.open(io.BytesIO(data)) as file:
            groups = {g.name: filled for g in file.groups() if (filled := [c for c in g.channels() if len(c)])}
            if not groups:
                raise no_data(source)
            chosen = [name for name in groups if group is None or fold(name) == fold(group)]
            channels = [channel for name in chosen for channel in groups[name]]
            timed = all(_has_timing(channel) for channel in channels)
            if not chosen or (len(chosen) > 1 and not timed):
                raise InputError(f"{source} has the groups {listing(groups)}; choose one with the key `sheet`")
            length = max(map(len, channels))
            require_within_limits(source, rows=length, columns=len(channels), cells=length * len(channels))
            found = [_column(channel, length, source) for channel in channels]
            if any(is_time_name(name) or isinstance(content, list) for name, _, content in found) and len(chosen) == 1:
                return DataTable.of(source, found, np.arange(length) + 1)
            return _on_implied_times(source, channels, found)
    except InputError:
        raise
    except Exception as error:  # npTDMS meets a damaged file with errors of many kinds.
        raise InputError(f"{source} is not a readable TDMS file ({error}); export it again") from error


def _has_timing(channel: Any) -> bool:
    return bool(channel.properties.get("wf_increment", 0) > 0)


def _column(channel: Any, length: int, source: str) -> tuple[str, str | None, Content]:
    name, unit = split_heading(channel.name)
    unit = unit or channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription") or None
    values = channel[:]
    if values.dtype.kind == "M":
        return name, None, [*map(str, np.datetime_as_string(values, timezone="UTC")), *[""] * (length - len(values))]
    if values.dtype.kind not in "iufb":
        return name, unit, f"{source}: channel {name!r} does not hold numbers"
    return name, unit, spread(np.where(np.isfinite(values), values, np.nan), np.arange(len(values)), length)


def _on_implied_times(source: str, channels: list[Any], found: list[tuple[str, str | None, Content]]) -> DataTable:
    timed = [i for i, channel in enumerate(channels) if _has_timing(channel)]
    if not timed:
        return DataTable.of(source, found, np.arange(max(map(len, channels))) + 1)
    times, places = common_times(_waveform_times([channels[i] for i in timed]))
    require_within_limits(source, rows=len(times), cells=len(times) * len(timed))
    where = dict(zip(timed, places, strict=True))
    columns: list[tuple[str, str | None, Content]] = [("time", "s", times)]
    for i, (name, unit, content) in enumerate(found):
        if i in where and isinstance(content, np.ndarray):
            columns.append((name, unit, spread(content[: len(where[i])], where[i], len(times))))
        else:
            columns.append((name, unit, f"{source}: channel {name!r} is not a waveform, so it has no times"))
    return DataTable.of(source, columns, np.arange(len(times)) + 1)


def _waveform_times(channels: list[Any]) -> list[Array]:
    """Channels that ran together are aligned by their start times. Those that follow each other are traces."""
    clocks = [
        c.properties.get("wf_start_offset", 0.0) + c.properties["wf_increment"] * np.arange(len(c)) for c in channels
    ]
    starts = [channel.properties.get("wf_start_time") for channel in channels]
    if not all(isinstance(start, np.datetime64) for start in starts):
        return clocks
    aligned = [t + (start - min(starts)) / np.timedelta64(1, "s") for t, start in zip(clocks, starts, strict=True)]
    in_order = sorted(aligned, key=lambda times: times[0])
    return clocks if all(a[-1] < b[0] for a, b in pairwise(in_order)) else aligned
