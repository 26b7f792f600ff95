"""Constants that enter the readings linearly: y = H x + X β + ε.

The columns of X are filtered beside the data. Their whitened innovations then pose a small least-squares problem in
β: the augmented Kalman filter (Durbin and Koopman, sections 5.7 and 6.2).
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fe_thermo.physics.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The posterior of β.

    Attributes:
        mean: Its mean.
        root: Its covariance is root @ root.T.
        deviance: What the data and β's prior add to -2 log likelihood, besides the filter's log-determinant.
    """

    mean: Array
    root: Array
    deviance: float

    @cached_property
    def std(self) -> Array:
        """The standard deviation of each coefficient."""
        return np.linalg.norm(self.root, axis=1)

    def widened(self, other: "Coefficients", prior_std: Array) -> "Coefficients":
        """This posterior, made at least as wide as another in every direction, but no wider than the prior."""
        directions, ratios, _ = np.linalg.svd(np.linalg.solve(self.root, other.root))
        directions, shares, _ = np.linalg.svd(self.root @ directions * np.maximum(ratios, 1) / prior_std[:, None])
        return Coefficients(self.mean, prior_std[:, None] * directions * np.minimum(shares, 1), self.deviance)

    def combine(self, means: Array, variances: Array) -> tuple[Array, Array]:
        """The mean and variance of anything estimated from the columns (y, X), with β integrated out."""
        if not len(self.mean):
            return means[..., 0], variances
        effects = means[..., 1 : 1 + len(self.mean)].reshape(-1, len(self.mean))
        spread = np.sum((effects @ self.root) ** 2, axis=1).reshape(variances.shape)
        return means[..., 0] - (effects @ self.mean).reshape(variances.shape), variances + spread


@dataclass(frozen=True, eq=False)
class Regression:
    """Independent Gaussian priors on β.

    Attributes:
        mean: Each prior's mean.
        std: Its standard deviation.
        held: The coefficients that keep their prior whatever the data say, and only widen other estimates.
    """

    mean: Array = field(default_factory=lambda: np.empty(0))
    std: Array = field(default_factory=lambda: np.empty(0))
    held: Mask = field(default_factory=lambda: np.empty(0, dtype=bool))

    def solve(self, innovations: Array) -> Coefficients:
        """The posterior from whitened innovations, or from any matrix with the same Gram matrix.

        The columns are the data, then X, then any nuisance regressors Z. X is made orthogonal to Z, so that β is
        never moved to explain what Z could. Z is not fitted itself.
        """
        rows, free = innovations.reshape(-1, innovations.shape[-1]), np.flatnonzero(~self.held)
        if not len(self.mean):
            return Coefficients(self.mean, np.empty((0, 0)), float(rows[:, 0] @ rows[:, 0]))
        data, regressors, nuisance = np.hsplit(np.linalg.qr(rows, mode="r"), [1, 1 + len(self.mean)])
        data, regressors = data[:, 0] - regressors @ self.mean, (regressors * self.std)[:, free]
        orthogonal = regressors - nuisance @ np.linalg.lstsq(nuisance, regressors)[0]
        q, r = np.linalg.qr(np.vstack([orthogonal, np.eye(len(free))]))
        root, score = np.eye(len(self.mean)), np.zeros(len(self.mean))
        root[np.ix_(free, free)] = inverse = np.linalg.inv(r)
        score[free] = inverse @ (data @ q[: len(data)])
        deviance = np.sum((data - regressors @ score[free]) ** 2) + score @ score + np.log(np.diag(r) ** 2).sum()
        return Coefficients(self.mean + self.std * score, self.std[:, None] * root, float(deviance))
