"""The error bars of each series, and what each source of uncertainty adds to them."""

from collections.abc import Iterator

import numpy as np

from fe_thermo.errors import SolverError
from fe_thermo.fem.trajectory import Trajectory
from fe_thermo.geometry.kriging import Reach
from fe_thermo.inverse.components import CONTROLS
from fe_thermo.inverse.gauss_newton.iteration import GaussNewton
from fe_thermo.physics.arrays import Array
from fe_thermo.statespace.kalman import kalman_smoother
from fe_thermo.statespace.model import READINGS

type Series = dict[str, Array]

LENGTH_FACTOR = 1.6
"""By how much the correlation lengths are varied. The bars then hold about 95 % in `benchmarks/fields.py`."""


def series(solver: GaussNewton, stated: int) -> tuple[Series, Series, dict[str, Series]]:
    """The mean and the variance of each series by name, and the variances that each source accounts for.

    Let R be the response of an estimate to the constants, Σ their posterior covariance, and σ their priors' standard
    deviations. An error of σⱼ in the value stated for input j moves the refined estimate by R Σ eⱼ / σⱼ. The squares
    of these, with what the noise leaves, add up to the posterior variance. Only the first `stated` inputs are listed.
    """
    coefficients, inputs = solver.posterior.coefficients, solver.problem.task.inputs[:stated]
    influence = (coefficients.root @ coefficients.root.T / solver.unknowns.prior.std)[:, :stated]
    means, variances, sources = {}, {}, {item.source: dict[str, Array]() for item in inputs}
    for name, columns, variance in _columns(solver):
        means[name], variances[name] = coefficients.combine(columns, variance)
        shares = (columns[..., 1 : 1 + len(influence)] @ influence) ** 2
        for source, added in sources.items():
            added[name] = shares[..., [item.source == source for item in inputs]].sum(axis=2)
    interpolation = _interpolation_variances(solver) if solver.problem.task.wall.dimension > 1 else {}
    for name, variance in interpolation.items():
        variances[name] = variances[name] + variance
    if sources:
        sources |= {"interpolation": interpolation} if interpolation else {}
        sources["noise"] = {
            name: np.maximum(total - sum(added[name] for added in sources.values()), 0)
            for name, total in variances.items()
        }
    controls = solver.problem.model.controls
    own = {
        name: mean
        for name, mean in means.items()
        if name not in controls and name not in solver.problem.model.observation.outputs
    }
    return own, variances, sources


def _interpolation_variances(solver: GaussNewton) -> Series:
    """What is not known of the flux and the thickness between the probes does to the estimates at the probes.

    The record tells the fields' correlation lengths only roughly. The readings are computed again with shorter
    lengths and with longer ones, and the differences are passed through the smoother. Those may vanish at a probe
    by chance, so none gets less than the mean over all probes.
    """
    problem, model, fit = solver.problem, solver.problem.model, solver.iterate.trajectory
    changes = []
    for factor in (1 / LENGTH_FACTOR, LENGTH_FACTOR):
        other = model.with_reach(Reach(*(factor * reach for reach in model.scales.reach)))
        try:
            changes.append(
                Trajectory(other, problem.times, fit.controls, fit.grid.ambient, fit.start).outputs - fit.outputs
            )
        except SolverError:  # the wall cannot have that shape
            changes.append(np.zeros_like(fit.outputs))
        other.stages.release()
    outputs = {name: np.stack(changes, axis=2)[:, part] for name, part in model.observation.outputs.items()}
    likelihood = solver.learner.likelihood(solver.linearised)
    data = np.where(np.isnan(likelihood.data[..., :1]), np.nan, outputs.pop(READINGS))
    scales_of_noise, signals = likelihood.scales(solver.learner.variances), list(solver.posterior.smoothed.means)
    means = kalman_smoother(likelihood.model, scales_of_noise, data, signals).means
    controls = means.pop(CONTROLS, np.zeros((len(data), model.controls.size, len(changes))))
    means |= {name: controls[:, model.controls[name]] for name in model.equation.bases}
    squares = {name: np.mean((mean - outputs.get(name, 0.0)) ** 2, axis=2) for name, mean in means.items()}
    return {name: np.maximum(each, each.mean(axis=1, keepdims=True)) for name, each in squares.items()}


def response(solver: GaussNewton, name: str, index: int) -> Array:
    """The change of an estimated series for a unit error of the input with this index."""
    return next(columns for found, columns, _ in _columns(solver) if found == name)[..., 1 + index]


def _columns(solver: GaussNewton) -> Iterator[tuple[str, Array, Array]]:
    """Each series' name, its mean for each column of the data, and its variance at fixed constants."""
    model, smoothed, directions = solver.problem.model, solver.posterior.smoothed, solver.unknowns.directions
    for name, columns in smoothed.means.items():
        if name != CONTROLS:
            yield name, columns, smoothed.variances[name]
    shape = len(smoothed.innovations), model.controls.size
    columns = smoothed.means.get(CONTROLS, np.zeros((*shape, smoothed.innovations.shape[2]))).copy()
    columns[..., 1 : 1 + len(directions)] -= directions[:, 0].T
    variance = smoothed.variances.get(CONTROLS, np.zeros(shape))
    for name in model.equation.bases:
        yield name, columns[:, model.controls[name]], variance[:, model.controls[name]]
