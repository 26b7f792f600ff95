"""The known histories on the unknowns' grid, and the noise of those that are measured."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fe_thermo.inverse.identifiability import FEWEST_READINGS, require_readings
from fe_thermo.inverse.noise import assess
from fe_thermo.inverse.screening import spikes
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.walls import Driver
from fe_thermo.readings.record import Record


class Known(NamedTuple):
    """A driver at each node.

    Attributes:
        values: Linear between the readings.
        std: The error of each value, as if it were independent of the others.
        spikes: The times of the readings that were left out.
    """

    values: Array
    std: Array
    spikes: Sequence[float] = ()


def known_history(driver: Driver, record: Record, times: Array, smooth: bool) -> Known:
    """A driver at these times. One that is `smooth`, as a wall's temperature is, loses its spikes.

    Across a gap of n readings the straight line may miss by a share of its rise all the way. That counts as noise
    whose mean over the gap is that large.
    """
    if not isinstance(driver.value, str):
        return Known(np.full(len(times), float(driver.value)), np.zeros(len(times)))
    column = require_readings(record, driver.value, driver.quantity, driver.unit, fewest=1)
    read, values = record.times[np.isfinite(column)], column[np.isfinite(column)]
    if driver.quantity != "temperature" or len(values) < FEWEST_READINGS:
        return Known(np.interp(times, read, values), np.zeros(len(times)))
    noise = assess(read, values, driver.quantity)
    wild = spikes(read, values, noise.level) if smooth else np.empty(0, dtype=int)
    left_out, read, values = read[wild], np.delete(read, wild), np.delete(values, wild)
    noise = assess(read, values, driver.quantity) if len(wild) else noise
    after = np.searchsorted(read, times).clip(1, len(read) - 1)
    missing = np.maximum(np.rint(np.diff(read) / noise.interval) - 1, 0)[after - 1] * ~np.isin(times, read)
    variance = noise.level**2 + missing * (np.diff(values)[after - 1] / 8) ** 2
    return Known(np.interp(times, read, values), np.sqrt(variance), left_out.tolist())
