"""Exact temperatures and echo times of an insulated slab with constant properties, from the cosine series.

The demos, tests and benchmarks make their synthetic records with this, so that the finite-element model never inverts
data of its own making.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Slab:
    """The defaults are the example of Deng et al. (arXiv:2011.14228). SI units, temperatures in °C."""

    thickness: float = 0.05
    density: float = 7800.0
    specific_heat: float = 400.0
    conductivity: float = 50.0
    intercept: float = 3259.9
    slope: float = -0.4521
    initial_temperature: float = 26.0

    def temperature(self, times, flux, from_back, modes=200):
        """The temperature at each time (rows) and distance from the back face (columns).

        `flux` is a number or one value for each time, and is linear in between. Each mode is integrated exactly, and
        the part that follows the flux at once is summed in closed form, so that the rest converges quickly.
        """
        times = np.asarray(times, dtype=float)
        flux = np.broadcast_to(np.asarray(flux, dtype=float), times.shape)
        position = np.atleast_1d(from_back) / self.thickness
        capacity = self.density * self.specific_heat * self.thickness
        order = np.arange(1, modes + 1)
        rates = (order * np.pi) ** 2 * self.conductivity / (capacity * self.thickness)

        behind = np.empty((len(times), modes))  # how far each mode trails the flux
        behind[0] = flux[0]
        for k, step in enumerate(np.diff(times)):
            decay = np.expm1(-rates * step)
            behind[k + 1] = behind[k] * (1 + decay) - (flux[k + 1] - flux[k]) * decay / (rates * step)

        heat = np.concatenate([[0], np.cumsum(np.diff(times) * (flux[1:] + flux[:-1]) / 2)])
        settled = self.thickness / self.conductivity * (position**2 / 2 - 1 / 6)
        shapes = 2 * ((-1.0) ** order / (capacity * rates))[:, None] * np.cos(np.pi * np.outer(order, position))
        rise = heat[:, None] / capacity + np.outer(flux, settled) - behind @ shapes
        rise[0] = 0
        return self.initial_temperature + rise

    def readings(self, times, flux):
        """The echo time and the back-face temperature at each time."""
        nodes, weights = np.polynomial.legendre.leggauss(200)
        positions = np.append(0, self.thickness * (nodes + 1) / 2)
        temperature = self.temperature(times, flux, positions)
        slowness = 1 / (self.intercept + self.slope * temperature[:, 1:])
        return self.thickness * slowness @ weights, temperature[:, 0]
