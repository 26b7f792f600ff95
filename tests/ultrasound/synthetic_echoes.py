"""Synthetic A-scans, evaluated from a formula at each sample so that the true delays are exact."""

import numpy as np
from scipy.signal import convolve2d


def burst(t, frequency=5e6, bandwidth=0.6, phase=0.0):
    """A Gaussian pulse whose spectrum is `bandwidth` times `frequency` wide at half its height."""
    return np.exp(-((np.pi * bandwidth * frequency * t) ** 2) / (4 * np.log(2))) * np.cos(
        2 * np.pi * frequency * t + phase
    )


def ringing(t, frequency=5e6):
    """A pulse that starts at once and rings down, as a lightly damped probe's does."""
    cycles = np.maximum(t * frequency + 1, 0)
    return cycles**2 * np.exp(2 - 2 * cycles) * np.sin(2 * np.pi * cycles)


def tone(t, frequency=5e6):
    """Five cycles, switched on and off."""
    return (np.abs(t * frequency) < 2.5) * np.sin(2 * np.pi * frequency * t)


def trace(echoes, rng, *, rate=100e6, duration=40e-6, noise=1e-3, shape=burst, transmit=5.0):
    """Echoes, given as (time, amplitude), behind a transmit pulse with a slow recovery."""
    t = np.arange(round(duration * rate)) / rate
    samples = transmit * (np.exp(-t / 4e-7) * np.sin(2 * np.pi * 4e6 * t) - 0.1 * np.exp(-t / 2e-6))
    for time, amplitude in echoes:
        samples += amplitude * shape(t - time)
    return samples + noise * rng.standard_normal(t.size)


def wall(tof, delay=0.7e-6, ratio=0.6, count=3, amplitude=1.0):
    """The back-wall echoes that a contact probe receives."""
    return [(delay + n * tof, amplitude * ratio ** (n - 1)) for n in range(1, count + 1)]


def delay_line(tof, front=12e-6, amplitude=0.25, count=5):
    """A strong inverted front-face echo, the wall's echoes, and the delay line's repeat of them all."""
    once = [(front, -1.0), *wall(tof, front, 0.6, count, amplitude)]
    return once + [(time + front, 0.35 * height) for time, height in once]


def two_media(near, far, face, probe, delay=0.5e-6, loss=0.85):
    """Every echo of two media with these round trips, and these reflections between them and at the probe."""
    unit = np.zeros((12, 12))  # The coefficients of a power series in the two round trips.
    unit[0, 0] = 1
    once = np.zeros_like(unit)
    once[1, 0], once[1, 1:] = face, -(1 - face**2) * loss * (face * loss) ** np.arange(11)
    total, bounce = np.zeros_like(unit), unit
    for _ in range(11):
        bounce = convolve2d(bounce, loss * once)[:12, :12]
        total, bounce = total + bounce, probe * bounce
    return [(delay + m * near + n * far, height) for (m, n), height in np.ndenumerate(total) if abs(height) > 1e-4]
