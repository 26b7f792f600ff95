"""Damped Gauss-Newton on all the unknowns, with the noise, the smoothing and the outliers learnt along the way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fe_thermo.errors import SolverError
from fe_thermo.inverse import components
from fe_thermo.inverse.gauss_newton import hyperparameters
from fe_thermo.inverse.gauss_newton.linearised import Linearised, Step, Unknowns
from fe_thermo.inverse.outcome import Report
from fe_thermo.inverse.problem import Problem
from fe_thermo.inverse.result import Iteration
from fe_thermo.inverse.screening import Jump
from fe_thermo.physics.arrays import Array, Mask
from fe_thermo.statespace.likelihood import SIGNIFICANT, Likelihood, Posterior

MOST_ITERATIONS = 40
LEARNING = 8
"""After this many iterations near the answer, the variances are held, in case they are going round in a circle."""
SMALL_STEP = 0.1
"""The iteration has converged when a step's root mean square is below this many standard deviations."""
OUTLIER = 5.5
"""A reading this many standard deviations from the fit is an outlier. Sound noise gives one in 26 million."""


class GaussNewton:
    """The state of the iteration. Collective.

    While linearising costs more than the noise, that error is a floor under the noise and everything is Gaussian.
    Once it is `near`, an error of the model is tested for, and the heavy tails come into play.

    Attributes:
        iterate: The present point.
        variances: The hyperparameters.
        left_out: The readings that the screening distrusts and the fit has not cleared.
        drift: Whether the readings call for an error of the model; None until that has been tested.
        history: The iterations so far.
    """

    posterior: Posterior

    def __init__(self, problem: Problem, report: Report, slips: Sequence[Jump] = ()):
        self.problem, self.unknowns, self._report = problem, Unknowns(problem, slips), report
        self.iterate, self.left_out = self.unknowns.first, problem.frozen | problem.suspects
        self.linearised = Linearised(self.unknowns, self.iterate)
        self._first = hyperparameters.history_variances(self.linearised) | hyperparameters.noise_variances(problem)
        self.variances, self._white = dict(self._first), components.white_noise(problem.model)
        self._floor = 3e-3 * self.rms(self.residuals)
        self.drift: bool | None = None
        self.history: list[Iteration] = []
        self.converged, self._learnt = False, 0

    @property
    def likelihood(self) -> Likelihood:
        """The present linearised problem."""
        return self.linearised.likelihood(self.left_out, bool(self.drift))

    @property
    def residuals(self) -> Array:
        """Measured less predicted, and NaN for a reading that is missing or left out."""
        return np.where(self.left_out, np.nan, self.problem.readings - self.iterate.readings)

    @property
    def noise(self) -> Array:
        """The standard deviation of each sensor's readings, as learnt."""
        names = (
            [white, *components.correlated_names(s.column).values()]
            for s, white in zip(self.problem.model.sensors, self._white, strict=True)
        )
        return np.sqrt([sum(self.variances[name].value for name in parts if name in self.variances) for parts in names])

    @property
    def near(self) -> bool:
        """Whether linearising costs less than the noise."""
        return (
            bool((self._floor**2 <= [self._first[name].value for name in self._white]).all()) or self.drift is not None
        )

    @property
    def outliers(self) -> Mask:
        """The readings that have next to no say in the fit."""
        tails = np.hstack(
            [
                self.variances[name].each
                > (OUTLIER / self.variances[name].threshold) ** 2
                * self.variances[name].value
                * self.variances[name].weights
                for name in self._white
            ]
        )
        return self.left_out | (tails & (np.abs(self.residuals) > OUTLIER * self.noise))

    def rms(self, values: Array) -> Array:
        """Each sensor's root mean square over the readings in use."""
        return np.sqrt(np.mean(values**2, axis=0, where=np.isfinite(self.residuals)))

    def run(self, until_near: bool = False) -> None:
        """Iterate until converged, stuck or out of iterations, or only until near the answer."""
        while len(self.history) < (self.problem.task.estimate.max_iterations or MOST_ITERATIONS):
            if self.linearised.iterate is not self.iterate:
                del self.linearised  # a long record has no room for two
                self.linearised = Linearised(self.unknowns, self.iterate)
            if until_near and self.near:
                return
            settled = self._learn()
            self.posterior = self.linearised.posterior(self.likelihood, self.variances)
            step, variance = self.linearised.step(self.posterior)
            length = self._advance(step)
            scores = self.residuals / [noise.total for noise in self.problem.noises]
            thickness = float(self.iterate.trajectory["thickness"].mean())
            self.history.append(Iteration(len(self.history) + 1, float(np.nanmean(scores**2)), thickness))
            self._report(self.history[-1])
            self.converged = settled and length > 0 and self._is_small(step, variance)
            if self.converged or length == 0:
                return

    def _learn(self) -> bool:
        """Revise the hyperparameters. True if they have settled."""
        if self._learnt >= LEARNING:
            return True
        near, floor = self.near, np.zeros_like(self._floor) if self.near else self._floor
        self.variances = hyperparameters.with_noise_floor(self.variances, self._first, self._white, floor)
        if self.drift is None:
            if not near and len(self.history) < MOST_ITERATIONS // 4:
                self.variances, _ = self.likelihood.maximise(self.variances, 4, 1.0, heavy_tails=False)
                return False
            afresh = {
                name: replace(first, outliers=self.variances[name].outliers) for name, first in self._first.items()
            }
            self.variances, _ = self.likelihood.maximise(afresh, 20, 0.5, heavy_tails=False)
            self._test_drift()
        cleared = (
            self.problem.suspects
            & self.left_out
            & (np.abs(self.problem.readings - self.iterate.readings) < OUTLIER * self.noise)
        )
        self.left_out, self._learnt = self.left_out & ~cleared, self._learnt + 1
        self.variances, settled = self.likelihood.maximise(self.variances, 25)
        if self.drift:  # it may only have stood in for outliers or jumps, which now have their own variances
            steady = self.linearised.likelihood(self.left_out, drift=False)
            found, _ = steady.maximise(self.variances, 4)
            if steady.deviance(found) - self.likelihood.deviance(self.variances) < SIGNIFICANT:
                self.drift, self.variances, settled = False, found, False
        return settled and not cleared.any()

    def _test_drift(self) -> None:
        """Keep an error of the model if it makes the readings significantly more likely."""
        model, self.drift = self.problem.model, False
        if components.has_spare_sensor(model, self.unknowns.histories):
            without = self.likelihood.deviance(self.variances)
            drifting = self.linearised.likelihood(self.left_out, drift=True)
            start = {
                name: replace(v, value=min(v.value, self._first[name].value)) if name in self._white else v
                for name, v in self.variances.items()
            }
            start["drift"] = hyperparameters.drift_variance(self.problem, self.residuals)
            found, _ = drifting.maximise(start, 20, 0.5, heavy_tails=False)
            if without - drifting.deviance(found) > SIGNIFICANT:
                self.drift, self.variances = True, found
        for sensor, name, noise in zip(model.sensors, self._white, self.problem.noises, strict=True):
            if sensor.noise and not noise.correlated and self.variances[name].value < (1.5 * sensor.noise) ** 2:
                self.variances[name] = replace(self.variances[name], value=sensor.noise**2, upper=sensor.noise**2)

    def _advance(self, step: Step) -> float:
        """Backtrack until the wall stays physical and the readings follow the linearisation, and return the length.

        They do if they miss what it predicts by less than half the predicted change, or by less than the noise.
        """
        before, noise = self.iterate, self.noise
        for length in 0.5 ** np.arange(10):
            try:
                trial = self.unknowns.at(
                    before.histories + length * step.histories, before.constants + length * step.constants
                )
            except SolverError:
                continue
            error = self.rms(trial.readings - before.readings - length * step.readings)
            if np.linalg.norm(error / noise) <= max(
                0.5 * length * np.linalg.norm(self.rms(step.readings) / noise), 1 + 30 * (length == 1)
            ):
                self.iterate = trial
                self._floor = 0.1 * np.maximum(error, (1 - length) * self.rms(step.readings))
                return float(length)
        return 0.0

    def _is_small(self, step: Step, variance: Array) -> bool:
        """In standard deviations; or at the level of round-off, which without noise is still many of those."""
        model, trajectory, samples = self.problem.model, self.iterate.trajectory, self.problem.grid.samples
        round_off = np.full(model.controls.size, 1e-9)
        round_off[model.equation.flux_columns] = 2e-5 * np.abs(trajectory["flux"][samples]).max()
        round_off[model.controls["thickness"]] = 1e-9 * model.thickness_scale
        scores = step.histories[samples] ** 2 / np.maximum(SMALL_STEP**2 * variance[samples], round_off**2 + 1e-300)
        constants = np.abs(step.constants) <= SMALL_STEP * self.posterior.coefficients.std
        return bool(scores.mean(axis=0).max() < 1 and constants.all())
