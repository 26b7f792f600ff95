"""The Wolfe-Powell line search, by bisection."""

from collections.abc import Callable


def wolfe_powell(
    value: Callable[[float], float],
    slope: Callable[[float], float],
    longest: float,
    decrease: float = 0.1,
    curvature: float = 0.4,
    trials: int = 30,
) -> float:
    """A step in (0, longest) along a descent direction that meets both conditions

        φ(step) ≤ φ(0) + decrease · step · φ'(0)    and    φ'(step) ≥ curvature · φ'(0),

    where φ is `value` and φ' is `slope`. If no trial meets both, the longest that met the first; failing that, zero.
    `value` may be infinite where a step is not allowed. `slope` is asked only for the step that `value` last saw.
    """
    start, descent = value(0.0), slope(0.0)
    short, long = 0.0, longest
    for _ in range(trials if descent < 0 else 0):
        step = (short + long) / 2
        if not value(step) <= start + decrease * step * descent:
            long = step
        elif slope(step) < curvature * descent:
            short = step
        else:
            return step
    return short
