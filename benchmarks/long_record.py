"""How the time and memory of `invert` grow with the length of a record at jittered times. release.py has even ones."""

import time

from common import SENSORS, SLAB, WALL, Figure, apart, cycling, flux_error, megabytes, noisy_record, sample_times

import fe_thermo as ft


def synthetic(samples):
    times = sample_times(samples, 0.1, jitter=0.2)
    return noisy_record(times, SLAB.readings(times, cycling(times)))


def cost(record, warm_up):
    """The seconds, the peak megabytes and the flux error of an inversion, after one that loads the forms."""
    ft.invert(WALL, SENSORS, warm_up)
    started = time.perf_counter()
    result = ft.invert(WALL, SENSORS, record)
    elapsed = time.perf_counter() - started
    if result.warnings or not result.converged:
        raise RuntimeError(f"the inversion of {len(record.times)} samples is not sound: {result.warnings}")
    return elapsed, megabytes(peak=True), flux_error(result.flux, cycling(record.times))


def measure(quick):
    few, many = (200, 2000) if quick else (5000, 50_000)
    warm_up = synthetic(100)
    short, *_ = apart(cost, synthetic(few), warm_up)
    long, memory, error = apart(cost, synthetic(many), warm_up)
    yield Figure(f"{few:,} samples", short, "s")
    yield Figure(f"{many:,} samples", long, "s", most=60)
    yield Figure("Ratio", long / short, most=12)
    yield Figure(f"Peak memory at {many:,}", memory, "MB", most=1000)
    yield Figure(f"Flux error at {many:,}", error, "%")
