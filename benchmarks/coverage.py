"""How often the 95 % error bars hold the truth, over seeded draws of noise whose size and kind `invert` is not told."""

from itertools import product

import numpy as np
from common import ECHO_NOISE, FLUXES, SENSORS, SLAB, THERMOCOUPLE_NOISE, TIMES, WALL, Figure, noisy_record
from scipy.signal import lfilter

import fe_thermo as ft

NOISES = {
    "Correlated": lambda random, n: lfilter([0.6], [1, -0.8], random.standard_normal(n + 50))[50:],
    "Averaged": lambda random, n: np.convolve(random.standard_normal(n + 7), np.ones(8) / np.sqrt(8), "valid"),
    "Heavy-tailed": lambda random, n: random.standard_t(3, n) / np.sqrt(3),
}
"""Series of unit variance: first-order with 0.8 from sample to sample, a mean of eight, and Student's t."""


def score(record, flux, sensors=SENSORS, allowed=()):
    """The thickness error in standard deviations, the share of the flux inside its band, and whether it warned."""
    result = ft.invert(WALL, sensors, record)
    return (
        (result.thickness[0] - SLAB.thickness) / result.thickness_std[0],
        np.mean(np.abs(result.flux - flux) <= 1.96 * result.flux_std),
        any(notice.code not in allowed for notice in result.warnings),
    )


def coloured_record(exact, noise, seed):
    random = np.random.default_rng(seed)
    pairs = zip(exact, (ECHO_NOISE, THERMOCOUPLE_NOISE), strict=True)
    return ft.Record(
        TIMES, dict(zip(("tof", "T_back"), (x + size * noise(random, len(x)) for x, size in pairs), strict=True))
    )


def measure(quick):
    draws = 2 if quick else 200
    for index, shape in enumerate(["smooth", "triangular"]):
        flux = FLUXES[shape](TIMES)
        exact = SLAB.readings(TIMES, flux)
        records = (noisy_record(TIMES, exact, seed=index * draws + draw) for draw in range(draws))
        errors, inside, warned = np.transpose([score(record, flux) for record in records])
        name = f"{shape.capitalize()} flux"
        held = 100 * np.count_nonzero(np.abs(errors) <= 1.96) / draws
        yield Figure(f"{name}: thickness intervals that hold the truth", held, "%", least=92, most=98)
        yield Figure(f"{name}: rms of the thickness error over its error bar", np.sqrt(np.mean(errors**2)))
        yield Figure(f"{name}: points inside the flux band", 100 * inside.mean(), "%", least=90)
        yield Figure(f"{name}: runs with a warning", 100 * warned.sum() / draws, "%", most=2)

    draws = 1 if quick else 100
    fluxes = [FLUXES[shape](TIMES) for shape in ("smooth", "triangular")]
    exact = [SLAB.readings(TIMES, flux) for flux in fluxes]
    for (kind, noise), count in product(NOISES.items(), (1, 2)):
        allowed = ["outliers"] * (kind == "Heavy-tailed")
        runs = (
            (coloured_record(exact[seed % 2], noise, 1000 * count + seed), fluxes[seed % 2]) for seed in range(draws)
        )
        errors, inside, warned = np.transpose([score(*run, SENSORS[:count], allowed) for run in runs])
        name = f"{kind} noise, {'echo alone' if count == 1 else 'both sensors'}"
        yield Figure(f"{name}: thickness intervals", 100 * np.mean(np.abs(errors) <= 1.96), "%", least=90, most=99)
        yield Figure(f"{name}: flux band", 100 * inside.mean(), "%", least=90)
        yield Figure(f"{name}: runs with a warning", 100 * warned.mean(), "%", most=2)
