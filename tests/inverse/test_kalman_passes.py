"""The blocked filter and smoother against one dense least-squares problem built from the exact sensitivity."""

from mpi4py import MPI

import numpy as np
import pytest
import slab_records as slab

import fe_thermo as ft
from fe_thermo.fem.model import Model
from fe_thermo.geometry.resolution import Scales
from fe_thermo.inverse.dynamics import Dynamics
from fe_thermo.inverse.kalman import Kalman, Local
from fe_thermo.inverse.prior import Prior

TIMES = np.append(0, np.cumsum(np.tile([4.0, 7.0], 14)))
SPREADS = np.array([1e6, 1e4, 1e-3])  # of the first flux, its slope and the thickness


def dense(trajectory, roughness, precision, data):
    """The posterior of the controls and the log evidence, with the start and every kick as explicit unknowns."""
    n, spans = len(TIMES), np.diff(TIMES)
    level = np.tril(np.ones((n, n - 1)), -1) * np.sqrt(roughness[0] * spans)
    slope = np.maximum(TIMES[:, None] - TIMES[:-1], 0) * np.sqrt(roughness[1] * spans)
    controls = np.zeros((n, 2, 2 * n + 1))
    controls[:, 0, :-1] = np.column_stack([level, slope, np.full(n, SPREADS[0]), SPREADS[1] * TIMES])
    controls[:, 1, -1] = SPREADS[2]
    jacobian = np.column_stack(
        [(trajectory.tangent(column) * precision).ravel() for column in controls.transpose(2, 0, 1)]
    )
    information, scores = jacobian.T @ jacobian + np.eye(2 * n + 1), (data * precision).ravel()
    mean = np.linalg.solve(information, jacobian.T @ scores)
    variance = np.sum(controls @ np.linalg.inv(information) * controls, axis=2)
    evidence = -(np.linalg.slogdet(information)[1] + np.sum((scores - jacobian @ mean) ** 2) + mean @ mean) / 2
    return controls @ mean, variance, evidence


@pytest.mark.parametrize("length", [1, 4, 12])
def test_mean_variance_and_evidence_are_those_of_dense_least_squares(length):
    random = np.random.default_rng(0)
    model = Model(MPI.COMM_SELF, slab.wall(), [ft.Echo("tof"), ft.Thermocouple("T", lag=9)], Scales.of(TIMES))
    trajectory = model.solve(TIMES, model.controls(len(TIMES), slab.flux(times=TIMES)[:, None], 0.04), 0 * TIMES, 26)
    precision = (random.random((len(TIMES), 2)) > 0.15) / np.array([1e-9, 0.1])
    data = random.normal(size=precision.shape) * [3e-9, 0.3]
    dynamics = Dynamics(trajectory.linearise(), Prior(ft.Estimate(), 1, 1), np.diff(TIMES), 2, length)
    kalman = Kalman(dynamics, data[:, :, None], precision, dynamics.origins[:, :-1], SPREADS)

    roughness = np.array([[1e5, 0, 0], [0, 1e3, 0], [1e7, 10, 0]])
    evidences, local = [], Local(np.zeros((len(TIMES), 2)), np.full((len(TIMES), 2), np.inf))
    for row in roughness:
        mean, variance, evidence = dense(trajectory, row, precision, data)
        smoothed = kalman.smooth(row, local)
        assert np.abs((smoothed.mean[:, 3:5, 0] - mean) / np.sqrt(variance)).max() < 1e-5
        assert smoothed.variance[:, 3:5] == pytest.approx(variance, rel=1e-5, abs=0)
        evidences.append(evidence)
    assert np.diff(kalman.evidence(roughness, local)) == pytest.approx(np.diff(evidences), abs=1e-5)
