"""What a user gives as a flux, a thickness or an ambient, checked and turned into a model's loads."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from fe_thermo.errors import InputError
from fe_thermo.fem.coupling.agreement import agreed
from fe_thermo.fem.coupling.evaluation import Points, fields_in, meshes_of, require_dimension, require_scalar
from fe_thermo.fem.coupling.flux import FaceProjection, FluxField
from fe_thermo.fem.model import Model
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.laws import holds_symbols, is_symbolic

type Field = ArrayLike | Callable[..., ArrayLike] | Expr | Sequence[float | Expr]

MOST_PROJECTIONS = 4
"""How many sets of meshes a model keeps its face's quadrature for."""


def sample(model: Model, name: str, given: Field, sites: Array, times: Array) -> Array:
    """Values at each time (rows) and site (columns), the same on every rank. Collective."""
    if holds_symbols(given):
        expressions = _each_time(name, given, times)
        if any(map(fields_in, expressions)):
            raise InputError(f"{name} cannot be a field on a mesh: give numbers, a fem.Constant or a Python function")
        point = Points(model.reference, sites[:1], sites[:1])
        given = [point.evaluate(name, expression)[0] for expression in expressions]
    elif callable(given):
        given = [_call(name, given, sites, time) for time in times]
    values = agreed(model.reference.comm, name, given)
    try:
        values = np.broadcast_to(values[:, None] if values.ndim == 1 else values, (len(times), len(sites)))
    except ValueError:
        raise _wrong_length(name, times) from None
    return _finite(name, values)


def between_probes(model: Model, given: ArrayLike) -> Array:
    """The flux at each site, at the start and the end of a step, from that at each probe. Collective."""
    layout, count = model.layout, len(model.layout.probes)
    values = None if holds_symbols(given) or callable(given) else agreed(model.reference.comm, "probe_flux", given)
    if values is None or np.atleast_1d(values).shape not in ((count,), (2, count)):
        raise InputError(f"probe_flux must have a number for each of the {count} probes, or be two such rows")
    at_sites = np.linalg.pinv(np.eye(len(layout.thickness))[layout.probe_sites])  # Probes in one place are averaged.
    rows = np.broadcast_to(_finite("probe_flux", values), (2, count))
    return rows @ (layout.thickness(layout.flux.sites) @ at_sites).T


class FluxLoader:
    """Turns a flux into values at a model's sites, and into a `FluxField` if it varies over the face. Collective."""

    def __init__(self, model: Model):
        self._model = model
        self._projections: dict[tuple[ufl.Mesh, ...], FaceProjection] = {}

    def __call__(self, flux: Field, times: Array) -> tuple[Array, FluxField | None]:
        model, sites = self._model, self._model.layout.flux.sites
        expressions = _each_time("flux", flux, times) if holds_symbols(flux) else []
        if any(map(fields_in, expressions)):
            projected = {expression: self._project(expression) for expression in dict.fromkeys(expressions)}
            face, rows = projected[expressions[0]][0], [projected[expression][1] for expression in expressions]
        elif model.wall.dimension == 1:  # Its face is one point.
            return sample(model, "flux", flux, model.placed[:, None] + model.wall.depth_behind, times), None
        elif callable(flux) and not expressions and not self._is_by_site(flux, times[0]):
            face = self._projection([])
            rows = [face(partial(_at_points, flux, time)) for time in times]
        else:
            return sample(model, "flux", flux, sites, times), None
        values = _finite("flux", agreed(model.reference.comm, "flux", rows))
        means = np.outer(values @ face.shares, np.ones(len(sites)))
        return means, FluxField(values, face.points, face.above) if model.wall.dimension > 1 else None

    def _project(self, expression: Expr) -> tuple[FaceProjection, Array]:
        require_dimension("flux", expression, self._model.wall.dimension)
        face = self._projection(meshes_of(expression))
        return face, face(lambda points: points.values("flux", expression))

    def _projection(self, meshes: list[Any]) -> FaceProjection:
        model, key = self._model, tuple(mesh.ufl_domain() for mesh in meshes)
        if key not in self._projections:
            if len(self._projections) == MOST_PROJECTIONS:
                self._projections.clear()
            self._projections[key] = FaceProjection(model.reference, model.wall, model.placed_geometry, meshes)
        return self._projections[key]

    def _is_by_site(self, function: Callable[..., ArrayLike], time: float) -> bool:
        """Whether a function returns one value for each site, whatever positions it is given."""
        sites = self._model.layout.flux.sites
        return len(sites) > 1 and _result("flux", function, np.vstack([sites, sites]), time).shape == (len(sites),)


def _each_time(name: str, given: Any, times: Array) -> list[Expr]:
    """An expression for each time, from one for all or from a list of them and of numbers."""
    items = [given] * len(times) if is_symbolic(given) else list(given)
    if len(items) != len(times) or not all(is_symbolic(item) or np.isscalar(item) for item in items):
        raise _wrong_length(name, times)
    expressions = [item if is_symbolic(item) else ufl.as_ufl(float(item)) for item in items]
    for expression in expressions:
        require_scalar(name, expression)
    return expressions


def _at_points(function: Callable[..., ArrayLike], time: float, points: Points) -> Array:
    return _call("flux", function, points.x, time)


def _call(name: str, function: Callable[..., ArrayLike], points: Array, time: float) -> Array:
    values = _result(name, function, points, time)
    if values.shape not in ((), (1,), (len(points),)):
        raise InputError(f"a function for the {name} must return a number, or one for each column of x")
    return np.broadcast_to(values, len(points))


def _result(name: str, function: Callable[..., ArrayLike], points: Array, time: float) -> Array:
    """f(x, t), or f(x) as DOLFINx interpolates it."""
    x = np.pad(points.T, ((0, 3 - points.shape[1]), (0, 0)))
    try:
        inspect.signature(function).bind(x, time)
        timed = True
    except (TypeError, ValueError) as error:
        timed = isinstance(error, ValueError)  # A compiled function has no signature.
    values = function(x, time) if timed else function(x)
    if holds_symbols(values):
        raise InputError(f"a function for the {name} returns numbers: give a UFL expression as the {name} itself")
    return np.asarray(values, dtype=float)


def _finite(name: str, values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite at every time")
    return values


def _wrong_length(name: str, times: Array) -> InputError:
    hint = ". In a step, a value for each probe is given as probe_flux" if name == "flux" and len(times) == 2 else ""
    return InputError(f"{name} must be a number, or have one value for each of the {len(times)} times{hint}")
