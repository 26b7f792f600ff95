"""The one residual, the sensitivity and adjoint forms that UFL derives from it, and their assembly."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem, la

from fe_thermo.errors import SolverError
from fe_thermo.fem.weak_form import HeatBalance
from fe_thermo.geometry.layout import Layout
from fe_thermo.geometry.reference import Reference
from fe_thermo.physics.arrays import Array


class Loads(NamedTuple):
    """All that the residual depends on at one instant, besides the temperature."""

    time: float
    controls: Array
    rate: Array
    """The controls' rate of change."""
    ambient: float


class Equation:
    """R(T, controls) = a storage + w flow.

    A Runge-Kutta stage has a = 1 and w proportional to the step, the stored energy has w = 0, and a steady state
    has a = 0. Forms are compiled when first used. Vectors hold a rank's owned degrees of freedom. Collective.
    """

    def __init__(self, reference: Reference, layout: Layout, balance: HeatBalance, moving: bool):
        self.reference, self.layout, self.balance = reference, layout, balance
        self._a, self._w = fem.Constant(reference.mesh, 1.0), fem.Constant(reference.mesh, 0.0)
        self._residual = self._a * balance.storage + self._w * balance.flow
        self._jacobian = ufl.derivative(self._residual, balance.temperature)
        self._work = fem.Function(reference.space).x

        self.thickness_basis = layout.thickness(reference.feet)
        balance.mesh_thickness.x.array[:] = self.thickness_basis @ layout.mesh_thickness
        # Each control field: its function, its basis, its columns, and whether it follows the controls' rate.
        self.fields = [
            (balance.flux, layout.flux(reference.feet), layout.fluxes, False),
            (balance.thickness, self.thickness_basis, layout.thicknesses, False),
        ]
        if moving:
            self.fields.append((balance.rate, self.thickness_basis, layout.thicknesses, True))

    def set(self, temperature: Array, loads: Loads, a: float, w: float) -> None:
        """Choose the point at which forms are assembled."""
        self.set_temperature(temperature)
        for function, basis, columns, is_rate in self.fields:
            np.dot(basis, (loads.rate if is_rate else loads.controls)[columns], out=function.x.array)
        self.balance.time.value, self.balance.ambient.value = loads.time, loads.ambient
        self.set_weights(a, w)

    def set_temperature(self, temperature: Array) -> None:
        """Change the temperature alone."""
        self._assign(self.balance.temperature, temperature)

    def set_weights(self, a: float, w: float) -> None:
        """Change the weights alone."""
        self._a.value, self._w.value = a, w

    @cached_property
    def jacobian(self) -> fem.Form:
        """∂R/∂T."""
        return _compile(self._jacobian)

    @cached_property
    def adjoint_jacobian(self) -> fem.Form:
        """The operator of the adjoint equation."""
        return _compile(ufl.adjoint(self._jacobian))

    @cached_property
    def control_jacobians(self) -> list[fem.Form]:
        """The derivative of R by each of `fields`."""
        return [_compile(ufl.derivative(self._residual, function)) for function, *_ in self.fields]

    @cached_property
    def jacobian_by_thickness(self) -> fem.Form:
        """The derivative of ∂R/∂T for the same change of thickness everywhere."""
        uniform = fem.Function(self.reference.space)
        uniform.x.array[:] = 1.0
        return _compile(ufl.derivative(self._jacobian, self.balance.thickness, uniform))

    def residual(self) -> Array:
        """R."""
        return self._vector(self._residual_form)

    def sensitivity(self, temperature: Array, controls: Array, rate: Array) -> Array:
        """The change of R for a change of the temperature, the controls and their rate."""
        form, (change, *changes) = self._sensitivity
        self._assign(change, temperature)
        for function, (_, basis, columns, is_rate) in zip(changes, self.fields, strict=True):
            np.dot(basis, (rate if is_rate else controls)[columns], out=function.x.array)
        return self._vector(form)

    def pull_back(self, on_storage: Array, on_flow: Array) -> Array:
        """The gradient of on_storage · storage + on_flow · flow by the controls (first row) and their rate.

        Each rank returns its own part, so that a sweep needs only one sum over the ranks.
        """
        forms, multipliers = self._pull_backs
        self._assign(multipliers[0], on_storage)
        self._assign(multipliers[1], on_flow)
        gradient = np.zeros((2, self.layout.size))
        for form, (_, basis, columns, is_rate) in zip(forms, self.fields, strict=True):
            gradient[int(is_rate), columns] = self._unsummed(form) @ basis
        return gradient

    @cached_property
    def _residual_form(self) -> fem.Form:
        return _compile(self._residual)

    @cached_property
    def _sensitivity(self) -> tuple[fem.Form, list[fem.Function]]:
        unknowns = [self.balance.temperature, *(function for function, *_ in self.fields)]
        changes = [fem.Function(self.reference.space) for _ in unknowns]
        return _compile(ufl.derivative(self._residual, unknowns, changes)), changes

    @cached_property
    def _pull_backs(self) -> tuple[list[fem.Form], list[fem.Function]]:
        multipliers = [fem.Function(self.reference.space) for _ in range(2)]
        lagrangian = ufl.action(self.balance.storage, multipliers[0]) + ufl.action(self.balance.flow, multipliers[1])
        return [_compile(ufl.derivative(lagrangian, function)) for function, *_ in self.fields], multipliers

    def _assign(self, function: fem.Function, owned: Array) -> None:
        function.x.array[: len(owned)] = owned
        if self.reference.comm.size > 1:
            function.x.scatter_forward()

    def _unsummed(self, form: fem.Form) -> Array:
        array = self._work.array
        array[:] = 0
        return fem.assemble_vector(array, form)

    def _vector(self, form: fem.Form) -> Array:
        array = self._unsummed(form)
        if self.reference.comm.size > 1:
            self._work.scatter_reverse(la.InsertMode.add)
        return array[: self.reference.owned].copy()


def _compile(form: ufl.Form) -> fem.Form:
    try:  # Ranks that each solve a 1D wall of their own wait here for the one that compiles.
        return fem.form(form, jit_options={"timeout": 120})
    except TimeoutError as error:
        raise SolverError(f"an interrupted compilation has left a file in the FEniCSx cache. {error}") from error
