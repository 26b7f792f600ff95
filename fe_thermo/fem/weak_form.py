"""The heat equation, written once, in UFL on the reference mesh."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from fe_thermo.errors import InputError
from fe_thermo.fem.properties import Properties
from fe_thermo.geometry.reference import Reference
from fe_thermo.geometry.resolution import has_constant_properties
from fe_thermo.physics.walls import Pipe, Wall

STEFAN_BOLTZMANN = 5.670374419e-8
KELVIN = 273.15


@dataclass(frozen=True)
class WallMeasure:
    """A UFL measure that integrates over the real wall. Call it with a tag to narrow it, as in UFL."""

    measure: ufl.Measure
    weight: Expr

    def __call__(self, tag: int) -> "WallMeasure":
        return WallMeasure(self.measure(tag), self.weight)

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        return integrand * self.weight * self.measure


@dataclass(frozen=True)
class WeakForm:
    """What a term of the weak form is written in.

    A term is a function from this to a `ufl.Form` that is added to the left-hand side of
    ∫ ρ c ∂T/∂t v dx + ∫ k ∇T·∇v dx - ∫ q v ds = 0. A heat source s is `lambda form: -s * form.v * form.dx`.
    Coordinates, gradients and measures are those of the real wall, so a term follows the thickness, and its
    sensitivity and adjoint are derived with the rest.

    Attributes:
        mesh: The reference mesh, on which to make constants and functions.
        T: The temperature in °C.
        v: The test function.
        x: The position in m.
        t: The time in s.
        dx: The wall's volume; `dx(i)` is that of layer i, counted from 0 at the heated face.
        ds_heated: The heated face.
        ds_back: The back face.
        ds: The whole boundary; on a `TaggedMesh`, `ds(tag)` is the part with one of its facet tags.
        grad: The gradient of a scalar.
    """

    mesh: Mesh
    T: fem.Function
    v: ufl.Argument
    x: Expr
    t: Expr
    dx: WallMeasure
    ds_heated: WallMeasure
    ds_back: WallMeasure
    ds: WallMeasure
    grad: Callable[[Expr], Expr]


type Term = Callable[[WeakForm], ufl.Form]


class HeatBalance:
    """The semi-discrete heat equation d(storage)/dt + flow = 0, and the coefficients that it depends on.

    Attributes:
        storage: The enthalpy that each test function weighs.
        flow: The rate at which it is lost.
        rate: dL/dt. It is in the forms only if the face moves.
        affine: Whether the forms are linear in the temperature, the flux and the ambient, and depend on nothing else
            that changes during a record.
    """

    def __init__(self, reference: Reference, wall: Wall, moving: bool, terms: Sequence[Term]):
        mesh, space, back = reference.mesh, reference.space, wall.back_face
        self.temperature, self.flux, self.thickness, self.rate, self.mesh_thickness = (
            fem.Function(space) for _ in range(5)
        )
        self.time, self.ambient = fem.Constant(mesh, 0.0), fem.Constant(mesh, 0.0)
        self.affine = has_constant_properties(wall) and not (back.emissivity or moving or terms)
        stretch = fem.Function(fem.functionspace(mesh, ("Lagrange", reference.degree, (reference.dimension,))))
        stretch.x.array[:] = reference.stretch.ravel()

        form = self._map(reference, wall, (self.thickness - self.mesh_thickness) * stretch)
        T, v, grad = form.T, form.v, form.grad
        properties = Properties(T, form.x, form.t)
        self.storage, self.flow = 0, -self.flux * v * form.ds_heated
        for tag, material in enumerate(reference.materials):
            stored = properties.enthalpy(material) * form.dx.weight
            self.storage += stored * v * form.dx.measure(tag)
            self.flow += properties.conductivity(material) * ufl.dot(grad(T), grad(v)) * form.dx(tag)

            # The equation holds ρ c ∂T/∂t at a fixed place. Take away what else changes the stored enthalpy:
            # properties that vary with time, cells that shrink, and the mesh's motion through the material.
            other = ufl.diff(stored, form.t)
            if moving and tag == 0:
                carried = properties.capacity(material) * ufl.dot(self.rate * stretch, grad(T))
                other += ufl.derivative(stored, self.thickness, self.rate) + carried * form.dx.weight
            if moving or not has_constant_properties(wall):
                self.flow -= expand_derivatives(other) * v * form.dx.measure(tag)

        if back.heat_transfer:
            self.flow += fem.Constant(mesh, float(back.heat_transfer)) * (T - self.ambient) * v * form.ds_back
        if back.emissivity:
            radiated = (T + KELVIN) * abs(T + KELVIN) ** 3 - (self.ambient + KELVIN) ** 4
            self.flow += fem.Constant(mesh, STEFAN_BOLTZMANN * back.emissivity) * radiated * v * form.ds_back
        for number, term in enumerate(terms, start=1):
            added = term(form)
            if not isinstance(added, ufl.Form) or added.arguments() != (v,):
                raise InputError(
                    f"term {number} must return a UFL form in the test function, like s * form.v * form.dx"
                )
            self.flow += added

    def _map(self, reference: Reference, wall: Wall, displacement: Expr) -> WeakForm:
        """Pull the real wall's coordinates, gradient and measures back to the reference mesh."""
        mesh = reference.mesh
        x = ufl.SpatialCoordinate(mesh) + displacement
        deformation = ufl.Identity(reference.dimension) + ufl.grad(displacement)
        pull = ufl.inv(deformation).T
        volume = ufl.det(deformation)
        if isinstance(wall.geometry, Pipe):  # r / back_radius
            curvature = (-1 if wall.geometry.heated == "inside" else 1) / wall.geometry.back_radius
            volume *= 1 + fem.Constant(mesh, curvature) * x[0]
        normal = pull * ufl.FacetNormal(mesh)
        area = volume * ufl.sqrt(ufl.dot(normal, normal))

        metadata = {"quadrature_degree": 2 * reference.degree + {1: 6, 2: 2, 3: 0}[reference.dimension]}
        dx = WallMeasure(ufl.Measure("dx", mesh, subdomain_data=reference.layers, metadata=metadata), volume)
        ds = WallMeasure(ufl.Measure("ds", mesh, subdomain_data=reference.faces, metadata=metadata), area)
        v, t = ufl.TestFunction(reference.space), ufl.variable(self.time)
        heated, back = ds(reference.heated_tag), ds(reference.back_tag)
        return WeakForm(mesh, self.temperature, v, x, t, dx, heated, back, ds, lambda f: pull * ufl.grad(f))
