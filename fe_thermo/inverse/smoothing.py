"""Choosing from the data how much to smooth: the roughness of greatest marginal likelihood."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from fe_thermo.geometry.resolution import typical_interval
from fe_thermo.inverse.grid import silences
from fe_thermo.inverse.kalman import Kalman, Local, Smoothed
from fe_thermo.inverse.prior import LEVEL, SLOPE, WEAR, Prior
from fe_thermo.physics.arrays import Array, Mask

HEADROOM = 1e7
"""Roughness is sought on a ladder of half decades. Its foot is too little for the whole record to notice. Its top is
this many times what a single sample notices: more would change nothing, and cost the filter its precision."""
POWERS = np.array([4, 6, 6])
"""For each walk, the power of time with which the variance of the echo grows."""
LEAN = np.log(10) / 4
"""The log prior gained by a rung: flat in a walk's standard deviation. Where the data allow anything from no
roughness up to some, this takes the most, so that the error bars hold what the record cannot resolve."""
KURTOSIS = 10.0
"""A flux is abrupt if the kurtosis of its changes exceeds this. That of a random walk is 3."""
JUMP_PENALTY = 4.0
"""In a stepwise flux, a jump survives if it exceeds 2 √JUMP_PENALTY of its standard deviations."""


def ladder_foot(flux: float, thickness: float, duration: float) -> Array:
    """For each walk, the roughness at which it wanders by this flux or thickness in this time."""
    return np.array([flux**2 / duration, flux**2 / duration**3, thickness**2 / duration**5])


class Choice(NamedTuple):
    """Which of the flux's walks is used, its rung, and the rung of the thickness's walk."""

    walk: int
    flux: int
    wear: int


class Smoothing:
    """The roughness of each walk. Only one of the flux's two walks is used: the one that the data favour."""

    def __init__(self, prior: Prior, foot: Array, times: Array, read: Mask, flux_rows: slice):
        """`read` marks the times that have a reading, and `flux_rows` the flux among the smoothed quantities."""
        self._foot, self._durations, self._flux_rows, self._walks = foot, np.diff(times), flux_rows, prior.walks
        interval = typical_interval(times[read])
        top = HEADROOM * foot * read.sum() * (np.ptp(times) / interval) ** (POWERS - 1)
        self._top = np.rint(2 * np.log10(top / foot)).astype(int).tolist()
        # Across a gap the variance would outgrow double precision, so there the walks are held to what it can bear.
        silent = np.maximum(silences(times, read) / (10 * interval), 1)[:, None]
        ceiling = (top / silent**POWERS)[:, prior.walks]
        self._local = Local(np.zeros_like(ceiling), ceiling)

        # Start where a feature lasts 30 samples, so that the climb is as long for any length of record.
        first = np.rint(2 * POWERS * np.log10(max(read.sum() / 30, 3))).astype(int).tolist()
        walks = (LEVEL, SLOPE) if silent.max() < 300 else (LEVEL,)  # a slope carried across more is as bad
        self._rungs = {walk: first[walk] for walk in walks if walk in prior.walks}
        self._choice = Choice(LEVEL, first[LEVEL], first[WEAR] * (WEAR in prior.walks))

    def tune(self, kalman: Kalman, strides: Sequence[int]) -> bool:
        """Climb the ladders by these strides, up or down, while the evidence grows. True if the choice changed."""
        before, scores = self._choice, dict[Choice, float]()

        def best(choices: list[Choice], present: Choice) -> Choice:
            # A move must gain a little, so that a flat likelihood does not keep the iteration going.
            return max(choices, key=lambda choice: scores[choice] - 0.2 * (choice != present))

        def near(walk: int, rung: int) -> list[int]:
            return [
                min(max(rung + step, 0), self._top[walk]) for step in (0, *strides, *(-stride for stride in strides))
            ]

        for _ in range(max(self._top)):
            now, rungs = self._choice, dict(self._rungs)
            lines = {
                walk: [Choice(walk, other, now.wear) for other in near(walk, rung)] for walk, rung in rungs.items()
            }
            wears = [now._replace(wear=other) for other in near(WEAR, now.wear)] if WEAR in self._walks else [now]
            if new := [choice for choice in dict.fromkeys(chain(*lines.values(), wears)) if choice not in scores]:
                evidence = kalman.evidence(np.array([self._roughness(choice) for choice in new]), self._local)
                scores.update({c: e + LEAN * (c.flux + c.wear) for c, e in zip(new, evidence, strict=True)})
            tops = [best(line, Choice(walk, rungs[walk], now.wear)) for walk, line in lines.items()]
            self._rungs = {top.walk: top.flux for top in tops}
            self._choice = best([*tops, *wears], now)
            self._rungs[self._choice.walk] = self._choice.flux
            if (self._choice, self._rungs) == (now, rungs):
                break
        return self._choice != before

    def smooth(self, kalman: Kalman) -> Smoothed:
        """The posterior at the present roughness."""
        return kalman.smooth(self._roughness(self._choice), self._local)

    def sharpen(self, kalman: Kalman, smoothed: Smoothed) -> Smoothed:
        """Give each interval a roughness in proportion to the square of the flux's change across it, and repeat.

        The jumps then explain more and more of the record, and the roughness common to all intervals falls. A
        stepwise flux is taken all the way. A smooth one gets two sweeps, once, and only if a few intervals hold most
        of its changes: that keeps an abrupt start from making the whole record noisy, without making steps of ramps.
        """
        sweeps = 30
        if SLOPE in self._walks:
            rates = np.diff(smoothed.mean[:, self._flux_rows, 0], axis=0) ** 2 / self._durations[:, None]
            abrupt = self._choice.walk == LEVEL and np.mean(rates**2) > KURTOSIS * np.mean(rates) ** 2
            sweeps = 2 if abrupt and not self._local.extra.any() else 0
        for sweep in range(sweeps):
            flux = smoothed.mean[:, self._flux_rows, 0]
            jumps = np.diff(flux, axis=0) ** 2 / (JUMP_PENALTY * self._durations[:, None])
            self._local.extra[1:, self._walks == LEVEL] = jumps
            changed = (sweep % 2 == 1 and sweeps > 2) or self.tune(kalman, (2,))
            smoothed = self.smooth(kalman)
            moved = (smoothed.mean[:, self._flux_rows, 0] - flux) ** 2 / smoothed.variance[:, self._flux_rows]
            if not changed and moved.mean() < 1e-3:
                break
        return smoothed

    def _roughness(self, choice: Choice) -> Array:
        roughness = np.zeros(3)
        for walk, rung in ((choice.walk, choice.flux), (WEAR, choice.wear)):
            roughness[walk] = self._foot[walk] * 10 ** (rung / 2)
        return roughness
