"""The record of pipe.toml. The process changes so slowly that each reading is that of steady conduction."""

from datetime import datetime, timedelta

import numpy as np

from fe_thermo.physics.arrays import Array

START, DAYS, READINGS_A_DAY = datetime(2025, 3, 1), 180, 4
OUTER_RADIUS, CONDUCTIVITY, HEAT_TRANSFER, AMBIENT = 0.10955, 47.0, 2.0, 15.0
INTERCEPT, SLOPE = 3243.0, -0.49
ECHO_NOISE, THERMOCOUPLE_NOISE = 1e-9, 0.1


def thickness(days: Array) -> Array:
    """In m. The wear of 0.25 mm a year rises to 0.6 around day 110."""
    return 8.05e-3 - (0.25e-3 * days + 0.35e-3 * 5 * np.logaddexp(0, (days - 110) / 5)) / 365.25


def record_text() -> str:
    """Half a year of dated readings."""
    days = np.arange(DAYS * READINGS_A_DAY + 1) / READINGS_A_DAY
    back = 180 + 14 * np.cos(2 * np.pi * days / 37) - 6 * np.cos(2 * np.pi * days / 11)
    radii = OUTER_RADIUS - np.outer(thickness(days), (np.arange(20) + 0.5) / 20)
    gradient = HEAT_TRANSFER * (back - AMBIENT) * OUTER_RADIUS / CONDUCTIVITY
    temperatures = back[:, None] + gradient[:, None] * np.log(OUTER_RADIUS / radii)
    echo = 2 * thickness(days) * np.mean(1 / (INTERCEPT + SLOPE * temperatures), axis=1)
    noise = np.random.default_rng(0).standard_normal((2, len(days)))
    dates = (START + timedelta(days=day) for day in days.tolist())
    rows = zip(dates, 1e6 * (echo + ECHO_NOISE * noise[0]), back + THERMOCOUPLE_NOISE * noise[1], strict=True)
    return "time,tof [us],T_back [degC]\n" + "".join("{:%Y-%m-%d %H:%M},{:.4f},{:.2f}\n".format(*row) for row in rows)
