"""The first-order lag of thermocouples, integrated exactly for a temperature that is linear between the times."""

from collections.abc import Sequence

import numpy as np

from fe_thermo.fem.controls import Controls
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.sensors import Sensor, Thermocouple


class Lag:
    """τ dr/dt = T - r, as r[k + 1] = memory[k] r[k] + before[k] T[k] + after[k] T[k + 1].

    Over an interval h, memory = exp(-h / τ) and after = 1 - (1 - memory) τ / h. An estimated τ may come out below
    zero, as it does when the thermocouple's clock runs ahead. The memory is then zero, which extends the law smoothly.

    Attributes:
        columns: The outputs that lag, or whose lag is uncertain.
        readings: What those read at each time.
        by_controls: The derivative of r[k + 1] by the controls, at fixed r[k] and T, of shape (interval, lag, control).
    """

    def __init__(
        self,
        sensors: Sequence[Sensor],
        controls: Controls,
        row: Array,
        times: Array,
        outputs: Array,
        start: Array | None,
    ):
        """`row` is one row of the controls. The readings begin at `start`, or else in balance with `outputs`."""
        self.columns, stated, selectors = [], [], []
        for index, sensor in enumerate(sensors):
            column = controls.column("thermocouple_lag", sensor.column)
            if isinstance(sensor, Thermocouple) and (sensor.lag or column is not None):
                self.columns.append(index)
                stated.append(sensor.lag)
                selectors.append(np.arange(controls.size) == column)
        selector = np.reshape(selectors, (len(stated), controls.size))
        lags, durations = np.array(stated) + selector @ row, np.diff(times)[:, None]
        ratio = durations / np.maximum(lags, 1e-3 * durations)
        self.memory = np.exp(-ratio)
        self.after = 1 + np.expm1(-ratio) * lags / durations
        self.before = 1 - self.memory - self.after

        wall = outputs[:, self.columns]
        self.readings = self._accumulate(wall, wall[0] if start is None else start, 0.0)
        of_memory, of_after = self.memory * ratio**2, self.memory * (1 + ratio) - 1
        by_lag = (of_memory * (self.readings - wall)[:-1] + of_after * np.diff(wall, axis=0)) / durations
        self.by_controls = by_lag[:, :, None] * selector

    def tangent(self, outputs: Array, controls: Array) -> Array:
        """The change of the outputs as read, for a change of those before the lag and of the controls."""
        outputs, wall = outputs.copy(), outputs[:, self.columns]
        outputs[:, self.columns] = self._accumulate(wall, wall[0], self.by_controls @ controls[0])
        return outputs

    def adjoint(self, weights: Array) -> tuple[Array, Array]:
        """The transpose of `tangent`: the weights on the outputs before the lag, and on the first row of controls."""
        weights, carried = weights.copy(), weights[:, self.columns]
        for k in reversed(range(len(self.memory) if self.columns else 0)):
            carried[k] += self.memory[k] * carried[k + 1]
        wall = np.vstack([carried[0], self.after * carried[1:]])
        wall[:-1] += self.before * carried[1:]
        weights[:, self.columns] = wall
        return weights, np.einsum("kl,klc->c", carried[1:], self.by_controls)

    def _accumulate(self, wall: Array, start: Array, forcing: Array | float) -> Array:
        lagged = np.vstack([start, self.before * wall[:-1] + self.after * wall[1:] + forcing])
        for k, memory in enumerate(self.memory if self.columns else ()):
            lagged[k + 1] += memory * lagged[k]
        return lagged
