"""`Monitor`: flux, heated-face temperature and thickness from one sample at a time."""

import hashlib
import math
import re
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from fe_thermo.errors import InputError
from fe_thermo.fem.weak_form import Term
from fe_thermo.geometry.resolution import Scales, typical_interval
from fe_thermo.inverse.bank import Bank
from fe_thermo.inverse.diagnosis import out_of_range
from fe_thermo.inverse.identifiability import require_determined
from fe_thermo.inverse.options import Estimate
from fe_thermo.inverse.outliers import screen
from fe_thermo.inverse.prior import Prior
from fe_thermo.inverse.problem import Setup
from fe_thermo.inverse.result import Notice, Sample
from fe_thermo.inverse.tracker import Plan, Tracker, begin
from fe_thermo.inverse.vigil import Vigil
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.checks import require_positive
from fe_thermo.physics.numerics import Numerics
from fe_thermo.physics.sensors import Echo, Sensor
from fe_thermo.physics.walls import Wall
from fe_thermo.ultrasound.gauge import gauge

FORMAT_VERSION = 1
WARM_UP, LONGEST_WARM_UP = 64, 4096
"""Until each sensor has given this many readings, the noise is too little known: the samples are kept, and filtered
again each time that their number doubles. A sensor that stays silent is waited for only so long."""
MOST_HELD = 10_000
"""The longest lag, in samples."""
ESTIMATES = ("surface_temperature", "flux", "thickness", "wear_rate")
"""What the filters hold for each sample, in order."""
DEVIATIONS = tuple(f"{name}_std" for name in ESTIMATES)


class Monitor:
    """Follows a 1D wall live, at a constant cost in time and memory for each sample. Not collective.

    It runs the model, the priors and the Kalman filter of `invert` forward only, and chooses the smoothing as it goes.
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
    ):
        """`lag` is how long, in s, later readings may refine a sample before it is given out.

        `state` is that of an earlier monitor with the same arguments. The others are those of `invert`.
        """
        if wall.dimension > 1:
            raise InputError("a monitor follows a 1D wall: a slab or a pipe. Invert a 2D or 3D wall's record instead")
        require_positive("lag", lag, or_zero=True)
        self._wall, self._sensors, self._estimate, self._lag = wall, tuple(sensors), estimate, lag
        self._numerics, self._terms, self._prior = numerics, terms, Prior(estimate, 1, 1)
        self._notices = require_determined(wall, sensors, estimate)
        described = repr((wall, self._sensors, estimate.thickness, estimate.flux, float(lag), numerics))
        self._fingerprint = hashlib.sha256(re.sub(r" at 0x\w+", "", described).encode()).hexdigest()
        self._early: list[list[float]] | None = []  # rows of (time, ambient, readings…) during the warm-up
        self._tracker: Tracker | None = None
        self._vigils: list[Vigil] = []
        self._held: deque[tuple[float, float]] = deque()  # the time and gauge reading of samples not yet given out
        self._sizing: list[float] = []  # the interval and the first readings, from which the model was built
        self._last, self._given, self._ambient, self._in_range = -math.inf, -math.inf, math.nan, True
        if state is not None:
            self._resume(state)

    def feed(self, time: float, readings: Mapping[str, float]) -> list[Sample]:
        """Take one sample, and give out those that are now `lag` old: with no lag, this one.

        Args:
            time: In s, later than the last.
            readings: By column, in s or °C. One that is NaN or left out is missing.
        """
        if not self._last < time < math.inf:
            raise InputError(f"times must be finite and rise, but {time:g} s follows {self._last:g} s")
        columns, ambient = [sensor.column for sensor in self._sensors], self._wall.back_face.ambient
        if readings and not any(column in readings for column in (*columns, ambient)):
            raise InputError(f"the readings are named {list(readings)}, but the sensors' columns are {columns}")
        ambient = readings.get(ambient, math.nan) if isinstance(ambient, str) else ambient
        self._last, self._ambient = time, ambient if math.isfinite(ambient) else self._ambient
        row = [float(time), float(self._ambient), *(float(readings.get(column, math.nan)) for column in columns)]
        if self._early is not None:
            self._early.append(row)
            count = len(self._early)
            if self._tracker is None or count & (count - 1) == 0:
                return self._replay(np.array(self._early))
        self._filter(row)
        return self._release(time - self._lag)

    def finish(self) -> list[Sample]:
        """Give out the samples that the lag still holds back."""
        return self._release(math.inf)

    @property
    def state(self) -> dict[str, Any]:
        """All that a new monitor needs to go on with the same results, in types that JSON holds."""
        state = {"format_version": FORMAT_VERSION, "fingerprint": self._fingerprint, "given": self._given}
        if self._early is not None or self._tracker is None:
            return state | {"early": self._early}
        return state | {
            "scalars": [self._last, self._ambient, self._in_range],
            "sizing": self._sizing,
            "held": list(self._held),
            "notices": [[notice.code, notice.message] for notice in self._notices],
            "plan": _pack(self._tracker.plan),
            "bank": _pack(self._tracker.bank),
            "vigils": [_pack(vigil) for vigil in self._vigils],
        }

    def _resume(self, state: Mapping[str, Any]) -> None:
        if state.get("format_version") != FORMAT_VERSION or state.get("fingerprint") != self._fingerprint:
            raise InputError("the saved state is for another wall, other sensors or another lag: start without it")
        try:
            if "early" in state:
                columns = [str(self._wall.back_face.ambient), *(sensor.column for sensor in self._sensors)]
                for time, *values in state["early"]:
                    self.feed(time, dict(zip(columns, values, strict=True)))
                self._release(state["given"])
                return
            self._last, self._ambient, self._in_range = state["scalars"]
            self._early, self._given, self._held = None, state["given"], deque(map(tuple, state["held"]))
            self._notices = [Notice(*notice) for notice in state["notices"]]
            self._vigils = [Vigil(**_unpack(vigil)) for vigil in state["vigils"]]
            plan, bank = Plan(**_unpack(state["plan"])), Bank(**_unpack(state["bank"]))
            self._tracker = Tracker(self._size(state["sizing"]).model, self._prior, plan, bank)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"the saved state is damaged ({error!r}): start without it") from error

    def _size(self, sizing: list[float]) -> Setup:
        if sizing != self._sizing:
            arguments = self._estimate, self._numerics, self._terms, None
            self._setup = Setup(
                self._wall, self._sensors, np.array(sizing[1:]), Scales(sizing[0]), "the record", *arguments
            )
            self._sizing = sizing
        return self._setup

    def _replay(self, rows: Array) -> list[Sample]:
        """Filter the warm-up's samples from the start, with what they now tell of the noise."""
        times, ambient, readings = rows[:, 0], rows[:, 1], rows[:, 2:].copy()
        counts = np.isfinite(rows[:, 1:]).sum(axis=0)
        if not counts.all():
            if len(rows) < LONGEST_WARM_UP:
                self._given = times[-1]
                return [Sample(float(times[-1]))]
            silent = [self._wall.back_face.ambient, *(sensor.column for sensor in self._sensors)][counts.argmin()]
            raise InputError(f"column {silent!r} has no reading in {len(rows)} samples: check it, or leave it out")
        ambient[np.isnan(ambient)] = ambient[np.isfinite(ambient)][0]
        for sensor, column in zip(self._sensors, readings.T, strict=True):
            column[screen(times, column, Vigil.start(sensor, times, column).level)] = np.nan
        self._vigils = [Vigil.start(s, times, column) for s, column in zip(self._sensors, readings.T, strict=True)]
        interval = float(f"{typical_interval(times):.2g}") if len(times) > 1 else 1.0
        first = readings[np.isfinite(readings).argmax(axis=0), range(len(self._sensors))]
        setup = self._size([interval, *first.tolist()])

        noise = np.array([vigil.level for vigil in self._vigils])
        plan = Plan(times[0], interval, 1, 0, np.append(self._estimate.initial_flux, setup.thickness), ambient[[0, 0]])
        self._tracker = begin(setup.model, self._prior, plan, setup.start, first, noise)
        self._held.clear()
        earlier, self._notices = self._notices, []
        rows[:-1, 2:] = readings[:-1]  # the newest is left for the filters to judge, and to report
        for index, row in enumerate(rows.tolist()):
            self._notices.clear()  # those of all but the newest sample have been given, or were false alarms
            self._filter(row, advance=index > 0)
            self._release(min(self._given, row[0]))
        self._notices[:0] = earlier
        if counts[1:].min() >= WARM_UP or len(rows) >= LONGEST_WARM_UP:
            self._early = None
        return self._release(times[-1] - self._lag)

    def _filter(self, row: list[float], advance: bool = True) -> None:
        tracker, (time, ambient, *values) = self._tracker, row
        assert tracker is not None
        if advance:
            tracker.advance(time, ambient)
        present = [index for index, value in enumerate(values) if math.isfinite(value)]
        matrix, mean, joint = tracker.predict(np.array([value if math.isfinite(value) else 0.0 for value in values]))
        precision = [0.0] * len(values)
        for i in present:
            sensor, vigil = self._sensors[i], self._vigils[i]
            misses, variances = mean[:, i].tolist(), joint[:, i, i].tolist()
            precision[i] = weight = vigil.weigh(sensor, time, values[i], misses[0], variances[0])
            scores = zip(misses, variances, strict=True)
            least = min((miss * weight) ** 2 / (1 + variance * weight**2) for miss, variance in scores)
            self._notices += vigil.judge(sensor, time, least)
        tracker.bank.correct(matrix, mean, joint, precision, memory=100 + 2 * len(self._held))

        probe, reading = tracker.model.layout.probes[0], math.nan
        if isinstance(echo := self._sensors[probe], Echo) and precision[probe]:
            reading = float(gauge(self._wall, echo, values[probe], tracker.back_temperature))
        if tracker.model.moving and not advance:
            tracker.bank.repeat()  # the first sample stays for good: the loss is counted from it
        self._held.append((time, reading))
        if tracker.plan.used == 1 and self._in_range and self._early is None:
            self._notices += (notices := list(out_of_range(tracker.model, tracker.trajectory.states[:1])))
            self._in_range = not notices

    def _release(self, until: float) -> list[Sample]:
        """Give out the samples up to a time."""
        samples, tracker, held = [], self._tracker, self._held
        while tracker and held and (held[0][0] <= until + 1e-6 * self._sizing[0] or len(held) > MOST_HELD):
            time, reading = held.popleft()
            first = len(ESTIMATES) * tracker.model.moving
            mean, variance = tracker.bank.mixture(last := first + len(ESTIMATES))
            tracker.bank.drop(first, last)
            if time > self._given:
                figures: dict[str, Any] = dict(zip(ESTIMATES, mean[first:].tolist(), strict=True))
                figures.update(zip(DEVIATIONS, np.sqrt(variance[first:]).tolist(), strict=True))
                at = ESTIMATES.index("thickness")
                figures["thickness_loss"] = float(mean[at] - mean[first + at])
                figures["thickness_loss_std"] = math.sqrt(variance[at] + variance[first + at]) if first else 0.0
                samples.append(Sample(time, gauge_thickness=reading, warnings=tuple(self._notices), **figures))
                self._given, self._notices = time, []
        return samples


def _pack(item: Any) -> dict[str, Any]:
    values = {entry.name: getattr(item, entry.name) for entry in fields(item)}
    return {
        name: {"shape": value.shape, "values": value.ravel().tolist()} if isinstance(value, np.ndarray) else value
        for name, value in values.items()
    }


def _unpack(packed: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: np.array(value["values"], dtype=float).reshape(value["shape"]) if isinstance(value, dict) else value
        for name, value in packed.items()
    }
