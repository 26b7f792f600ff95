"""The latest readings of a live record, from which the sensors' noise is learnt and a hanging sensor is told."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fe_thermo.inverse.components import correlated_names
from fe_thermo.inverse.identifiability import FEWEST_READINGS
from fe_thermo.inverse.noise import COARSEST, Noise, assess
from fe_thermo.inverse.screening import screen
from fe_thermo.inverse.setup import Task
from fe_thermo.physics.arrays import Array, Mask
from fe_thermo.physics.sensors import Sensor

WINDOW = 256
"""The noise is judged from this many of the latest samples, after every second such stretch. Its correlation is judged
half as often, once the first thousand samples are past."""


@dataclass(eq=False)
class Window:
    """The screening of `invert`, run now and then on the latest samples.

    Attributes:
        sensors: The sensors.
        noises: Each one's.
        rows: The latest samples, each a time and then the readings.
        count: How many samples have come.
        last: Each sensor's last reading.
        repeats: How many times that has come again.
        frozen: Whether each sensor hangs.
        driver_noise: The standard deviation of each measured temperature that is imposed, or is the fluid's.
        driver_values: The values of those since that was last judged.
    """

    sensors: tuple[Sensor, ...]
    noises: list[Noise]
    rows: deque[list[float]] = field(default_factory=lambda: deque(maxlen=WINDOW))
    count: int = 0
    last: list[float] = field(default_factory=list)
    repeats: list[int] = field(default_factory=list)
    frozen: list[bool] = field(default_factory=list)
    driver_noise: dict[str, float] = field(default_factory=dict)
    driver_values: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def start(cls, task: Task) -> "Window":
        """With a cautious guess of each noise."""
        sensors, count, wall = tuple(task.sensors), len(task.sensors), task.wall
        noises = [Noise(sensor.noise or COARSEST[sensor.quantity] / 3, 0.0, False, 1.0) for sensor in sensors]
        stated = {"ambient": wall.back_face.temperature, "fluid": wall.heated_face.fluid}
        measured = {name: COARSEST["temperature"] / 3 for name, value in stated.items() if isinstance(value, str)}
        return cls(sensors, noises, deque(maxlen=WINDOW), 0, [np.nan] * count, [0] * count, [False] * count, measured)

    @cached_property
    def correlated(self) -> dict[str, float]:
        """The variances of the correlated noise, by name."""
        pairs = zip(self.sensors, self.noises, strict=True)
        return {
            correlated_names(s.column)[part]: value for s, noise in pairs for part, value in noise.correlated.items()
        }

    def take(self, time: float, readings: list[float], crossing_time: float, troubled: bool) -> tuple[Array, Array]:
        """The readings to use, with NaN for a repeat that may be a hanging sensor's, and each one's white noise.

        While the filters are `troubled`, the noise is judged more often, in case it has grown.
        """
        self.rows.append([time, *readings])
        self.count += 1
        due = self.count % (16 if troubled else 2 * WINDOW) == 0
        for i, (reading, noise) in enumerate(zip(readings, self.noises, strict=True)):
            if reading == self.last[i]:
                self.repeats[i] += 1
                self.frozen[i] |= self.repeats[i] > noise.longest_run
                due |= not noise.random and self.repeats[i] in (16, 32, 64, 128)
            elif reading == reading:
                self.last[i], self.repeats[i], self.frozen[i] = reading, 0, False
        if due:
            table = np.array(self.rows)
            frozen = self.learn(
                table[:, 0], table[:, 1:], crossing_time, self.count % (4 * WINDOW) == 0 or self.count == 2 * WINDOW
            )[0]
            self.frozen = [bool(old or new) for old, new in zip(self.frozen, frozen[-1], strict=True)]
        states = list(zip(readings, self.noises, self.repeats, self.frozen, strict=True))
        used = [
            np.nan if frozen or repeats > noise.longest_run / 10 else value for value, noise, repeats, frozen in states
        ]
        white = [(noise.level**2 + noise.rounding * min(repeats, 10) ** 2) ** 0.5 for _, noise, repeats, _ in states]
        return np.array(used), np.array(white)

    def take_drivers(self, drivers: Mapping[str, float]) -> dict[str, float]:
        """Note the drivers' values, and return their noise."""
        for name in self.driver_noise:
            (values := self.driver_values.setdefault(name, [])).append(drivers[name])
            if len(values) == WINDOW:
                self.learn_driver(name, np.array(self.driver_values.pop(name)))
        return self.driver_noise

    def learn_driver(self, name: str, values: Array) -> None:
        """Revise the noise of a driver, if it is measured and these values are enough."""
        if name in self.driver_noise and len(values) >= FEWEST_READINGS:
            level = assess(np.arange(float(len(values))), values, "temperature").level
            self.driver_noise = self.driver_noise | {name: float(level)}

    def learn(self, times: Array, readings: Array, crossing_time: float, correlation: bool = True) -> tuple[Mask, Mask]:
        """Revise the noise of each sensor with enough sound readings. Returns the frozen ones, and the suspects."""
        frozen, suspects = np.zeros((2, *readings.shape), dtype=bool)
        if len(enough := np.flatnonzero(np.isfinite(readings).sum(axis=0) >= FEWEST_READINGS)):
            found = screen(times, readings[:, enough], [self.sensors[i] for i in enough], crossing_time, correlation)
            frozen[:, enough], suspects[:, enough] = found.frozen, found.suspects
            for i, noise in zip(enough, found.noises, strict=True):
                hangs = self.noises[i].random and self.repeats[i] > self.noises[i].longest_run
                if not hangs and (correlation or not self.noises[i].correlated):
                    caution = 1 + 12 / np.isfinite(readings[:, i]).sum() * (self.sensors[i].noise is None)
                    self.noises[i] = replace(noise, level=float(caution * noise.level))  # a few may agree by chance
        vars(self).pop("correlated", None)
        return frozen, suspects
