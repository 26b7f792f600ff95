"""The record of paper.toml, from the series solution for an insulated slab."""

import numpy as np

from fe_thermo.physics.arrays import Array

THICKNESS, HEAT_CAPACITY, CONDUCTIVITY, START = 0.05, 7800 * 400, 50.0, 26.0
INTERCEPT, SLOPE = 3259.9, -0.4521
PEAK_FLUX, PULSE_START, PULSE_LENGTH = 2e5, 50.0, 300.0
MODES = 400


def record_text(echo_noise: float = 1e-10, thermocouple_noise: float = 0.05, offset: float = 0.0, seed: int = 0) -> str:
    """500 s at 1 Hz, from a thermocouple that reads high by `offset`."""
    times = np.arange(501.0)
    echo, back = readings(times)
    noise = np.random.default_rng(seed).standard_normal((2, len(times)))
    rows = zip(times, 1e6 * (echo + echo_noise * noise[0]), back + offset + thermocouple_noise * noise[1], strict=True)
    return "time [s],tof [us],T_back [degC]\n" + "".join("{:g},{:.5f},{:.3f}\n".format(*row) for row in rows)


def flux(times: Array) -> Array:
    """The pulse, in W/m²."""
    return PEAK_FLUX * np.sin(np.pi * np.clip((times - PULSE_START) / PULSE_LENGTH, 0, 1)) ** 2


def readings(times: Array) -> tuple[Array, Array]:
    """The echo time and the back-face temperature, without noise."""
    midpoints = (np.arange(MODES) + 0.5) * THICKNESS / MODES
    slowness = 1 / (INTERCEPT + SLOPE * _temperature(times, midpoints))
    return 2 * THICKNESS * slowness.mean(axis=1), _temperature(times, np.array([THICKNESS]))[:, 0]


def _temperature(times: Array, depths: Array) -> Array:
    """Each cosine mode of the insulated slab holds the integral of the flux, faded at the mode's own rate."""
    elapsed = np.maximum(times - PULSE_START, 0)[:, None]
    heated = np.minimum(elapsed, PULSE_LENGTH)
    frequency, wavenumbers = 2 * np.pi / PULSE_LENGTH, np.pi * np.arange(1, MODES) / THICKNESS
    rates = CONDUCTIVITY / HEAT_CAPACITY * wavenumbers**2

    def faded(exponent: complex) -> Array:
        return ((np.exp(exponent * heated) - np.exp(-rates * heated)) / (rates + exponent)).real

    mean = (heated - np.sin(frequency * heated) / frequency) / 2
    modes = (faded(0) - faded(1j * frequency)) * np.exp(-rates * (elapsed - heated))
    return START + PEAK_FLUX / (HEAT_CAPACITY * THICKNESS) * (mean + modes @ np.cos(np.outer(wavenumbers, depths)))
