"""Learning variances, and the bank of filters, on arrays alone."""

import numpy as np
import pytest
from scipy.optimize import minimize
from test_kalman import dense, random_problem

from fe_thermo.statespace.bank import FilterBank, Step
from fe_thermo.statespace.components import integrated_random_walk, second_order_noise
from fe_thermo.statespace.kalman import kalman_filter, kalman_smoother
from fe_thermo.statespace.likelihood import Likelihood, Variance
from fe_thermo.statespace.model import READINGS, StateSpaceModel


def local_level(data):
    level = integrated_random_walk(
        np.minimum(np.arange(len(data)), 1.0), np.full((1, 1), 1e4), {"level": 0}, {READINGS: (0, np.eye(1))}
    )
    return Likelihood(StateSpaceModel({"level": level}, ["white"]), data[:, None, None])


@pytest.mark.parametrize("start", [(1e-4, 1e3), (1e3, 1e-2)])
def test_the_updates_reach_the_maximum_that_a_general_optimiser_finds(start):
    random = np.random.default_rng(0)
    likelihood = local_level(random.normal(np.cumsum(random.normal(0, 0.3, 400)), 2))

    def named(values):
        return {"level": Variance(values[0]), "white": Variance(values[1])}

    best = minimize(lambda logs: likelihood.deviance(named(np.exp(logs))), [0, 0], method="Nelder-Mead")
    found, settled = likelihood.maximise(named(start), passes=40, tolerance=0.02)
    assert settled and likelihood.deviance(found) < best.fun + 0.1
    assert found["white"].value == pytest.approx(4, rel=0.2)


def test_heavy_tails_tell_a_spike_from_a_jump():
    truth = 30.0 * (np.arange(300) >= 100)
    data = np.random.default_rng(0).normal(truth + 30 * (np.arange(300) == 200))
    likelihood = local_level(data)
    found, _ = likelihood.maximise({"level": Variance(1, threshold=3), "white": Variance(1, threshold=3.5)}, passes=60)
    assert found["level"].each.argmax() == 100 and found["white"].each.argmax() == 200
    assert abs(likelihood.posterior(found, [READINGS]).signal(READINGS)[0][:, 0] - truth).max() < 0.5


def test_second_order_noise_has_the_matern_covariance():
    times = np.array([0, 0.5, 2, 2.001, 9])
    noise = second_order_noise(np.diff(times, prepend=0), 3.0, "slow", {READINGS: np.eye(1)})
    model = StateSpaceModel({"noise": noise}, ["white"])
    states, lags = dense(model, np.ones((5, 3)))[0][:, 0], abs(times - times[:, None]) / 3
    assert states @ states.T == pytest.approx(3**3 / 4 * (1 + lags) * np.exp(-lags))


@pytest.mark.parametrize("seed", range(10))
def test_each_filter_of_a_bank_is_the_filter_and_its_held_estimates_are_the_smoother_s(seed):
    model, scales, data = random_problem(seed)
    n, (steps, r) = len(model.start), (len(data), model.inputs)
    dynamics, signals = model.matrices()
    other = scales * np.append(np.arange(r) % 2, np.full(data.shape[1], 3))  # some of its noise inputs are off
    bank, innovations = FilterBank.start(2, np.zeros((3, n)), model.start), []
    for k in range(steps):
        step = Step(dynamics[k], signals[READINGS][k], np.eye(n), np.full(n, 7.0))
        order = [k % 2, 1 - k % 2]  # the two change places at each step
        bank, whitened, _ = bank.step(step, np.array([scales[k], other[k]])[order], data[k], np.array([1, 0]))
        innovations.append(whitened[order])
        bank = bank.drop(n) if k == 1 else bank
    means, variances = bank.estimates(n * (steps - 1))
    for place, own, found in zip(order, (scales, other), np.swapaxes(innovations, 0, 1), strict=True):
        smoothed = kalman_smoother(model, own, data, ["state"])
        assert abs(found) == pytest.approx(abs(kalman_filter(model, own, data).innovations), abs=1e-8)
        assert means[place] == pytest.approx(smoothed.means["state"][1:].reshape(-1, 3) + np.array([7, 0, 0]), abs=1e-8)
        assert variances[place] == pytest.approx(smoothed.variances["state"][1:].ravel(), abs=1e-8)
