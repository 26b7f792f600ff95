"""One account of the wall so far: a bank of filters about a nominal trajectory, carried from sample to sample.

A track never changes. Each step gives a new one, so that rival accounts of a doubtful reading can be followed from
the same past.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fe_thermo.errors import SolverError
from fe_thermo.inverse import components
from fe_thermo.inverse.monitor.ladder import Ladder
from fe_thermo.inverse.monitor.nominal import Nominal, Plan, Subject
from fe_thermo.physics.arrays import Array, Indices
from fe_thermo.physics.materials import HOTTEST, KELVIN
from fe_thermo.statespace.bank import FilterBank
from fe_thermo.statespace.likelihood import SIGNIFICANT
from fe_thermo.statespace.regression import Coefficients, Regression

LONGEST_PLAN = 128
STRAYED = 4.0
"""The model is linearised anew when the estimate is this many kelvin from the nominal, or 0.2 % of the thickness."""
MEMORY = 100
"""A filter is believed by how well it predicted about this many samples, and twice those that are held."""


class Row(NamedTuple):
    """One sample: its time, the known histories by name, the readings (NaN if missing) and their white noise."""

    time: float
    drivers: Mapping[str, float]
    readings: Array
    noise: Array
    correlated: Mapping[str, float]
    """The variances of any correlated noise, by name."""


@dataclass(frozen=True)
class Upset:
    """What may have happened in one interval that the random walks do not allow for.

    Attributes:
        flux: The size of a burst of heat at any time in it, in W/m²: one for all filters, or one for each.
        forget: The components whose states are drawn anew: the fluxes with the size of the burst, and the wear but
            for its level.
        steps: For single states by index, the mean and the standard deviation of a step.
    """

    flux: Array | float = 0.0
    forget: Sequence[str] = ()
    steps: Mapping[int, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Track:
    """The filters' states are departures from the nominal. Further columns of their means follow each uncertain input.

    Attributes:
        nominal: The trajectory and the model along it.
        used: How many of the plan's samples have come.
        origin: What the nominal has absorbed of the states that are controls.
        bank: The filters.
        ladder: Their process noise.
        scores: Their log likelihoods, less the best, in which old samples count for less.
        information: A triangular factor of the Gram matrix of the innovations, from which the inputs are refined.
        released: How many samples are no longer held.
        surprise: The largest whitened innovation of the best filter at the last sample.
    """

    nominal: Nominal
    used: int
    origin: Array
    bank: FilterBank
    ladder: Ladder
    scores: Array
    information: Array
    released: int = 0
    surprise: float = 0.0

    @property
    def subject(self) -> Subject:
        """What is followed."""
        return self.nominal.subject

    @property
    def time(self) -> float:
        """That of the last sample."""
        return self.nominal.plan.time + self.used * self.nominal.plan.interval

    @cached_property
    def best(self) -> int:
        """The filter most believed."""
        return int(self.scores.argmax())

    @cached_property
    def inputs(self) -> Coefficients:
        """The uncertain inputs' departures from their values in the nominal."""
        std = np.array([item.prior_std for item in self.subject.task.inputs])
        if not self.subject.refines:
            return Coefficients(0 * std, np.diag(std), 0.0)
        return Regression(-self._absorbed_inputs, std, np.zeros(len(std), dtype=bool)).solve(self.information)

    @property
    def _absorbed_inputs(self) -> Array:
        states = self.nominal.system.states
        return np.array([self.origin[states[f"change of {item.name}"].start] for item in self.subject.task.inputs])

    @cached_property
    def state(self) -> Array:
        """The best filter's departure from the nominal."""
        mean = self.bank.mean[self.best]
        return mean[0] - self.inputs.mean @ mean[1:] if len(mean) > 1 else mean[0]

    @cached_property
    def temperatures(self) -> Array:
        """The best filter's, at the mesh's nodes."""
        return (
            self.nominal.trajectory.states[self.used]
            + self.subject.basis @ self.state[self.nominal.system.states["wall"]]
        )

    @property
    def refined(self) -> Coefficients:
        """The uncertain inputs' θ."""
        return replace(self.inputs, mean=self.inputs.mean + self._absorbed_inputs)

    @property
    def drifts(self) -> bool:
        """Whether the filters that allow an error of the model are significantly better than all that do not."""
        columns = [name.startswith("drift") for name in self.ladder.names]
        return any(columns) and self.scores[self.ladder.intensities[:, columns.index(True)] == 0].max() < -SIGNIFICANT

    def thickness(self) -> dict[str, Any]:
        """The best filter's thickness and loss, with their standard deviations, by their names in a `Sample`."""
        nominal, figures = self.nominal, {}
        for name in ("thickness", "thickness_loss"):
            row = nominal.outputs[0, index := self.subject.estimates.index(name)]
            figures[name] = float(nominal.planned[0, index] + row @ (self.state + nominal.apart[index] * self.origin))
            figures[f"{name}_std"] = float(np.linalg.norm(self.bank.root[self.best] @ row))
        return figures

    def toward(self, row: Row) -> "Track":
        """This track, on a plan whose next sample is this one."""
        plan, model = self.nominal.plan, self.subject.model
        expected = abs(row.time - self.time - plan.interval) < 1e-4 * plan.interval
        expected &= abs(row.drivers["ambient"] - plan.ambient[1]) < 0.02 and row.drivers.get("flux") in (
            None,
            plan.controls[1, 0],
        )
        thickness = model.controls["thickness"].start
        strayed = np.abs(self.temperatures - self.nominal.trajectory.states[self.used]).max() > STRAYED
        strayed |= abs(self.nominal.controls[thickness] @ self.state) > 2e-3 * plan.controls[1, thickness]
        if expected and not strayed and self.used < plan.length and self.nominal.coloured >= bool(row.correlated):
            return self
        length = 1 if not expected else max(self.used, 1) if strayed else min(2 * plan.length, LONGEST_PLAN)
        return self.replanned(row, length)

    def replanned(self, row: Row, length: int = 1, at_rest: bool = False, temperatures: Array | None = None) -> "Track":
        """This track, on a new plan from the best estimate. `at_rest` plans for no unknown flux."""
        nominal, subject, states = self.nominal, self.subject, self.nominal.system.states
        model, bank, information = subject.model, self.bank, self.information
        # Assembling the wall's matrices again is worth it only for a change of its thickness or inputs that shows.
        if (
            len(refined := self.inputs.mean)
            and (np.abs(refined) > 0.02 * np.array([i.prior_std for i in subject.task.inputs])).any()
        ):
            bank, information = bank.given(refined), information.copy()
            information[:, 0] -= information[:, 1:] @ refined
        departure = bank.mean[self.best, 0]
        absorbed = np.where(nominal.controls.any(axis=0), departure, 0.0)
        for name in ("wear", "thickness"):
            if name in states and abs(absorbed[states[name].start]) < 1e-5 * model.thickness_scale:
                absorbed[states[name].start] = 0.0
        for name in subject.fluxes if at_rest else ():
            absorbed[states[name].start] = -nominal.plan.controls[1, model.controls[name].start]
        controls = nominal.plan.controls[[min(self.used, 1)] * 2] + nominal.controls @ absorbed
        if "flux" in row.drivers:
            controls[1, model.controls["flux"]] = row.drivers["flux"]
        moved, lags = absorbed.copy(), states.get("lag", slice(0))
        moved[states["wall"]], moved[lags] = departure[states["wall"]], departure[lags]
        plan = Plan(
            self.time,
            float(f"{row.time - self.time:.8g}"),
            length,
            controls,
            np.array([nominal.plan.ambient[min(self.used, 1)], row.drivers["ambient"]]),
            nominal.trajectory.states[self.used] + subject.basis @ moved[states["wall"]]
            if temperatures is None
            else temperatures,
            nominal.trajectory.lag.readings[self.used] + moved[lags],
        )
        following = Nominal(subject, plan, nominal.coloured or bool(row.correlated))
        bank, origin = bank.shifted(-moved), self.origin + absorbed
        if added := len(following.system.start) - len(origin):
            bank, origin = bank.extended(added), np.pad(origin, (0, added))
        return replace(self, nominal=following, used=0, origin=origin, bank=bank, information=information)

    def residuals(self, row: Row) -> Array:
        """The readings less what the best filter predicts for the plan's next sample."""
        k = self.used + 1
        return row.readings - self.nominal.trajectory.readings[k] - self.nominal.prediction[k] @ self.state

    def deviations(self, row: Row) -> Array:
        """The standard deviation of each of those residuals."""
        system, prediction, k = self.nominal.system, self.nominal.prediction[self.used + 1], self.used + 1
        scales = self._scales(row, self.ladder.intensities[[self.best]])[0, : -len(row.noise)]
        parts = [prediction @ self.bank.root[self.best].T, system.observation[k] @ system.noise_input[k] * scales]
        if len(self.inputs.mean):
            parts.append(prediction @ self.bank.mean[self.best, 1:].T @ self.inputs.root)
        return np.sqrt(row.noise**2 + sum(np.sum(part**2, axis=1) for part in parts))

    def step(self, row: Row, upset: Upset | None = None, hold: bool = True) -> "Track":
        """Take the plan's next sample. Raises `SolverError` if that leaves the wall unphysical.

        A reading far from its prediction moves the wall farther than the linearisation holds. It is given an error of
        second order in that distance, and the following samples do the rest.
        """
        nominal, system, k = self.nominal, self.nominal.system, self.used + 1
        parents, scores, intensities = self._successors()
        scales, transition, noise_input = self._scales(row, intensities), system.transition[k], system.noise_input[k]
        bank, misses = self.bank, np.abs(self.residuals(row))
        if upset is not None:
            bank, transition, noise_input, scales = self._upset(upset, scales)
            misses = np.abs(replace(self, bank=bank).residuals(row))
        scales[:, -len(misses) :] = np.fmax(
            row.noise, misses * np.minimum(1e-3 * misses / (self.subject.kelvins + 1e-30), 0.1)
        )
        data = np.zeros((len(misses), bank.mean.shape[1]))
        data[:, 0] = row.readings - nominal.trajectory.readings[k]
        bank, innovations, deviations = bank.step(transition, noise_input, system.observation[k], scales, data, parents)

        whitened, information = innovations[..., 0], self.information
        if len(information) > 1:
            whitened, variances = self.inputs.combine(innovations, np.ones_like(deviations))
            whitened, deviations = whitened / np.sqrt(variances), deviations * np.sqrt(variances)
        scores = scores * (1 - 1 / (MEMORY + 2 * bank.held.shape[1] / len(self.subject.estimates)))
        scores -= (np.log(deviations) + whitened**2 / 2).sum(axis=1)
        if self.subject.refines:
            scores[-1], information = -np.inf, np.linalg.qr(np.vstack([information, innovations[-1]]), mode="r")
        if hold:
            bank = bank.hold(
                nominal.outputs[k], nominal.planned[k] + nominal.apart * (nominal.outputs[k] @ self.origin)
            )
        ladder, surprise = (
            Ladder(self.ladder.names, intensities, self.ladder.own),
            float(np.abs(whitened[scores.argmax()]).max()),
        )
        track = Track(
            nominal, k, self.origin, bank, ladder, scores - scores.max(), information, self.released, surprise
        )
        if hold and not -KELVIN < track.temperatures.min() <= track.temperatures.max() < HOTTEST:
            raise SolverError("the wall is colder than absolute zero, or hotter than any solid")
        return track

    def oldest(self) -> tuple[Array, Array, Array]:
        """The mean and variance, over the filters, of the oldest sample held, and its responses to the inputs."""
        columns, variances = self.bank.estimates(len(self.subject.estimates))
        means, variances = (
            self.inputs.combine(columns, variances) if columns.shape[2] > 1 else (columns[..., 0], variances)
        )
        weights = np.exp(self.scores)
        weights /= weights.sum()
        mean = weights @ means
        return mean, weights @ (variances + (means - mean) ** 2), columns[self.best, :, 1:]

    def releasing(self, released: int) -> "Track":
        """This track, holding only the samples after the first so many of the run."""
        count = min(released - self.released, self.bank.held.shape[1] // len(self.subject.estimates))
        if count <= 0:
            return self
        track = replace(self, bank=self.bank.drop(count * len(self.subject.estimates)), released=self.released + count)
        vars(track).update(
            {name: vars(self)[name] for name in ("best", "inputs", "state", "temperatures") if name in vars(self)}
        )
        return track

    def _successors(self) -> tuple[Indices, Array, Array]:
        """Each filter's parent, score and intensities. One that has fallen far behind starts again from the best."""
        hopeless, ladder = self.scores < -SIGNIFICANT, self.ladder
        parents = np.where(hopeless, self.best, np.arange(len(hopeless)))
        if self.subject.refines:
            parents[-1] = len(parents) - 1
        intensities = np.where(hopeless[:, None] & ~ladder.own, ladder.intensities[self.best], ladder.intensities)
        return parents, np.where(hopeless, -SIGNIFICANT / 3, self.scores), intensities

    def _scales(self, row: Row, intensities: Array) -> Array:
        system, scales = self.nominal.system, np.zeros((len(intensities), self.nominal.system.disturbance_count))
        for name, column in zip(self.ladder.names, np.sqrt(intensities).T, strict=True):
            scales[:, system.disturbances[name][0]] = column[:, None]
        for name, variance in row.correlated.items():
            scales[:, system.disturbances[name][0]] = variance**0.5
        return scales

    def _upset(self, upset: Upset, scales: Array) -> tuple[FilterBank, Array, Array, Array]:
        """The bank, F, G and the scales with the upset's further noise inputs."""
        system, subject, k = self.nominal.system, self.subject, self.used + 1
        transition, sizes = system.transition[k].copy(), np.zeros((len(scales), len(self.origin)))
        flux, change = np.broadcast_to(upset.flux, len(scales))[:, None], np.zeros(len(self.origin))
        if "burst" in system.disturbances:
            scales[:, system.disturbances["burst"].ravel()] = flux
        for name in upset.forget:
            states = np.arange(len(change))[system.states.get(name, slice(0))][name == "wear" :]
            transition[:, states] = 0
            if name in subject.histories:
                start = np.array(subject.histories[name].start)
                sizes[:, states] = flux * start / start[0] if name in subject.fluxes else start[1:]
            else:  # temperatures, whose profiles are ordered from the smoothest
                sizes[:, states] = 300 * np.sqrt(len(subject.basis)) / np.arange(1, len(states) + 1) ** 2
        for state, (mean, std) in upset.steps.items():
            change[state], sizes[:, state] = mean, std
        inputs = system.noise_input.shape[2]
        noise_input = np.hstack([system.noise_input[k], system.transition[k]])
        return (
            self.bank.shifted(change),
            transition,
            noise_input,
            np.hstack([scales[:, :inputs], sizes, scales[:, inputs:]]),
        )


def burst_sizes(track: Track) -> Array:
    """For each filter, the size of a burst of heat to try: from one that a sample barely shows to one that melts."""
    subject, ladder = track.subject, track.ladder
    largest = components.flux_scale(subject.model)
    levels = ladder.intensities[:, [name.endswith("flux level") for name in ladder.names]]
    least = np.sqrt(levels[: len(levels) - subject.refines].max(initial=1.0) * subject.model.scales.interval) / 10
    return np.geomspace(min(least, largest), largest, len(levels))
