"""A weighted sum of squared residuals, with its exact gradient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fe_thermo.fem.trajectory import Trajectory
from fe_thermo.physics.arrays import Array


@dataclass(frozen=True, eq=False)
class Misfit:
    """J = ½ Σ weights (predicted - measured)² along one trajectory. A missing reading must have no weight."""

    trajectory: Trajectory
    measured: Array
    weights: Array

    @cached_property
    def residuals(self) -> Array:
        """Predicted less measured, or zero."""
        return np.where(self.weights > 0, self.trajectory.readings - self.measured, 0.0)

    @cached_property
    def value(self) -> float:
        """The value of J."""
        return float(np.sum(self.weights * self.residuals**2) / 2)

    @cached_property
    def gradient(self) -> Array:
        """The gradient by the controls, from the adjoint equation. Collective."""
        return self.trajectory.adjoint(self.weights * self.residuals)

    def exact_step(self, direction: Array) -> float:
        """The step that minimises J along a direction if the readings are linear in it. Collective."""
        change = self.trajectory.tangent(direction[None])[0, :, : self.weights.shape[1]]
        curvature = np.sum(self.weights * change**2)
        return float(-np.sum(self.weights * self.residuals * change) / curvature) if curvature > 0 else 0.0
