"""Smooth fields over the heated face, from their values at a few sites."""

import numpy as np

from fe_thermo.physics.arrays import Array


def distances(points: Array, sites: Array) -> Array:
    """From each point (rows) to each site (columns)."""
    return np.sqrt(sum((points[:, None, axis] - sites[:, axis]) ** 2 for axis in range(sites.shape[1])))


def site_spacing(sites: Array) -> float:
    """The median distance from a site to its nearest neighbour; infinite for fewer than two."""
    if len(sites) < 2:
        return np.inf
    return float(np.median(np.sort(distances(sites, sites), axis=1)[:, 1]))


class Interpolant:
    """Kriging with a Matérn 7/2 covariance and an unknown mean.

    It passes through the sites' values, reproduces a constant exactly, is smoother than a cubic spline, works for
    scattered sites on a curved face, and levels off to the mean far from all sites.
    """

    def __init__(self, sites: Array, reach: float):
        """`reach` is the correlation length, in site spacings."""
        self.sites = sites
        self._length = reach * site_spacing(sites)
        system = np.pad(self.correlation(sites), (0, 1), constant_values=1.0)
        system[-1, -1] = 0.0
        self._coefficients = np.linalg.solve(system, np.eye(len(sites) + 1, len(sites)))

    def __len__(self) -> int:
        return len(self.sites)

    def correlation(self, points: Array) -> Array:
        """Between the field at each point (rows) and at each site (columns)."""
        r = np.sqrt(7) * distances(points, self.sites) / self._length
        return (1 + r + 2 * r**2 / 5 + r**3 / 15) * np.exp(-r)

    def __call__(self, points: Array) -> Array:
        """The weight of each site's value (columns) at each point (rows)."""
        return self.correlation(points) @ self._coefficients[:-1] + self._coefficients[-1]
