"""Exact temperatures and echo times of a slab whose back face is cooled, for records of any length."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from independent.closed_form import Slab


@dataclass(frozen=True)
class CooledSlab:
    """A slab that loses heat from its back face to an ambient at its own initial temperature."""

    slab: Slab
    heat_transfer: float

    def histories(self, times, flux, modes=120):
        """The echo time, the back face's temperature and the heated face's, for a flux linear between the times.

        Each mode's lag behind the steady profile of the moment is integrated exactly.
        """
        slab, biot = self.slab, self.heat_transfer * self.slab.thickness / self.slab.conductivity
        roots = np.array(
            [brentq(lambda z: z * np.sin(z) - biot * np.cos(z), n * np.pi, (n + 0.5) * np.pi) for n in range(modes)]
        )
        rates = roots**2 * slab.conductivity / (slab.density * slab.specific_heat * slab.thickness**2)
        nodes, weights = np.polynomial.legendre.leggauss(32)
        depths, resistance = np.append([0, 1], (nodes + 1) / 2), slab.thickness / slab.conductivity
        steady = resistance * (1 - depths + 1 / biot)
        shapes = (resistance / (roots**2 * (0.5 + np.sin(2 * roots) / (4 * roots))))[:, None]
        shapes = shapes * np.cos(np.outer(roots, depths))

        found, behind = np.empty((len(times), 3)), np.full(modes, float(flux[0]))
        for k in range(len(times)):
            if k:
                exponents = rates * (times[k] - times[k - 1])
                decay = np.expm1(-exponents)
                behind = behind * (1 + decay) - (flux[k] - flux[k - 1]) * decay / exponents
            profile = slab.initial_temperature + (flux[k] * steady - behind @ shapes) * (k > 0)
            found[k] = slab.thickness * weights @ (1 / (slab.intercept + slab.slope * profile[2:])), *profile[1::-1]
        return found.T
