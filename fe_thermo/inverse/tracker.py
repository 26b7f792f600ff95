"""The forward half of a Gauss-Newton step, run on samples as they come."""

from dataclasses import dataclass, field, replace

import numpy as np

from fe_thermo.fem.model import Model
from fe_thermo.geometry.resolution import crossing_time
from fe_thermo.inverse.bank import Bank
from fe_thermo.inverse.dynamics import Dynamics
from fe_thermo.inverse.prior import LEVEL, SLOPE, WEAR, Prior
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.walls import Start

LONGEST_PLAN = 128
STRAYED = 4.0
"""The model is linearised anew when the estimate is this many kelvin from the plan, or 0.2 % of the thickness."""


@dataclass(eq=False)
class Plan:
    """A stretch of the future at constant flux and thickness, about which the filters are linearised.

    Attributes:
        time: When it starts.
        interval: The time between the samples expected.
        length: How many are expected.
        used: How many have come.
        controls: The flux and the thickness.
        ambient: At the start and from the next sample on.
        state: The temperatures at the start.
        lagging: The readings of the lagging thermocouples then.
    """

    time: float
    interval: float
    length: int
    used: int
    controls: Array
    ambient: Array
    state: Array = field(default_factory=lambda: np.empty(0))
    lagging: Array = field(default_factory=lambda: np.empty(0))


class Tracker:
    """A bank of filters whose states are departures from a plan, with the temperatures in a reduced basis."""

    def __init__(self, model: Model, prior: Prior, plan: Plan, bank: Bank | None = None, start: Start = None):
        """Continue a plan with its bank; or, given the wall's start, make the first plan."""
        self.model, self.prior = model, prior
        thickness, interval = model.scales.thickness or model.stated_thickness[0], model.scales.interval
        self._slowest = max(1000 * interval, crossing_time(model.wall, thickness))
        self._basis = model.response_basis(1000 * interval)
        self._back = int(model.reference.nodes.argmin())
        self._follow(plan, start)
        self.bank = bank or Bank.start(np.zeros((1, len(prior.walks))), np.zeros((self.dynamics.states,) * 2))

    @property
    def back_temperature(self) -> float:
        """The best filter's temperature of the back face."""
        departure = self.bank.mean[self.bank.best, : self.dynamics.walk.start]
        return float(self.trajectory.states[self.plan.used, self._back] + self._basis[self._back] @ departure)

    def advance(self, time: float, ambient: float) -> None:
        """Move on to a sample, along the plan if it still holds and otherwise along a new one."""
        plan = self.plan
        now = plan.time + plan.used * plan.interval
        expected = abs(time - now - plan.interval) < 1e-4 * plan.interval and abs(ambient - plan.ambient[1]) < 0.02
        departure = self.bank.mean[self.bank.best]
        temperatures = self._basis.dot(departure[: self.dynamics.walk.start])
        change = self.prior.controls.dot(departure[self.dynamics.walk])
        close = max(map(abs, temperatures.tolist())) < STRAYED and abs(change[1]) < 2e-3 * plan.controls[1]
        if not (expected and close and plan.used < plan.length):
            departure = departure.copy()
            if abs(change[1]) < 1e-5 * plan.controls[1]:
                change[1] = 0.0  # too little to assemble the wall's matrices again for
            departure[self.dynamics.walk] = change @ self.prior.controls
            self.bank.mean = self.bank.mean - departure
            trajectory, lags = self.trajectory, self.dynamics.walk.stop
            following = Plan(
                time=now,
                interval=float(f"{time - now:.8g}"),
                length=1 if not expected else min(2 * plan.length, LONGEST_PLAN) if close else max(plan.used, 1),
                used=0,
                controls=plan.controls + change,
                ambient=np.array([plan.ambient[min(plan.used, 1)], ambient]),
                state=trajectory.states[plan.used] + temperatures,
                lagging=trajectory.outputs[plan.used, trajectory.lag.columns] + departure[lags:],
            )
            self._follow(following, None)
        self.plan.used += 1

    def predict(self, readings: Array) -> tuple[Array, Array, Array]:
        """The present sample's map, and the arguments that `Bank.correct` takes with it."""
        matrix = self.dynamics.maps[self.plan.used]
        mean, joint = self.bank.predict(matrix)
        mean += self._planned[self.plan.used]
        mean[:, : len(readings)] -= readings
        return matrix, mean, joint

    def roughness(self, precision: Array) -> Array:
        """A ladder of noise variances for the bank, roughest flux first, to suit the wall and the sensors' noise.

        Each walk gets the roughness at which it wanders, in a window of time, by as much as that window's readings
        just detect. The windows run from one sample to a thousand, or to the time that heat takes to cross the wall.
        """
        model, plan, interval = self.model, self.plan, self.model.scales.interval
        windows = np.geomspace(interval, self._slowest, 20)
        controls = model.controls(len(windows) + 1, 0.0, plan.controls[1])
        quiet = np.full(len(controls), plan.ambient[0])
        linear = model.solve(plan.time + np.append(0, windows), controls, quiet, plan.ambient[0]).linearise()
        counts, least = np.diff(windows, prepend=0) / interval, []
        for unit in np.eye(2):
            scores = linear.tangent(model.controls(len(controls), *unit))[1:, : len(precision)] * precision
            least.append(1 / np.maximum(np.cumsum(counts * np.sum(scores**2, axis=1)), 1e-300))
        shortest = int(
            np.argmax(least[0] < 1e12 * least[0][-1])
        )  # a thermocouple far from the heat feels nothing sooner

        def ladder(variance: Array, power: int, top: float, reach: float, rungs: int) -> Array:
            """From `top` times the shortest window's roughness, a share `reach` of the way to the longest's."""
            rates = variance / windows**power
            return top * rates[shortest] * (rates[-1] / (top * rates[shortest])) ** np.linspace(0, reach, rungs)

        rows, smooth = [], SLOPE in self.prior.walks
        for wear in ladder(least[1], 5, 1.0, 0.7, 6) if WEAR in self.prior.walks else [0.0]:
            rows += [(level, 0.0, wear) for level in ladder(least[0], 1, 100.0, 0.8, 5 if smooth else 12)]
            rows += [(0.0, slope, wear) for slope in ladder(least[0], 3, 0.1, 0.85, 8 * smooth)]
        return np.array(sorted(rows, key=lambda row: -row[LEVEL]))[:, self.prior.walks]

    def _follow(self, plan: Plan, start: Start) -> None:
        model, sensors = self.model, len(self.model.sensors)
        times = plan.time + plan.interval * np.arange(plan.length + 1)
        controls, ambient = np.tile(plan.controls, (len(times), 1)), plan.ambient[np.minimum(range(len(times)), 1)]
        if start is None:
            trajectory = model.solve(times, controls, ambient, plan.state, plan.lagging)
        else:
            trajectory = model.solve(times, controls, ambient, start)
            plan = replace(plan, state=trajectory.states[0], lagging=trajectory.outputs[0, trajectory.lag.columns])
        self.plan, self.trajectory = plan, trajectory
        self.dynamics = Dynamics(trajectory.linearise(self._basis), self.prior, np.diff(times), sensors, length=1)
        blank = np.zeros((len(times), self.dynamics.states))
        self._planned = np.hstack([trajectory.readings, blank, trajectory.surface_temperature, controls, blank[:, :1]])


def begin(model: Model, prior: Prior, plan: Plan, start: Start, readings: Array, noise: Array) -> Tracker:
    """A tracker about to take its first sample, given each sensor's first reading and its noise."""

    def prepare(tracker: Tracker, roughness: Array) -> None:
        flux = max(1e6, 3 * np.sqrt(roughness[0, 0] * plan.interval))
        sizes = np.where(prior.is_flux, flux, 0.02 * plan.controls[1]) / (100 * plan.interval) ** prior.derivatives
        origins = tracker.dynamics.origins * np.append(sizes, 30.0 * (model.wall.initial_temperature is None))
        tracker.bank = Bank.start(roughness, origins @ origins.T)

    tracker = Tracker(model, prior, plan, start=start)
    for _ in range(4 if start == "steady" else 0):  # the first flux may put such a wall far from the first plan
        prepare(tracker, tracker.bank.noise)
        tracker.bank.correct(*tracker.predict(readings), (1 / noise).tolist(), memory=1.0)
        tracker = Tracker(model, prior, replace(plan, controls=tracker.bank.held[0, 1:3]), start=start)
    prepare(tracker, tracker.roughness(1 / noise))
    return tracker
