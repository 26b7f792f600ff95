"""The Kalman filter and smoother, in square-root form. The loops are in `kernels.c`.

The filter holds the state as x = m + Uᵀξ, with ξ standard normal and U upper triangular. One predict-and-update is
one QR factorisation (Durbin and Koopman, section 6.3). With Q and R the diagonal variances of η and ε,

        ⎡ U FᵀHᵀ     U Fᵀ   ⎤       ⎡ S^½   Kᵀ ⎤
        ⎢ Q^½ GᵀHᵀ   Q^½ Gᵀ ⎥  =  Θ ⎢ 0     U⁺ ⎥,     e = S^-ᵀ/² (y - H F m),     m⁺ = F m + K e,
        ⎣ R^½        0      ⎦       ⎣ 0     0  ⎦

where S is the innovation covariance and e the whitened innovation. No covariance is ever formed or subtracted, so a
prior may be ten orders of magnitude wider than the answer.

The orthogonal Θ relates two sets of standard normal variables: (ξ, η, ε) = Θ (e, ξ⁺, ζ), with η and ε whitened. The
readings fix e and say nothing of ζ. So the smoother takes the posterior of ξ⁺, applies Θ, and has the posteriors of
the earlier state and of the step's disturbances (the quantities of Durbin and Koopman, sections 4.4 and 4.5).

The mean has several columns, one for each set of data. They share the covariances, so a further one costs little.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_thermo.physics.arrays import Array
from fe_thermo.statespace.compiled import Sizes, call
from fe_thermo.statespace.model import StateSpaceModel

SEGMENT = 2_000_000
"""The smoother keeps the filter's factorisations if they take up to ten times this many numbers. Otherwise it
filters one stretch of this size again at a time."""


@dataclass(frozen=True, eq=False)
class Filtered:
    """The prediction errors, from which the likelihood follows (Durbin and Koopman, section 7.2).

    Attributes:
        innovations: Whitened, of shape (steps, readings, columns). They are zero where a reading is missing.
        log_determinant: Σ log det S.
    """

    innovations: Array
    log_determinant: float


@dataclass(frozen=True, eq=False)
class Smoothed(Filtered):
    """The posterior given all the readings. A mean has a last axis of columns, and a variance has none.

    Attributes:
        means: Of each signal asked for, of shape (steps, signal, columns).
        variances: Likewise, of shape (steps, signal).
        disturbances: The mean of (η, ε) over their prior standard deviations.
        disturbance_variances: In the same units, so that one means that the readings say nothing.
    """

    means: dict[str, Array]
    variances: dict[str, Array]
    disturbances: Array
    disturbance_variances: Array


def kalman_filter(model: StateSpaceModel, scales: Array, data: Array) -> Filtered:
    """Run the filter alone.

    Args:
        model: The model.
        scales: The standard deviations of (η, ε), of shape (steps, disturbances).
        data: Of shape (steps, readings, columns). NaN in the first column marks a reading as missing in all.
    """
    run = _Pass(model, scales, data, ())
    run.forward(slice(0, len(data)), *run.start())
    return Filtered(run.innovations, run.log_determinant)


def kalman_smoother(model: StateSpaceModel, scales: Array, data: Array, signals: Sequence[str] = ()) -> Smoothed:
    """Run the filter and the smoother, for the disturbances and the named signals. See `kalman_filter`."""
    run = _Pass(model, scales, data, signals)
    (steps, outputs, n), columns, count = run.outputs.shape, data.shape[2], model.disturbance_count
    fitting = SEGMENT // ((n + data.shape[1]) * (n + count))
    length = steps if steps <= 10 * fitting else max(fitting, 1)
    reflections, loadings = np.empty((length, n + data.shape[1], n + count)), np.empty((length, outputs, n))
    means, variances = np.empty((steps, outputs, columns)), np.empty((steps, outputs))
    disturbances, disturbance_variances = np.empty((steps, count, columns)), np.empty((steps, count))

    segments = [slice(max(end - length, 0), end) for end in range(steps, 0, -length)]
    starts = [run.start()]
    for segment in segments[:0:-1]:
        starts.append(run.forward(segment, *starts[-1]))
    posterior = np.hstack([np.zeros((n, columns)), np.eye(n)])
    for segment in segments:
        run.forward(segment, *starts.pop(), (reflections, loadings, means[segment]))
        results = (array[segment] for array in (means, variances, disturbances, disturbance_variances))
        arrays = reflections, loadings, run.innovations[segment], posterior, *results
        call("run_smoother", run.sizes, segment.stop - segment.start, outputs, *arrays)
    disturbance_variances[:, run.sizes.r :][np.isnan(data[..., 0])] = 1.0

    cuts = np.cumsum([model.signals[name].shape[1] for name in signals], dtype=int)
    named = (dict(zip(signals, np.split(array, cuts, axis=1), strict=False)) for array in (means, variances))
    return Smoothed(run.innovations, run.log_determinant, next(named), next(named), disturbances, disturbance_variances)


class _Pass:
    """The arrays of one forward pass, checked and laid out for the kernel."""

    def __init__(self, model: StateSpaceModel, scales: Array, data: Array, signals: Sequence[str]):
        steps, n, r = model.noise_input.shape
        if data.shape[:2] != model.observation.shape[:2] or scales.shape != (steps, model.disturbance_count):
            raise ValueError(f"data of shape {data.shape} or scales of shape {scales.shape} do not fit the model")
        self.model, self.sizes = model, Sizes(n, r, *data.shape[1:])
        self.outputs = np.concatenate([np.empty((steps, 0, n)), *(model.signals[name] for name in signals)], axis=1)
        given = (np.ascontiguousarray(array, dtype=float) for array in (scales, data))
        self._series = model.transition, model.noise_input, model.observation, self.outputs, *given
        self.innovations, self._deviations = np.empty(data.shape), np.empty(data.shape[:2])

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(np.abs(self._deviations)).sum())

    def start(self) -> tuple[Array, Array]:
        return np.zeros((self.sizes.c, self.sizes.n)), np.diag(self.model.start.astype(float))

    def forward(
        self, segment: slice, mean: Array, root: Array, kept: tuple[Array, Array, Array] | None = None
    ) -> tuple[Array, Array]:
        """The state after a stretch of steps. `kept` receives what the smoother needs."""
        mean, root = mean.copy(), root.copy()
        series, results = (array[segment] for array in self._series), (self.innovations, self._deviations)
        arrays = *series, mean, root, *(array[segment] for array in results), *(kept or (None, None, None))
        call("run_filter", self.sizes, segment.stop - segment.start, self.outputs.shape[1] if kept else 0, *arrays)
        return mean, root
