"""Choose, for a whole series at once, which extremum of each correlation is the echo time.

The envelope tells the cycle and the carrier gives the precision. Diffraction and damping set the two apart by an
offset that may be a good part of a cycle, but that changes slowly. So the offset is followed through the series, and
each trace's own envelope then picks its cycle, however far the echo has moved since the trace before.
"""

import numpy as np
from scipy import ndimage

from fe_thermo.physics.arrays import Array, Mask
from fe_thermo.ultrasound.delay import HALF_CYCLES

NEIGHBOURS = 15
DECISIVE = 0.1
"""An envelope whose deviation is under this part of a cycle picks the wrong one less than once in a million."""
DIFFRACTION = 0.07
"""The usual offset, in cycles, that diffraction and the couplant put between envelope and carrier."""
ODDS = 1e3
"""The odds on one polarity against the other from which it is taken for certain."""


def choose_cycles(extrema: Array, envelope: Array, period: Array, envelope_std: Array) -> tuple[Array, Mask, Mask]:
    """The delay in each trace, and whether its cycle is in doubt, and whether its polarity is.

    With a mean offset of x cycles from the nearest crest or trough, and a Gaussian prior of variance σ² on it, the
    log odds against the next one are ((½ − |x|)² − x²) / 2σ² = (¼ − |x|) / 2σ².

    Args:
        extrema: A row for each trace, as in `Match`.
        envelope: The delay between the envelopes.
        period: The length of a cycle.
        envelope_std: The standard deviation of `envelope`.
    """
    weights = 1 / ((envelope_std / period) ** 2 + 0.02**2)
    phase = 2 * np.pi * (extrema[:, HALF_CYCLES == 0][:, 0] - envelope) / period
    phasors = np.exp(1j * phase) * weights
    offset = np.unwrap(np.angle(ndimage.uniform_filter1d(phasors, NEIGHBOURS, mode="mirror"))) / (2 * np.pi)
    # Of all the crests and troughs that follow the offset, take the one nearest the envelope over the whole series.
    mean = np.average(offset, weights=weights)
    half_cycles = round(2 * mean)
    variance = DIFFRACTION**2 + 1 / weights.sum()
    log_odds = (0.25 - abs(mean - half_cycles / 2)) / (2 * variance)
    candidates = extrema[:, (HALF_CYCLES - half_cycles) % 2 == 0]

    def nearest(target: Array) -> Array:
        return candidates[np.arange(len(target)), np.abs(candidates - target[:, None]).argmin(axis=1)]

    expected = envelope + (offset - half_cycles / 2) * period
    delay = nearest(expected)
    # A faint echo's envelope cannot tell its cycle, but those of the neighbours together can, unless they move fast.
    faint = envelope_std > DECISIVE * period
    consensus = _running_median(delay)
    delay = np.where(faint & (np.abs(consensus - expected) < 5 * envelope_std), nearest(consensus), delay)
    votes = min(len(delay), NEIGHBOURS)
    unsure = (np.abs(delay - consensus) > 0.3 * period) | (envelope_std > DECISIVE * period * np.sqrt(votes))
    return delay, faint & unsure, np.full(delay.size, log_odds < np.log(ODDS))


def _running_median(values: Array) -> Array:
    """The median of the neighbours, once their common drift is taken out."""
    if len(values) < 3:
        return values
    drift = np.cumsum(ndimage.median_filter(np.diff(values, prepend=values[0]), 2 * NEIGHBOURS + 1, mode="mirror"))
    return drift + ndimage.median_filter(values - drift, NEIGHBOURS, mode="mirror")
