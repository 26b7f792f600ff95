"""The Taylor test: whether a gradient is that of its objective."""

import numpy as np

from fe_thermo.errors import InputError
from fe_thermo.inverse.objective import Objective
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.checks import require_choice


def taylor_test(objective: Objective, unknown: str, x: Array | None = None) -> float:
    """The rate at which |J(x + h d) - J(x) - h ∇J · d| falls with h: 2 for an exact gradient, 1 for a wrong one.

    The direction d changes one unknown, at random but the same on every rank and in every run. The steps are small
    enough to show an error of a part in a thousand, and the lowest of three rates is returned. Collective in 2D and 3D.

    Args:
        objective: The objective, with your terms.
        unknown: Which of `objective.unknowns` to test the gradient by.
        x: The point. The default is `objective.initial`; give that an `initial_flux`, since in a wall at one
            temperature the thickness acts only through the length of the echo's path.
    """
    if unknown in ("flux", "thickness") and unknown not in objective.unknowns:
        raise InputError(f"the {unknown} is known, so it has no gradient to test")
    require_choice("unknown", unknown, objective.unknowns)
    x = objective.initial if x is None else x
    chosen = objective.pack(**{"flux": 0, "thickness": 0, unknown: 1}) != 0
    direction = chosen * np.random.default_rng(0).uniform(0.5, 1.5, len(x)) / np.sqrt(chosen.sum())
    value, gradient = objective(x)
    slope = gradient @ direction

    # The curvature is about one. Keep its term well below the gradient's, and well above the solver's round-off.
    remainders, rates = [], []
    for step in max(1e-3 * abs(slope), 3e-4 * np.sqrt(value), 0.1) / 2.0 ** np.arange(16):
        remainders.append(abs(objective.value(x + step * direction) - value - step * slope))
        if len(remainders) >= 4:
            last = -np.diff(np.log2(remainders[-4:]))
            rates.append(float(last.min()))
            if (
                np.abs(last - 2).max() < 0.05
            ):  # otherwise a step was too long, or crossed a table's kink: try shorter ones
                return rates[-1]
    return rates[0]
