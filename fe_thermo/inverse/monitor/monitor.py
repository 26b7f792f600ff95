"""`Monitor`: flux, heated-face temperature and thickness from one sample at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fe_thermo.errors import InputError, SolverError
from fe_thermo.fem.mapping import Term
from fe_thermo.geometry.resolution import crossing_time, typical_interval
from fe_thermo.inverse.identifiability import require_determined
from fe_thermo.inverse.monitor import format_1, saving
from fe_thermo.inverse.monitor.follower import Follower
from fe_thermo.inverse.monitor.nominal import Subject
from fe_thermo.inverse.monitor.starting import start_following
from fe_thermo.inverse.monitor.window import Window
from fe_thermo.inverse.options import Estimate
from fe_thermo.inverse.result import Refinement, Sample
from fe_thermo.inverse.setup import SLOPE_PROBE, Task, refinement
from fe_thermo.physics.checks import require_positive
from fe_thermo.physics.inputs import uncertain_inputs
from fe_thermo.physics.numerics import Numerics
from fe_thermo.physics.sensors import Sensor
from fe_thermo.physics.uncertainty import Uncertainty
from fe_thermo.physics.walls import Wall

WARM_UP, LONGEST_WARM_UP = 64, 4096
"""Until each sensor has given this many readings, the noise is too little known: the samples are kept, and filtered
again each time that their number doubles. A sensor that stays silent is waited for only so long."""


class Monitor:
    """Follows a 1D wall live, at a constant cost in time and memory for each sample. Not collective.

    It runs the components and the Kalman filter of `invert` forward only, and chooses the smoothing as it goes.
    """

    def __init__(
        self,
        wall: Wall,
        sensors: Sequence[Sensor],
        estimate: Estimate = Estimate(),
        *,
        lag: float = 0.0,
        state: Mapping[str, Any] | None = None,
        numerics: Numerics = Numerics(),
        terms: Sequence[Term] = (),
        uncertainty: Uncertainty | None = None,
    ):
        """`lag` is how long, in s, later readings may refine a sample before it is given out.

        `state` is that of an earlier monitor with the same arguments. The others are those of `invert`.
        """
        if wall.dimension > 1:
            raise InputError("a monitor follows a 1D wall: a slab or a pipe. Invert a 2D or 3D wall's record instead")
        require_positive("lag", lag, or_zero=True)
        inputs = uncertain_inputs(wall, sensors, uncertainty)
        task = Task(wall, tuple(sensors), estimate, inputs, replace(numerics, fast_paths=True), terms, None)
        require_determined(task)
        self._task, self._lag = task.with_slope_probe(), float(lag)
        self._columns = [*(str(driver.value) for driver in wall.drivers.values()), *(s.column for s in sensors)]
        self._early: list[list[float]] | None = []  # rows of (time, drivers…, readings…) during the warm-up
        self._follower: Follower | None = None
        self._last, self._given = -math.inf, -math.inf
        self._drivers = {
            name: math.nan if isinstance(d.value, str) else float(d.value) for name, d in wall.drivers.items()
        }
        if state is not None:
            self._resume(state)

    def feed(self, time: float, readings: Mapping[str, float]) -> list[Sample]:
        """Take one sample, and give out those that are now `lag` old: with no lag, this one.

        Args:
            time: In s, later than the last.
            readings: By column, in s, °C or W/m². One that is NaN or left out is missing.
        """
        if not self._last < time < math.inf:
            raise InputError(f"times must be finite and rise, but {time:g} s follows {self._last:g} s")
        if readings and not any(column in readings for column in self._columns):
            columns = [sensor.column for sensor in self._task.sensors]
            raise InputError(f"the readings are named {list(readings)}, but the sensors' columns are {columns}")
        self._last = time = float(time)
        for name, driver in self._task.wall.drivers.items():
            if isinstance(driver.value, str) and math.isfinite(value := readings.get(driver.value, math.nan)):
                self._drivers[name] = float(value)
        given = (float(readings.get(sensor.column, math.nan)) for sensor in self._task.sensors)
        values = [value if math.isfinite(value) else math.nan for value in given]
        if self._early is not None:
            self._early.append([time, *self._drivers.values(), *values])
            if self._follower is None or len(self._early).bit_count() == 1:
                return self._start_again(np.array(self._early))
        assert self._follower is not None
        self._follower.take(time, dict(self._drivers), values)
        return self._release(time - self._lag)

    def finish(self) -> list[Sample]:
        """Give out the samples that the lag still holds back."""
        return self._release(math.inf)

    @property
    def refined(self) -> tuple[Refinement, ...]:
        """What the readings so far say of each uncertain input."""
        if self._follower is None:
            return ()
        found, inputs = self._follower.gate.track.refined, self._task.inputs
        return tuple(refinement(item, found, index) for index, item in enumerate(inputs) if item.std != SLOPE_PROBE)

    @property
    def state(self) -> dict[str, Any]:
        """All that a new monitor needs to go on with the same results, as strict JSON can hold it."""
        state = {
            "format_version": saving.FORMAT_VERSION,
            "case": saving.describe(self._task, self._lag),
            "given": self._given,
        }
        if self._early is not None or self._follower is None:
            return saving.plain(state | {"early": self._early})
        return saving.plain(state | {"last": self._last, "drivers": self._drivers, **saving.save(self._follower)})

    def _resume(self, state: Mapping[str, Any]) -> None:
        version = state.get("format_version")
        if version not in (1, saving.FORMAT_VERSION):
            raise InputError(
                f"the saved state is damaged or from a later release (format {version!r}): start without it"
            )
        try:
            fits = format_1.fits if version == 1 else saving.fits
            if not fits(state, self._task, self._lag):
                raise InputError("the saved state is for another wall, other sensors or another lag: start without it")
            given = -math.inf if state["given"] is None else float(state["given"])
            if "early" in state:
                for time, *values in np.array(state["early"], dtype=float).reshape(-1, 1 + len(self._columns)).tolist():
                    self._given = given
                    self.feed(time, dict(zip(self._columns, values, strict=True)))
                self._release(given)
            elif version == 1:
                self._last, self._drivers["ambient"] = (float(value) for value in state["scalars"][:2])
                self._early, self._follower = None, format_1.migrate(state, self._task)
            else:
                self._last, self._drivers = (
                    float(state["last"]),
                    {name: float(state["drivers"][name]) for name in self._drivers},
                )
                self._early, self._follower = None, saving.load(state, self._task)
            self._given = given
        except InputError:
            raise
        except (ArithmeticError, AttributeError, LookupError, SolverError, TypeError, ValueError) as error:
            raise InputError(f"the saved state is damaged ({error!r:.100}): start without it") from error

    def _start_again(self, rows: np.ndarray) -> list[Sample]:
        """Filter the warm-up's samples from the start, with what they now tell of the noise."""
        task, counts = self._task, np.isfinite(rows[:, 1:]).sum(axis=0)
        times, drivers, readings = rows[:, 0], rows[:, 1 : 1 + len(self._drivers)], rows[:, 1 + len(self._drivers) :]
        try:
            if not counts.all():
                silent = self._columns[counts.argmin()]
                raise InputError(f"column {silent!r} has no reading in {len(rows)} samples: check it, or leave it out")
            window, earlier = Window.start(tuple(task.sensors)), self._follower
            crossing = crossing_time(task.wall, task.wall.layers[0].thickness or 0.0)
            _, suspects = window.learn(
                times, readings, earlier.gate.track.subject.model.crossing_time if earlier else crossing
            )
            readings[:-1][suspects[:-1]] = np.nan  # the newest is left for the filters to judge, and to report
            first = readings[np.isfinite(readings).argmax(axis=0), range(readings.shape[1])]
            sizing = [float(f"{typical_interval(times):.2g}") if len(times) > 1 else 1.0, *first.tolist()]
            subject = earlier.gate.track.subject if earlier else None
            subject = subject if subject and subject.sizing == sizing else Subject(task, sizing)
        except InputError:
            if len(rows) >= (LONGEST_WARM_UP if not counts.all() else 16):  # so far, one wild reading may be to blame
                raise
            if self._follower is not None:  # it has served so far
                self._follower.take(float(times[-1]), dict(self._drivers), rows[-1, 1 + len(self._drivers) :].tolist())
                return self._release(times[-1] - self._lag)
            self._given = max(times[-1], self._given)
            return [Sample(float(times[-1]))]

        known = drivers[np.isfinite(drivers).argmax(axis=0), range(drivers.shape[1])]
        drivers = np.where(np.isnan(drivers), known, drivers)
        self._follower = follower = start_following(
            subject, window, times[0], dict(zip(self._drivers, drivers[0].tolist(), strict=True)), first
        )
        for time, row, values in zip(times.tolist(), drivers.tolist(), readings.tolist(), strict=True):
            if time <= self._given or time < times[-1]:
                follower.notices.clear()  # those of all but the newest sample have been given, or were false alarms
            follower.take(time, dict(zip(self._drivers, row, strict=True)), values)
            if time <= self._given:
                follower.release(time)
        if counts[len(self._drivers) :].min() >= WARM_UP or len(rows) >= LONGEST_WARM_UP:
            self._early = None
        return self._release(times[-1] - self._lag)

    def _release(self, until: float) -> list[Sample]:
        if self._follower is None:
            return []
        interval = self._follower.gate.track.subject.model.scales.interval
        samples = [sample for sample in self._follower.release(until + 1e-6 * interval) if sample.time > self._given]
        self._given = samples[-1].time if samples else self._given
        return samples
