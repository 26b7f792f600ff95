"""A-scans from oscilloscope exports, NumPy arrays and TDMS files, one trace at a time."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fe_thermo.errors import InputError
from fe_thermo.io.atomic import PathLike
from fe_thermo.io.records.tables import DataTable, read_table
from fe_thermo.io.records.tables.clock import time_columns
from fe_thermo.io.records.tables.layout import is_time_name
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.checks import require_positive
from fe_thermo.readings.columns import OVERLOAD, find_column, listing, settle_unit
from fe_thermo.ultrasound.pulse import LONGEST_TRACE, SHORTEST_TRACE, AScan

SUFFIXES = (".csv", ".txt", ".tsv", ".dat", ".lvm", ".xlsx", ".npy", ".tdms")
"""Of the files that are taken from a folder."""
SLOWEST_RATE = 1e4
BYTES_MAPPED = 2**24


@dataclass(frozen=True)
class _Request:
    """What the user said about one file. `alone` is whether it is the only one."""

    path: Path
    column: str | None
    sample_rate: float | None
    alone: bool

    def scan(self, samples: Array, rate: float | None, start: float = 0.0, time: float | None = None) -> AScan:
        """A trace, at the rate that the file states or else the user."""
        given = self.sample_rate
        if given and rate and abs(given / rate - 1) > 0.01:
            raise InputError(f"{self.path} is sampled at {rate:.6g} Hz, not {given:.6g} Hz: leave out --sample-rate")
        if not (rate := given or rate):
            raise InputError(f"{self.path} does not state its sample rate: give it, as in --sample-rate 100MHz")
        if rate < SLOWEST_RATE:
            raise InputError(
                f"{self.path}: a sample rate of {rate:.6g} Hz is too slow for ultrasound. Check that this is an "
                "A-scan, and give a rate with its unit, as in --sample-rate 100MHz"
            )
        if samples.dtype.kind == "f" and not samples.max(initial=0.0) - samples.min(initial=0.0) < OVERLOAD:
            samples = np.where(np.abs(samples) < OVERLOAD, samples, np.nan)
        try:
            return AScan(samples, rate, start, time)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def choose(self, names: Sequence[str]) -> Sequence[str]:
        """The columns or channels that hold traces."""
        if self.column is not None:
            return [find_column(self.column, names, str(self.path))]
        if not names:
            raise InputError(f"{self.path} holds no samples: export the trace with its voltages")
        if len(names) > 1 and not self.alone:
            raise InputError(f"{self.path} has the channels {listing(names)}: choose one with --column")
        return names


def read_ascans(
    paths: PathLike | Sequence[PathLike], /, *, column: str | None = None, sample_rate: float | None = None
) -> Iterator[AScan]:
    """The traces in some files or folders, read as they are asked for.

    A table holds a trace in each column, a .npy file one in each row, and a TDMS file one in each channel, or in each
    segment of a channel.

    Args:
        paths: In the order in which the traces were taken. Names are counted as people do, 9 before 10.
        column: The column or channel to read. Left out, all those of a single file make a series.
        sample_rate: In Hz, for files that do not state it.
    """
    require_positive("the sample rate", sample_rate)
    files = trace_files(paths)
    for path in files:
        reader = {".npy": _from_array, ".tdms": _from_tdms}.get(path.suffix.lower(), _from_table)
        yield from reader(_Request(path, column, sample_rate, len(files) == 1))


def trace_files(paths: PathLike | Sequence[PathLike]) -> list[Path]:
    """The files, with folders opened. A list in a shell's order, which puts 10 before 9, is put in numerical order."""
    given = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    names = [str(path) for path in given]
    if names in (sorted(names), sorted(names, key=lambda name: re.sub(r"[\W_]", "", name).lower())):
        given = _in_numerical_order(given) if len({re.sub(r"\d+", "", name) for name in names}) == 1 else given
    files = []
    for path in given:
        if path.is_dir():
            inside = [p for p in path.iterdir() if p.suffix.lower() in SUFFIXES and not p.name.startswith(".")]
            if not inside:
                raise InputError(f"{path} holds no files of traces ({', '.join(SUFFIXES)})")
            files += _in_numerical_order(inside)
        elif path.exists():
            files.append(path)
        else:
            raise InputError(f"{path} does not exist")
    return files


def _in_numerical_order(paths: list[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(30), str(path)))


def _from_array(request: _Request) -> Iterator[AScan]:
    def mapped() -> Any:
        try:
            return np.lib.format.open_memmap(request.path, mode="r")  # This reads no pickles.
        except Exception as error:  # NumPy's header parser lets through errors of many kinds.
            raise InputError(
                f"{request.path} is not a .npy array of numbers ({error}): save it with numpy.save"
            ) from None

    array = mapped()
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"{request.path} holds {array.dtype} of shape {array.shape}: save real numbers, one trace a row"
        )
    count, length = np.atleast_2d(array).shape
    if not SHORTEST_TRACE <= length <= LONGEST_TRACE:
        raise InputError(
            f"{request.path} has rows of {length:,} samples: save one trace a row, "
            f"of {SHORTEST_TRACE} to {LONGEST_TRACE:,} samples"
        )
    rows = max(1, BYTES_MAPPED // (length * array.itemsize))
    for first in range(0, count, rows):  # Mapping anew lets go of the pages that have been read.
        for samples in np.atleast_2d(np.asarray(mapped()))[first : first + rows]:
            yield request.scan(samples.astype(float), None)


def _from_table(request: _Request) -> Iterator[AScan]:
    table = read_table(request.path)
    clock, rate, start = _time_axis(table, request.sample_rate)
    if request.column is not None and (name := table.find(request.column)) in table.unreadable:
        raise InputError(table.unreadable[name])
    for name in request.choose([name for name in table.names if name != clock and not _is_counter(table, name)]):
        yield request.scan(table.columns[name], rate, start)


def _is_counter(table: DataTable, name: str) -> bool:
    return len(table.lines) > 1 and bool((np.diff(table.columns[name]) == 1).all())


def _time_axis(table: DataTable, given_rate: float | None) -> tuple[str | None, float | None, float]:
    """The time column, and the rate and start of the straight line through it, which averages out its rounding."""
    name = None
    try:
        name = time_columns(table, None)[-1]
        times = settle_unit(name, table.units, "time", None, table.source)(table.columns[name])
    except (InputError, KeyError):
        if given_rate:
            first = next(iter(table.names), None)
            rising = first is not None and (np.diff(table.columns[first]) >= 0).all()
            return name or (first if rising else None), None, 0.0
        raise InputError(
            f'{table.source} has no time column with a unit: head it "time [s]" or "time [us]", or give the rate, '
            "as in --sample-rate 100MHz"
        ) from None
    rows = np.flatnonzero(np.isfinite(times))
    if rows.size < 2:
        return name, None, 0.0
    start, step = np.polynomial.polynomial.polyfit(rows, times[rows], 1)
    errors = np.abs(times[rows] - start - step * rows)
    if step > 0 and errors.max() < 0.3 * step:
        return name, 1 / step, start
    if given_rate:
        return name, None, times[rows[0]]
    raise InputError(
        f"{table.source}, line {table.lines[rows[errors.argmax()]]}: the times are not evenly spaced. Export one whole "
        "trace; if they are only rounded, give --sample-rate"
    )


def _from_tdms(request: _Request) -> Iterator[AScan]:
    from nptdms import TdmsFile

    try:
        with request.path.open("rb") as stream, TdmsFile.open(stream) as file:
            groups = [[c for c in group.channels() if len(c) and c.dtype.kind in "iuf"] for group in file.groups()]
            channels = [channel for group in groups for channel in group if not is_time_name(channel.name)]
            names = list(dict.fromkeys(channel.name for channel in channels))
            chosen = set(request.choose(names))
            channels = [channel for channel in channels if channel.name in chosen]
            if len(chosen) > 1 and (len(chosen) < len(channels) or _trace_length(channels[0]) < len(channels[0])):
                raise InputError(f"{request.path} has a series in each of {listing(names)}: choose one with --column")
            for channel in channels:
                yield from _from_channel(request, channel)
    except InputError:
        raise
    except Exception as error:  # npTDMS meets a damaged file with errors of many kinds.
        raise InputError(f"{request.path} is not a readable TDMS file ({error}): export it again") from error


def _trace_length(channel: Any) -> int:
    """A channel that was written a trace at a time is a whole number of times as long as its first part."""
    length = int(channel.properties.get("wf_samples", 0))
    if length < SHORTEST_TRACE:
        length = len(next(channel.data_chunks()))
    return length if length >= SHORTEST_TRACE and len(channel) % length == 0 else len(channel)


def _from_channel(request: _Request, channel: Any) -> Iterator[AScan]:
    step, start = (float(channel.properties.get(key, 0.0)) for key in ("wf_increment", "wf_start_offset"))
    rate = None if step in (0.0, 1.0) else 1 / step  # LabVIEW writes a step of 1 where it knows none.
    length, stamp = _trace_length(channel), channel.properties.get("wf_start_time")
    if length > LONGEST_TRACE:
        raise InputError(f"{request.path}: channel {channel.name!r} is too long for one trace: write one a segment")
    time = None
    if length == len(channel) and isinstance(stamp, np.datetime64):
        time = float((stamp - np.datetime64("2020-01-01")) / np.timedelta64(1, "s"))
    for first in range(0, len(channel), length):
        yield request.scan(channel.read_data(first, length).astype(float), rate, start, time)
