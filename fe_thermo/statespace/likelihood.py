"""Choosing the variances of a model's disturbances by their marginal likelihood.

For a disturbance whose whitened values have posterior means m and variances v, the derivative of the log likelihood
by the log of its variance is ½ Σ (m² - (1 - v)) (Durbin and Koopman, section 7.3.3). Σ (1 - v) counts the degrees of
freedom that the readings resolve. So one pass of the smoother gives every variance the update

    variance ← variance · Σ m² / Σ (1 - v),

which is MacKay's, or that of Fellner and Schall. Heavy tails use the same update on single values: one whose
auxiliary residual z = m / √(1 - v) exceeds a threshold c gets a variance of its own, just large enough to make z = c.
Far out, that is the weight of a Student-t distribution with c² - 1 degrees of freedom. Nearer in, the distribution
stays Gaussian, so that sound data lose nothing. Applied to the sums over a moving window, the update gives instead a
variance that changes smoothly with time.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fe_thermo.physics.arrays import Array
from fe_thermo.statespace.kalman import Filtered, Smoothed, kalman_filter, kalman_smoother
from fe_thermo.statespace.model import StateSpaceModel
from fe_thermo.statespace.regression import Coefficients, Regression

SIGNIFICANT = 25.0
"""A gain in -2 log likelihood that one further variance or constant gives by chance less than once in a million."""
NEGLIGIBLE = 0.05
"""A disturbance with fewer degrees of freedom than this has no effect on the fit."""
LONGEST_STEP = math.log(1000)
"""No update changes the log of a variance by more than this."""


@dataclass(frozen=True, eq=False)
class Variance:
    """A hyperparameter: the variance of one named disturbance, or its intensity if it is continuous in time.

    Attributes:
        value: The present value.
        lower: The least allowed.
        upper: The most allowed.
        generosity: The degrees of freedom that it gets where the data ask for none: one makes its prior flat in the
            standard deviation, and zero in the logarithm. Error bars then hold what the data cannot resolve.
        threshold: Where its heavy tails begin, in standard deviations.
        weights: Known factors on it, of shape (steps, 1).
        outliers: The variances that single values have where those are larger, of shape (steps, channels).
        pooling: If not zero, `outliers` is instead a variance that changes smoothly with time. The channels
            share it, and it is estimated from the steps around that give each this many degrees of freedom.
    """

    value: float
    lower: float = 0.0
    upper: float = math.inf
    generosity: float = 0.0
    threshold: Array | float = math.inf
    weights: Array | float = 1.0
    outliers: Array | float = 0.0
    pooling: float = 0.0

    @classmethod
    def fixed(cls, value: float) -> "Variance":
        """One that is known."""
        return cls(value, value, value)

    @property
    def each(self) -> Array:
        """The variance of each value."""
        return np.maximum(self.value * self.weights, self.outliers)


type Variances = Mapping[str, Variance]


@dataclass(frozen=True, eq=False)
class Posterior:
    """The smoother's answer at some variances.

    Attributes:
        smoothed: For each column of the data.
        coefficients: The regression's.
    """

    smoothed: Smoothed
    coefficients: Coefficients

    @property
    def deviance(self) -> float:
        """-2 log likelihood, up to a constant that depends only on the number of readings."""
        return self.smoothed.log_determinant + self.coefficients.deviance

    def signal(self, name: str) -> tuple[Array, Array]:
        """The mean and the variance of a signal, each of shape (steps, signal)."""
        return self.coefficients.combine(self.smoothed.means[name], self.smoothed.variances[name])


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A model with its data, as a function of the variances.

    Attributes:
        model: The model.
        data: Of shape (steps, readings, columns), with the columns that `Regression.solve` takes.
        regression: The prior of the coefficients.
    """

    model: StateSpaceModel
    data: Array
    regression: Regression = field(default_factory=Regression)

    def scales(self, variances: Variances) -> Array:
        """The standard deviation of each disturbance at each step. One that is not named has unit variance."""
        scales = np.ones((len(self.data), self.model.disturbance_count))
        for name in variances.keys() & self.model.disturbances.keys():
            scales[:, self.model.disturbances[name]] = np.sqrt(variances[name].each)[..., None]
        return scales

    def deviance(self, variances: Variances) -> float:
        """-2 log likelihood, from the filter alone."""
        filtered = self.filtered(variances)
        return filtered.log_determinant + self.regression.solve(filtered.innovations).deviance

    def filtered(self, variances: Variances) -> Filtered:
        """The prediction errors."""
        return kalman_filter(self.model, self.scales(variances), self.data)

    def posterior(self, variances: Variances, signals: Sequence[str] = ()) -> Posterior:
        """The posterior of the disturbances, the coefficients and the named signals."""
        smoothed = kalman_smoother(self.model, self.scales(variances), self.data, signals)
        return Posterior(smoothed, self.regression.solve(smoothed.innovations))

    def maximise(
        self, variances: Variances, passes: int, tolerance: float = 0.2, heavy_tails: bool = True
    ) -> tuple[dict[str, Variance], bool]:
        """The variances after at most this many updates, and whether they have settled.

        They have when each derivative is below `tolerance` times about its standard deviation. A variance that keeps
        moving one way takes ever longer steps, since the plain update is slow where the likelihood is flat. Nearby
        outliers may take turns to stand in for each other, so one that swings back takes ever shorter steps.
        """
        current = dict(variances)
        momentum, swings = dict.fromkeys(current, 0.0), dict[str, tuple[Array, Array]]()
        for _ in range(passes):
            posterior = self.posterior(current)
            smoothed, updated, settled = posterior.smoothed, dict(current), True
            means, remaining = posterior.coefficients.combine(smoothed.disturbances, smoothed.disturbance_variances)
            for name, places in self.model.disturbances.items():
                if (variance := current.get(name)) is None:
                    continue
                squares, freedom = (means[:, places] ** 2).sum(axis=2), np.maximum(1 - remaining[:, places], 0).sum(2)
                share = variance.value * variance.weights / np.maximum(variance.each, 1e-300)
                fitted, resolved = (share * squares).sum() + variance.generosity, max((share * freedom).sum(), 1e-9)
                step = math.log(max(fitted, 1e-300) / resolved)
                if resolved < NEGLIGIBLE:  # it could not come back from any lower
                    step = max(step, 0.0)
                gain = min(2 * abs(momentum[name]), 16) if step * momentum[name] > 0 else 1.0
                value = variance.value * math.exp(min(max(gain * step, -LONGEST_STEP), LONGEST_STEP))
                value = min(max(value, variance.lower), variance.upper)
                momentum[name] = math.copysign(gain, step)
                moves = abs(value - variance.value) > 0.02 * variance.value
                settled &= bool(not moves or abs(fitted - resolved) < tolerance * math.sqrt(max(resolved, 1)))
                updated[name] = replace(variance, value=value)
                if heavy_tails and (variance.pooling or np.isfinite(variance.threshold).all()):
                    outliers = _local(variance, squares, freedom)
                    change = np.log(np.maximum(outliers, variance.value * variance.weights) / variance.each)
                    last, length = swings.get(name, (0.0, 1.0))
                    swings[name] = change, (length := length * np.where(change * last < -0.5 * last**2, 0.5, 1.0))
                    outliers = np.where(length < 1, variance.each * np.exp(length * change), outliers)
                    updated[name] = replace(updated[name], outliers=outliers)
                    settled &= bool(np.max(freedom * (length * change) ** 2) < tolerance)
            if settled:
                return current, True
            current = updated
        return current, False


def _local(variance: Variance, squares: Array, freedom: Array) -> Array:
    """The update of each value's own variance, from its m² and its 1 - v."""
    if variance.pooling:
        return _pooled(variance.each * squares, freedom, variance.pooling)
    return variance.each * squares / np.maximum(freedom, 1e-9) / variance.threshold**2


def _pooled(squares: Array, freedom: Array, width: float) -> Array:
    """Σ squares / Σ freedom over all channels, in a triangular window about each step that spans this freedom each."""
    shares, width = freedom.sum(axis=1) + 1e-9, width * freedom.shape[1]
    edges, means = np.append(0, np.cumsum(shares)), squares.sum(axis=1) / shares
    low, high = (np.clip(edges[1:] + (side * width - shares) / 2, 0, edges[-1]) for side in (-1, 1))
    for _ in range(2):  # a moving average twice over
        total = np.append(0, np.cumsum(means * shares))
        means = np.maximum(np.interp(high, edges, total) - np.interp(low, edges, total), 0) / (high - low)
    return means[:, None]
