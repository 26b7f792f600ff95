"""Scatter, cycle slips and speed of echo timing, on synthetic 5 MHz echoes sampled at 100 MS/s.

Each series drifts by five cycles. The signal-to-noise ratio is the first echo's peak over the deviation of white noise.
The bound is Cramér and Rao's for the delay between the two echoes that are timed, with their shape known.
"""

import time

import numpy as np
from common import Figure

from fe_thermo.ultrasound.pulse import AScan
from fe_thermo.ultrasound.timing import time_echoes

RATE, FREQUENCY, SAMPLES = 100e6, 5e6, 8192
SPREAD = 0.125e-6  # Of the Gaussian envelope: a bandwidth of 60 % at half height.
TOF, DELAY, DECAY = 30.8e-6, 0.7e-6, 0.6


def pulse(t):
    return np.exp(-0.5 * (t / SPREAD) ** 2) * np.cos(2 * np.pi * FREQUENCY * t)


def series(tofs, noise, rng):
    """Traces with an offset, a clipped transmit pulse and two back-wall echoes."""
    t = np.arange(SAMPLES) / RATE
    for tof in tofs:
        clean = 10 * pulse(t - 0.3e-6) + pulse(t - DELAY - tof) + DECAY * pulse(t - DELAY - 2 * tof)
        yield AScan(np.clip(0.05 + clean + noise * rng.standard_normal(SAMPLES), -2, 2), RATE)


def bound(noise):
    """Each echo's time has a variance of at least noise² / Σ slope², and the two add."""
    t = np.arange(-200, 200) / RATE
    slope = (pulse(t + 1e-12) - pulse(t - 1e-12)) / 2e-12
    return noise * np.sqrt((1 + DECAY**-2) / np.sum(slope**2))


def measure(quick):
    rng, traces = np.random.default_rng(0), 200 if quick else 2000
    tofs = TOF + np.linspace(0, 5 / FREQUENCY, traces)
    faults, speeds = 0, []
    for decibels in (30, 40, 50, 60):
        noise = 10 ** (-decibels / 20)
        scans = list(series(tofs, noise, rng))
        started = time.process_time()
        errors = time_echoes(scans, interval=1.0).tof - tofs
        speeds.append(traces / (time.process_time() - started))
        faults += np.count_nonzero(~(np.abs(errors) <= 0.25 / FREQUENCY))
        rms = np.sqrt(np.nanmean(errors**2))
        yield Figure(f"{decibels} dB: rms error", 1e12 * rms, "ps")
        yield Figure(f"{decibels} dB: over the Cramér-Rao bound", rms / bound(noise), most=1.5)
    yield Figure("Cycle slips and missing readings", faults, most=0)
    yield Figure("Traces a second, in the slowest series", min(speeds), least=1000)
