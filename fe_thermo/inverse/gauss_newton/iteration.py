"""Joint Gauss-Newton on flux and thickness, with the smoothing, the noise and the outliers found along the way."""

from dataclasses import dataclass

import numpy as np

from fe_thermo.errors import SolverError
from fe_thermo.fem.model import Trajectory
from fe_thermo.inverse.dynamics import Dynamics
from fe_thermo.inverse.kalman import Kalman, Smoothed
from fe_thermo.inverse.outcome import Outcome, Posterior, Report
from fe_thermo.inverse.prior import Prior
from fe_thermo.inverse.problem import Problem, noticeable
from fe_thermo.inverse.result import Iteration
from fe_thermo.inverse.smoothing import Smoothing, ladder_foot
from fe_thermo.inverse.weights import Weights
from fe_thermo.physics.arrays import Array

MOST_ITERATIONS = 40
LEARNING = 25
"""After this many iterations the noise and the roughness are held, in case they are going round in a circle."""
SMALL_STEP = 0.1
"""The iteration has converged when a step's root mean square is below this many standard deviations."""


@dataclass(frozen=True, eq=False)
class Step:
    """The solution of one linearised problem.

    Attributes:
        controls: Their change.
        warming: The change of a starting temperature that was left out.
        readings: What the linearised model predicts after the step.
        size: In standard deviations: the root mean square over time, for the control that moves most.
        negligible: Whether it is at the level of round-off, which on a record without noise is still many of those.
    """

    controls: Array
    warming: float
    readings: Array
    size: float
    negligible: bool


class Linearised:
    """The problem about one trajectory.

    Its unknowns are departures from the first controls, which keeps the filter's numbers small.

    Attributes:
        kalman: The problem for the record.
        noticed: The changes of flux and thickness that the record just detects.
        controls, fluxes: Where those lie among the smoothed quantities.
    """

    def __init__(self, problem: Problem, prior: Prior, trajectory: Trajectory, weights: Weights):
        model, linear = problem.model, trajectory.linearise()
        self._sensors, self._precision = len(model.sensors), weights.precision
        self._departure = trajectory.controls - trajectory.controls[0]
        peak = np.abs(trajectory.controls[:, model.layout.fluxes]).max()
        self._round_off = model.controls(1, 2e-5 * peak, 1e-9 * trajectory.controls[0, -1])[0]
        self._known = trajectory.readings - linear.tangent(self._departure)[:, : self._sensors]
        self._dynamics = Dynamics(linear, prior, np.diff(problem.times), self._sensors)
        self.noticed = noticeable(model, linear.tangent, weights.used / weights.noise)
        self.controls = slice(first := self._sensors + len(model.layout.probes), first + model.layout.size)
        self.fluxes = slice(first, first + len(model.layout.flux))

        # What is unknown at the start has a spread beyond any answer. The temperature is, if it was left out.
        self._floating = model.wall.initial_temperature is None
        spreads = np.where(prior.is_flux, 1e11, 100 * trajectory.controls[0, -1])
        self._spreads = np.append(spreads / model.scales.interval**prior.derivatives, [1e4] * self._floating)
        self.kalman = self._pose((problem.readings - self._known)[:, :, None])

    def step(self, smoothed: Smoothed) -> Step:
        """The step to a posterior's mean."""
        change, variance = smoothed.mean[:, self.controls, 0] - self._departure, smoothed.variance[:, self.controls]
        scores = np.divide(change**2, variance, out=np.zeros_like(change), where=variance > 0)
        readings = self._known + smoothed.mean[:, : self._sensors, 0]
        size, negligible = np.sqrt(scores.mean(axis=0).max()), (np.mean(change**2, axis=0) < self._round_off**2).all()
        return Step(change, self._floating * smoothed.origin[-1, 0], readings, float(size), bool(negligible))

    def posterior(self, smoothed: Smoothed, smoothing: Smoothing) -> Posterior:
        """The spread of the estimates."""
        estimates = slice(self._sensors, None)
        return Posterior(
            smoothed.variance[:, estimates],
            smoothed.change_variance[:, estimates],
            smoothed.mean[:, self.controls.stop :, 0],
            lambda readings: smoothing.smooth(self._pose(readings)).mean[:, estimates],
        )

    def _pose(self, data: Array) -> Kalman:
        origins = self._dynamics.origins[:, : len(self._spreads)]
        return Kalman(self._dynamics, data, self._precision, origins, self._spreads)


def gauss_newton(problem: Problem, report: Report) -> Outcome:
    """Iterate from the gauge's thickness. Collective."""
    model, layout = problem.model, problem.model.layout
    prior = Prior(problem.estimate, len(layout.flux), len(layout.thickness))
    trajectory = problem.first_guess(problem.gauge_thickness)
    weights = Weights(problem, problem.readings - trajectory.readings)
    linearised = Linearised(problem, prior, trajectory, weights)
    foot = ladder_foot(*linearised.noticed, float(np.ptp(problem.times)))
    smoothing = Smoothing(prior, foot, problem.times, weights.used.any(axis=1), linearised.fluxes)
    history: list[Iteration] = []

    while True:
        learning = len(history) < LEARNING
        strides = (6, 12) if not history else (1,) if weights.settled else (3,)
        changed = learning and smoothing.tune(linearised.kalman, strides)
        smoothed = smoothing.smooth(linearised.kalman)
        if learning and weights.settled:
            smoothed = smoothing.sharpen(linearised.kalman, smoothed)

        step = linearised.step(smoothed)
        trajectory, length = _advance(problem, weights, trajectory, step)
        if length == 1:
            changed |= learning and weights.revise(step.readings, smoothed.variance[:, : len(model.sensors)])
            weights.slack = 0.1 * weights.rms(trajectory.readings - step.readings)
        thickness = float(trajectory.controls[:, layout.thicknesses].mean())
        history.append(Iteration(len(history) + 1, weights.misfit(problem.readings - trajectory.readings), thickness))
        report(history[-1])

        converged = length == 1 and not changed and step.size < SMALL_STEP
        converged |= step.negligible and weights.settled and len(history) > 5
        if converged or length == 0 or len(history) == (problem.estimate.max_iterations or MOST_ITERATIONS):
            posterior = linearised.posterior(smoothed, smoothing)
            return Outcome(trajectory, converged, history, weights.outliers, weights.noise, posterior)
        del linearised  # a long record has no room for two
        linearised = Linearised(problem, prior, trajectory, weights)


def _advance(problem: Problem, weights: Weights, trajectory: Trajectory, step: Step) -> tuple[Trajectory, float]:
    """Take as much of a step as stays physical and fits no worse than before or than promised."""
    scale = np.maximum(weights.noise, weights.slack)

    def misfit(readings: Array) -> float:
        return float(np.sum((weights.rms(problem.readings - readings) / scale) ** 2))

    allowed, start = max(misfit(trajectory.readings), 4 * misfit(step.readings), 4 * len(scale)), trajectory.start
    for length in 0.5 ** np.arange(10):
        try:
            warmer = start + length * step.warming if isinstance(start, float) else None
            trial = problem.solve(trajectory.controls + length * step.controls, warmer)
        except SolverError:
            continue
        if misfit(trial.readings) <= allowed:
            return trial, length
    return trajectory, 0.0
