"""A state-space model, assembled from named components."""

from collections.abc import Mapping, Sequence

import numpy as np

from fe_thermo.physics.arrays import Array, Indices
from fe_thermo.statespace.components import Component, Coupling

READINGS = "readings"
"""The signal that is measured."""
CHUNK = 512
"""Products are formed for so many steps at a time, which keeps them in the processor's cache."""


class StateSpaceModel:
    """x[k] = F[k] x[k - 1] + G[k] η[k] and y[k] = H[k] x[k] + ε[k] (Durbin and Koopman, section 3.1).

    The state joins those of the components, in order. A signal is the sum of what components add to it, and a
    component is driven by what those before it have added. H is the signal `READINGS`. The disturbances (η, ε) are
    independent, and their standard deviations are left to the caller.

    Attributes:
        transition: F, of shape (steps, states, states).
        noise_input: G, of shape (steps, states, noise inputs).
        start: The standard deviation of each state before step 0.
        signals: Each one's matrix, of shape (steps, signal, states).
        states: Each component's place in the state.
        disturbances: Each one's places in (η, ε), of shape (channels, rank).
    """

    def __init__(self, components: Mapping[str, Component], readings: Sequence[str]):
        """`readings` names the white noise of each reading. Disturbances that share a name share a variance."""
        parts = components.values()
        steps, ends = len(next(iter(parts)).transition), np.cumsum([len(part.start) for part in parts]).tolist()
        inputs = sum(noise[0, 0].size for part in parts for noise in part.noise.values())
        self.states = {name: slice(*span) for name, *span in zip(components, [0, *ends], ends, strict=False)}
        self.start = np.concatenate([part.start for part in parts])
        self.transition, self.noise_input = np.zeros((steps, ends[-1], ends[-1])), np.zeros((steps, ends[-1], inputs))
        self.signals: dict[str, Array] = {}
        self.disturbances: dict[str, Indices] = {}

        used = 0
        for part, own in zip(parts, self.states.values(), strict=True):
            self.transition[:, own, own] = part.transition
            for name, noise in part.noise.items():
                places = used + np.arange(noise[0, 0].size)
                self.noise_input[:, own, places] = noise.reshape(steps, len(part.start), -1)
                self._name(name, places.reshape(noise.shape[2:]))
                used += len(places)
            for name, coupling in part.inputs.items():
                if (signal := self.signals.get(name)) is None:
                    continue
                self._drive(own, signal, coupling)
            for name, matrix in part.outputs.items():
                self._signal(name, matrix.shape[-2])[:, :, own] += matrix
        for index, name in enumerate(readings):
            self._name(name, np.array([[inputs + index]]))

    @property
    def observation(self) -> Array:
        """H, of shape (steps, readings, states)."""
        return self.signals[READINGS]

    @property
    def disturbance_count(self) -> int:
        """The length of (η, ε)."""
        return self.noise_input.shape[2] + self.observation.shape[1]

    def _drive(self, own: slice, signal: Array, coupling: Coupling) -> None:
        """With u = C x, x[k] gains before C[k - 1] x[k - 1] + after C[k] (F x[k - 1] + G η)."""
        for first in range(0, len(signal), CHUNK):
            now = slice(first, first + CHUNK)
            later = slice(max(first, 1), min(now.stop, len(signal)))
            self.transition[later, own] += coupling.before[later] @ signal[later.start - 1 : later.stop - 1]
            self.transition[now, own] += coupling.after[now] @ (signal[now] @ self.transition[now])
            self.noise_input[now, own] += coupling.after[now] @ (signal[now] @ self.noise_input[now])
        for target, matrix in coupling.feedthrough.items():
            self._signal(target, matrix.shape[-2])[:] += matrix @ signal

    def _signal(self, name: str, size: int) -> Array:
        if name not in self.signals:
            self.signals[name] = np.zeros((len(self.transition), size, len(self.start)))
        return self.signals[name]

    def _name(self, name: str, places: Indices) -> None:
        self.disturbances[name] = np.vstack([self.disturbances[name], places]) if name in self.disturbances else places
