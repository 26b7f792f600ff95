"""Times between the samples at which the flux is free too, where a straight line from sample to sample will not do."""

from dataclasses import replace

import numpy as np

from fe_thermo.geometry.resolution import typical_interval
from fe_thermo.physics.arrays import Array, Indices
from fe_thermo.readings.record import Record

GAP = 30
"""An interval this many times the typical one is a gap."""


def with_empty_rows(record: Record, parts: int = 1) -> tuple[Record, Indices]:
    """The record with each interval cut into equal parts and each gap filled, and the places of its own rows.

    In a gap the rows draw apart from both ends, since the readings tell most about the times next to them.
    """
    times = np.asarray(record.times, dtype=float)
    if len(times) < 2:
        return record, np.arange(len(times))
    spans, usual = np.diff(times), typical_interval(times)
    added = [(times[:-1, None] + np.outer(spans, np.arange(1, parts) / parts))[spans <= GAP * usual].ravel()]
    for k in np.flatnonzero(spans > GAP * usual):
        offsets = np.geomspace(usual, 0.4 * spans[k], 8)
        added += [times[k] + offsets, times[k + 1] - offsets]
    grid = np.unique(np.concatenate([times, *added]))
    rows = np.searchsorted(grid, times)
    if len(grid) == len(times):
        return record, rows
    columns = {name: np.full(len(grid), np.nan) for name in record.columns}
    for name, column in columns.items():
        column[rows] = record.columns[name]
    return replace(record, times=grid, columns=columns), rows


def silences(times: Array, read: np.ndarray) -> Array:
    """For each time, the length of the stretch without readings that leads up to it or past it."""
    marks = np.unique(np.concatenate([times[[0, -1]], times[read]]))
    return np.diff(marks)[np.maximum(np.searchsorted(marks, times) - 1, 0)]
