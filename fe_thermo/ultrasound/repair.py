"""Mend samples that are clipped, missing or hit by a spike."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from fe_thermo.physics.arrays import Array, Mask
from fe_thermo.ultrasound.pulse import Pulse, Spectrum, flat_top

MOST_SPIKES = 8
MOST_RESTORED = 400


def bridged(samples: Array) -> Array:
    """The samples, with straight lines across those that are not finite."""
    known = np.isfinite(samples)
    if known.all():
        return samples
    if not known.any():
        return np.zeros_like(samples)
    return np.interp(np.arange(samples.size), np.flatnonzero(known), samples[known])


def without_spikes(samples: Array) -> Array:
    """A whole trace without its tall spikes of up to three samples. Rough, but needs no knowledge of the pulse."""
    median = ndimage.median_filter(samples, 7, mode="mirror")
    usual_step = ndimage.rank_filter(np.abs(np.diff(samples, prepend=samples[0])), -5, 13, mode="mirror")
    excess = samples - median
    # A short pulse, sparsely sampled, is as abrupt as a spike, but swings both ways.
    rebound = np.where(excess > 0, ndimage.maximum_filter1d(-excess, 9), ndimage.maximum_filter1d(excess, 9))
    return np.where(np.abs(excess) > np.maximum(6 * usual_step, 5 * rebound), median, samples)


def at_rails(samples: Array) -> Mask:
    """The samples at a highest or lowest value that recurs in their row, as it does when a digitiser clips."""
    rails = np.zeros(samples.shape, dtype=bool)
    for extreme in (samples.max(axis=-1, keepdims=True), samples.min(axis=-1, keepdims=True)):
        level = samples == extreme
        count = level.sum(axis=-1, keepdims=True)
        rails |= level & (count >= 2) & (count < 0.4 * samples.shape[-1])
    return rails


def restored_spectra(stretches: Array, pulse: Pulse) -> Spectrum:
    """The spectra of rows of `pulse.size` samples, without offset, faded at the ends, and with bad samples replaced.

    The new values are those that leave the least energy outside the pulse's band. A spike is a sample far from the
    value that this rule would give it.
    """
    fade, penalty, _ = _operators(pulse)
    missing = ~np.isfinite(stretches)
    if missing.any():
        stretches = np.array([bridged(stretch) for stretch in stretches])
    centred = stretches - stretches.mean(axis=1, keepdims=True)
    faded = centred * fade
    spectra = np.fft.rfft(faded)
    residuals = np.fft.irfft(spectra * penalty, pulse.size)
    for row in np.flatnonzero((missing | at_rails(centred)).any(axis=1) | _has_spike(faded, np.abs(residuals))):
        spectra[row] = np.fft.rfft(_mended(centred[row], missing[row], residuals[row], pulse))
    return spectra


def _has_spike(values: Array, errors: Array) -> Mask | np.bool_:
    """Whether the worst error in a row stands far above its upper quartile, and matters beside the echo."""
    worst = errors.max(axis=-1)
    stands_out = (errors > worst[..., None] / 7).sum(axis=-1) < errors.shape[-1] // 4
    return stands_out & (worst > 0.02 * np.abs(values).max(axis=-1))


def _mended(centred: Array, missing: Mask, residual: Array, pulse: Pulse) -> Array:
    """One faded stretch. `residual` is each sample less the value that all the others would give it."""
    fade, penalty, kernel = _operators(pulse)
    spikes = np.zeros(pulse.size, dtype=bool)
    best, last_error = centred * fade, np.inf
    for _ in range(MOST_SPIKES + 1):
        bad = np.flatnonzero(missing | spikes | at_rails(np.where(spikes, 0.0, centred)))
        values, errors = centred * fade, np.abs(residual)
        if 0 < bad.size <= MOST_RESTORED:  # More mean a fast digitiser, whose harmonics filter out cleanly.
            values[bad] -= np.linalg.solve(kernel[bad[:, None] - bad], residual[bad])
            errors = np.abs(np.fft.irfft(np.fft.rfft(values) * penalty, pulse.size))
        worst = errors.argmax()
        # Mending the last spike leaves a far smoother stretch. Mending one of a pulse's own corners does not.
        if errors[worst] < last_error / 3:
            best = values
        if not _has_spike(values, errors):
            break
        spikes[worst], last_error = True, errors[worst]
    return best


@lru_cache(maxsize=8)
def _operators(pulse: Pulse) -> tuple[Array, Array, Array]:
    """The fade, and the cost of energy at each frequency with its impulse response, scaled to one at no lag."""
    offsets = np.arange(pulse.size) - pulse.size / 2
    above = np.maximum(np.fft.rfftfreq(pulse.size) - pulse.frequency, 0)
    penalty = 1 / (np.exp(-0.5 * (above / (1.3 * pulse.bandwidth)) ** 2) + 1e-4)
    kernel = np.fft.irfft(penalty, pulse.size)
    return flat_top(offsets, pulse.size / 2), penalty / kernel[0], kernel / kernel[0]
