"""The variances that Gauss-Newton learns: where each starts, and how far it may go."""

from dataclasses import replace

import numpy as np

from fe_thermo.inverse import components
from fe_thermo.inverse.gauss_newton.linearised import Linearised, Unknowns
from fe_thermo.inverse.noise import repeated_rounding
from fe_thermo.inverse.problem import Problem
from fe_thermo.physics.arrays import Array
from fe_thermo.statespace.likelihood import Variance, Variances

TAILS = {"history": 3.0, "reading": 3.5}
"""Where the heavy tails of the histories' changes and of the readings begin, in standard deviations."""
POOLING = 2.0
"""The degrees of freedom from which a variance that changes with time is estimated at each time."""


def history_variances(linearised: Linearised) -> dict[str, Variance]:
    """Each history's process noise: at first, such that it wanders noticeably in a short part of the record."""
    problem, variances = linearised.unknowns.problem, {"restart": Variance.fixed(1e-3)}
    model, weights = problem.model, np.isfinite(problem.sound) / [noise.total for noise in problem.noises]
    duration = np.sum(problem.grid.durations, where=~problem.grid.unwatched)
    for name, unknown in linearised.unknowns.histories.items():
        lasting = linearised.linear.tangent(model.controls.pack(len(weights), **{unknown.control: 1.0}))
        noticed = 1 / max(float(np.linalg.norm(lasting[:, : weights.shape[1]] * weights)), 1e-12)
        for disturbance, derivative in unknown.disturbances.items():
            power = 2 * derivative + 1
            least, most = (
                noticed**2 / duration**power,
                max(unknown.start[0], model.thickness_scale) ** 2 / model.scales.interval**power,
            )
            variances[disturbance] = Variance(
                min(least * max(30.0, len(weights) / 50) ** (2 + power), most),
                1e-3 * least,
                most,
                1.0 if len(unknown.driven) > 1 else 0.3,
                TAILS["history"],
            )
        if name == "wear":
            variances["thickness level"] = replace(
                Variance.fixed(1e-6 * noticed**2 / duration), threshold=TAILS["history"]
            )
    return variances


def without_jumps(unknowns: Unknowns, variances: Variances, drifting: bool) -> dict[str, Variance]:
    """Variances from which to seek an account of the record that needs no jumps or kinks in a smooth flux.

    If the model is `drifting`, its error gets the heavy tails. Otherwise the variance of the flux's curvature may
    change with time, and begins large enough to do what the jumps did. Empty if no smooth flux has any.
    """
    span, found = 3 * unknowns.problem.model.scales.interval, dict[str, Variance]()
    for name, unknown in unknowns.histories.items():
        parts = {part: variances[part] for part in unknown.disturbances}
        if name == "wear" or len(parts) < 3 or not any(np.max(v.outliers) > 10 * v.value for v in parts.values()):
            continue
        found |= {part: replace(variance, threshold=np.inf, outliers=0.0) for part, variance in parts.items()}
        if not drifting:
            most = max(v.each.mean() / span ** (4 - 2 * unknown.disturbances[part]) for part, v in parts.items())
            *rough, curvature = parts
            found |= {part: replace(found[part], value=found[part].lower) for part in rough}
            found[curvature] = replace(found[curvature], value=min(most, found[curvature].upper), pooling=POOLING)
    if found and drifting:
        found["drift"] = replace(variances["drift"], threshold=TAILS["history"])
    return found


def noise_variances(problem: Problem) -> dict[str, Variance]:
    """Each sensor's noise. It may not fall far below what the readings show, lest the flux be fitted to it."""
    model, variances = problem.model, {}
    columns = model.sensors, components.white_noise(model), problem.noises, problem.sound.T
    for sensor, name, noise, readings in zip(*columns, strict=True):
        least = (noise.level * (1.0 if sensor.noise or noise.rounding else 0.8)) ** 2
        weights = 1 + repeated_rounding(noise, readings)[:, None] / noise.level**2
        variances[name] = Variance(noise.level**2, least, threshold=TAILS["reading"], weights=weights)
        names = components.correlated_names(sensor.column)
        variances |= {
            names[part]: Variance(max(value, 0.01 * noise.level**2)) for part, value in noise.correlated.items()
        }
    return variances


def drift_size(problem: Problem, residuals: Array) -> float:
    """The largest root mean square of any sensor's residuals, in K."""
    kelvins = components.per_kelvin(problem.model, np.nanmedian(problem.readings, axis=0).tolist())
    sizes = np.sqrt(np.nanmean(residuals**2, axis=0)) / np.maximum(kelvins, 1e-30)
    return float(np.max(sizes, where=kelvins > 0, initial=0))
