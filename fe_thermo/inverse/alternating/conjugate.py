"""Polak-Ribière-Polyak conjugate directions."""

from collections.abc import Callable

import numpy as np

from fe_thermo.physics.arrays import Array


class ConjugateDirections:
    """p = -M g + β p_old, with β = M g · (g - g_old) / (M g_old · g_old) and a preconditioner M."""

    def __init__(self, precondition: Callable[[Array], Array] = lambda gradient: gradient):
        self._precondition = precondition
        self._last: tuple[Array, Array, Array] | None = None

    def next(self, gradient: Array) -> Array:
        """The direction for this gradient. It restarts from -M g when β is negative or p would not descend."""
        scaled = self._precondition(gradient)
        direction = -scaled
        if self._last is not None:
            old_gradient, old_scaled, old_direction = self._last
            beta = np.vdot(scaled, gradient - old_gradient) / np.vdot(old_scaled, old_gradient)
            if beta > 0 and np.vdot(direction + beta * old_direction, gradient) < 0:
                direction = direction + beta * old_direction
        self._last = (gradient, scaled, direction) if gradient.any() else None
        return direction

    def restart(self) -> None:
        """Forget the last direction, as when the objective has changed."""
        self._last = None
