"""The line search, the conjugate directions and the preconditioner, each against its mathematics."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fe_thermo.inverse.alternating.conjugate import ConjugateDirections
from fe_thermo.inverse.alternating.line_search import wolfe_powell
from fe_thermo.inverse.alternating.preconditioner import FluxPreconditioner, trapezoid_weights


@settings(derandomize=True, max_examples=200)
@given(best=st.floats(1e-4, 0.9), quartic=st.floats(0, 100), scale=st.sampled_from([1e-18, 1.0, 1e9]))
def test_the_step_meets_both_wolfe_conditions(best, quartic, scale):
    def value(step):
        return scale * ((step - best) ** 2 + quartic * (step - best) ** 4)

    def slope(step):
        return scale * (2 * (step - best) + 4 * quartic * (step - best) ** 3)

    step = wolfe_powell(value, slope, 1.0)
    assert value(step) <= value(0) + 0.1 * step * slope(0)
    assert slope(step) >= 0.4 * slope(0)


def test_the_search_stays_out_of_a_forbidden_region():
    step = wolfe_powell(lambda s: (s - 1) ** 2 if s < 0.1 else np.inf, lambda s: 2 * (s - 1), 2.0)
    assert 0.099 < step < 0.1


def test_an_uphill_direction_gets_no_step():
    assert wolfe_powell(lambda s: (s + 1) ** 2, lambda s: 2 * (s + 1), 2.0) == 0


@pytest.mark.parametrize("preconditioned", [False, True])
def test_conjugate_directions_solve_a_quadratic_in_as_many_steps_as_it_has_unknowns(preconditioned):
    random = np.random.default_rng(1)
    root, load, scaling = random.normal(size=(9, 6)), random.normal(size=6), random.uniform(0.5, 2, 6)
    hessian, x = root.T @ root, np.zeros(6)
    directions = ConjugateDirections(lambda g: scaling * g) if preconditioned else ConjugateDirections()
    for _ in range(6):
        direction = directions.next(gradient := hessian @ x - load)
        x -= direction * (gradient @ direction) / (direction @ hessian @ direction)
    assert x == pytest.approx(np.linalg.solve(hessian, load), rel=1e-8)


def test_beta_is_that_of_polak_and_ribiere_and_never_negative():
    directions = ConjugateDirections()
    directions.next(np.array([2.0, 0.0]))
    assert directions.next(np.array([1.0, 3.0])) == pytest.approx([-1 - 2 * 2, -3])  # β = (1, 3) · (-1, 3) / 4
    assert directions.next(np.array([0.5, 1.5])) == pytest.approx([-0.5, -1.5])


def test_the_banded_preconditioner_inverts_its_dense_matrix():
    random = np.random.default_rng(2)
    times = np.cumsum(random.uniform(0.5, 1.5, 60))
    shares, duration = trapezoid_weights(times), np.ptp(times)
    integral, difference = np.tril(np.ones((60, 60))) * shares, np.diff(np.eye(60), axis=0)
    between = np.convolve(shares, [0.5, 0.5])[1:]
    matrix = (
        integral.T @ np.diag(between) @ integral
        + (duration / 50) ** 2 * np.diag(shares)
        + (duration / 9) ** 4 * difference.T @ np.diag(1 / between[:-1]) @ difference
    )
    gradient = random.normal(size=(60, 2))
    assert FluxPreconditioner(times)(gradient) == pytest.approx(np.linalg.solve(matrix, gradient), rel=1e-6)
