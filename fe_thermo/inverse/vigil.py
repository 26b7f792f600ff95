"""How far to trust each reading of a live record."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_thermo.inverse.identifiability import FEWEST_READINGS
from fe_thermo.inverse.noise import COARSEST, assess
from fe_thermo.inverse.result import Notice
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.sensors import Sensor

WINDOW = 256
"""The noise is judged from this many of a sensor's latest readings."""
GATE = 8.0
"""A reading is left out if even the roughest filter misses it by this many standard deviations."""
PATIENCE = 16
"""After this many in a row, it is the model that is wrong."""
MISFIT = 9.0
"""A warning is given when misses have raised a sensor's variance this many times."""


@dataclass(eq=False)
class Vigil:
    """One sensor's recent past.

    Attributes:
        level: The standard deviation of its noise.
        rounding: The variance of a rounding error that repeats.
        recent: Its latest times and readings, as a ring.
        count: How many readings it has given.
        repeats: How many times its last reading has come again.
        refusals: How many readings in a row were beyond the gate.
        doubt: The factor on its variance that the filters' recent misses call for.
        warned: Whether the present misfit has been reported.
    """

    level: float
    rounding: float
    recent: Array
    count: int = 0
    repeats: int = 0
    refusals: int = 0
    doubt: float = 1.0
    warned: bool = False

    @classmethod
    def start(cls, sensor: Sensor, times: Array, readings: Array) -> "Vigil":
        """From the readings so far, or from a cautious guess while they are too few."""
        vigil = cls(sensor.noise or COARSEST[sensor.quantity] / 3, 0.0, np.zeros((WINDOW, 2)))
        if np.isfinite(readings).sum() >= FEWEST_READINGS:
            vigil._assess(sensor, times, readings)
        return vigil

    def weigh(self, sensor: Sensor, time: float, reading: float, miss: float, variance: float) -> float:
        """One over a reading's standard deviation, or zero to leave it out, given the roughest filter's miss."""
        self.repeats = self.repeats + 1 if reading == self.recent[(self.count - 1) % WINDOW, 1] else 0
        own = self.doubt * self.level**2 + self.rounding * min(self.repeats, 10) ** 2
        self.refusals = self.refusals + 1 if miss**2 > GATE**2 * (own + variance) else 0
        if 0 < self.refusals <= PATIENCE:
            return 0.0
        self.recent[self.count % WINDOW] = time, reading
        self.count += 1
        if self.count % WINDOW == 0:
            self._assess(sensor, *self.recent.T)
        return own**-0.5

    def judge(self, sensor: Sensor, time: float, score: float) -> Sequence[Notice]:
        """Learn from the nearest filter's squared miss, in its own standard deviations, and say what is wrong."""
        if self.refusals == 1:
            return [Notice("outliers", f"{sensor.column!r} is left out from {time:g} s: a spike, or a cycle slip")]
        if not 0 < self.refusals <= PATIENCE:
            self.doubt = max(1.0, self.doubt * (1 + 0.02 * (min(score, 25.0) - 1.5)))
        self.warned, warned = self.doubt > (2.0 if self.warned else MISFIT), self.warned
        if self.warned and not warned:
            causes = (
                "a wrong conductivity, heat capacity, velocity slope or loss from the back face, or a faulty sensor"
            )
            return [Notice("misfit", f"by {time:g} s the model no longer explains {sensor.column!r}. Likely: {causes}")]
        return []

    def _assess(self, sensor: Sensor, times: Array, readings: Array) -> None:
        noise = assess(times, readings, sensor.quantity, sensor.noise)
        caution = 1.0 if noise.stated else 1 + 12 / np.isfinite(readings).sum()  # a few readings may agree by chance
        self.level, self.rounding = float(caution * noise.level), float(noise.rounding)
