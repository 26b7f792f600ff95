"""Readings at the end of a thermocouple's range, which a logger writes for an open or saturated input."""

from collections.abc import Sequence

import numpy as np

from fe_thermo.physics.arrays import Array

NEIGHBOURS = 5
"""The number of readings on each side against which one at the end of a range is judged."""

# The ends in °C of the ranges of types B, C, E, J, K, N, R, S and T. The round ones are also likely set points.
_ODD_ENDS = (-270.0, -210.0, 1372.0, 1768.0, 1768.1, 1820.0, 2315.0)
_ROUND_ENDS = (-200.0, -50.0, 400.0, 1000.0, 1200.0, 1300.0, 1370.0)
_LEAST_JUMP = 100.0  # K


def _spellings(ends: Sequence[float]) -> frozenset[int]:
    """The ends in mK above 0 °C, also as they come back from a logger that rounds them in °F or K."""
    scales = ((1.0, 0.0), (1.8, 32.0), (1.0, 273.15))
    return frozenset(
        round(1000 * (round(gain * end + zero, digits) - zero) / gain)
        for end in ends
        for gain, zero in scales
        for digits in (0, 1, 2)
    )


_ODD = _spellings(_ODD_ENDS)
_ENDS = _ODD | _spellings(_ROUND_ENDS)


def is_off_scale(reading: float, neighbours: Sequence[float]) -> bool:
    """Whether a temperature in °C is the end of a range and no reading, to judge by the sound readings around it."""
    key = round(1000 * reading)
    if key not in _ENDS:
        return False
    low, high = min(neighbours, default=np.inf), max(neighbours, default=-np.inf)
    if key in _ODD:  # A sensor that reads on both sides of it has another range.
        return not low < reading < high
    # A set point is approached, or stands among other set points, which do not waver.
    return low < high and max(low - reading, reading - high) > max(_LEAST_JUMP, 10 * (high - low))


def without_off_scale(readings: Array) -> Array:
    """A series of temperatures in °C, with NaN for those that are off the scale."""
    at_end = np.isin(np.round(1000 * readings), [*_ENDS])
    sound, suspects = np.flatnonzero(np.isfinite(readings) & ~at_end), np.flatnonzero(at_end)
    kept = readings.copy()
    for index, place in zip(suspects, np.searchsorted(sound, suspects), strict=True):
        neighbours = readings[sound[max(0, place - NEIGHBOURS) : place + NEIGHBOURS]]
        if is_off_scale(readings[index], neighbours.tolist()):
            kept[index] = np.nan
    return kept
