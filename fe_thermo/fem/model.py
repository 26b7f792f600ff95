"""A wall and its sensors, discretised: from flux and thickness to readings, with derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from fe_thermo.errors import InputError, SolverError
from fe_thermo.fem.disposal import release_after
from fe_thermo.fem.equation import Equation, Loads
from fe_thermo.fem.lag import Lag
from fe_thermo.fem.observation import Readout, Slopes
from fe_thermo.fem.propagator import Propagation, Propagator
from fe_thermo.fem.recurrence import Recurrence
from fe_thermo.fem.reduction import choose_anchors, control_loads, reduce, response_basis
from fe_thermo.fem.stages import AffineStages, Stages
from fe_thermo.fem.stepping import Schedule, Sweep
from fe_thermo.fem.weak_form import HeatBalance, Term
from fe_thermo.geometry.layout import Layout
from fe_thermo.geometry.resolution import Scales, build_reference, count_substeps, crossing_time
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.laws import Table
from fe_thermo.physics.materials import COLD
from fe_thermo.physics.numerics import Numerics
from fe_thermo.physics.sensors import Sensor, Thermocouple
from fe_thermo.physics.walls import Start, TaggedMesh, Wall


def communicator(wall: Wall, comm: MPI.Comm | None) -> MPI.Comm:
    """The ranks that share a wall's mesh. A 1D wall is too small to share: each rank solves the whole of it."""
    if isinstance(wall.geometry, TaggedMesh):
        return wall.geometry.mesh.comm
    if wall.dimension == 1:
        return MPI.COMM_SELF
    return MPI.COMM_WORLD if comm is None else comm


class Model:
    """The discrete forward problem. Every method is collective over the mesh's ranks.

    Its inputs, the controls, have one row for each time: the flux at each site, then the thickness at each site.
    Unless the model is `moving`, the thickness is the same in all rows.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        wall: Wall,
        sensors: Sequence[Sensor],
        scales: Scales,
        *,
        moving: bool = False,
        numerics: Numerics = Numerics(),
        terms: Sequence[Term] = (),
    ):
        if wall.initial_temperature == "steady" and wall.back_face.insulated and not terms:
            raise InputError(
                'initial_temperature = "steady" needs a back face that loses heat: give it heat_transfer or '
                "emissivity, or state the starting temperature"
            )
        columns = [sensor.column for sensor in sensors]
        if not columns or len(set(columns)) < len(columns):
            raise InputError(f"there must be one or more sensors, each with a column of its own, not {columns}")
        self.wall, self.sensors, self.scales = wall, tuple(sensors), scales
        self.moving, self.numerics, self.terms = moving, numerics, terms
        self.reference = build_reference(comm, wall, sensors, scales, numerics)
        self.layout = Layout(self.reference, sensors)
        self.readout = Readout(wall, sensors, self.layout)
        balance = HeatBalance(self.reference, wall, moving, terms)
        self.equation = Equation(self.reference, self.layout, balance, moving)
        self.stages = (AffineStages if balance.affine else Stages)(self.equation, numerics.petsc_options)
        release_after(self, self.reference.comm, self.stages.release)
        self._thickness = scales.thickness or float(self.stated_thickness.mean())
        self._small = wall.dimension == self.reference.comm.size == 1
        free = self._small and balance.affine  # a propagator takes many steps for the price of one
        self._substeps = numerics.substeps or (16 if free else count_substeps(wall, self._thickness, scales))
        self._require_inside()
        self._propagator: Propagator | None = None
        self._basis = np.eye(self.reference.owned) if self._small else None

    def _require_inside(self) -> None:
        for sensor, path, below in zip(self.sensors, self.layout.paths, self.layout.depths, strict=True):
            meshed = isinstance(self.wall.geometry, TaggedMesh)
            whole = path.ray.cuts[-1] if meshed else self._thickness + self.wall.depth_behind
            if isinstance(sensor, Thermocouple) and sensor.from_back + below > 1.02 * whole:
                raise InputError(
                    f"thermocouple {sensor.column!r} lies {(sensor.from_back + below) * 1e3:.4g} mm from the back "
                    f"face, deeper than the wall's {whole * 1e3:.4g} mm: check from_back and its unit"
                )

    @property
    def stated_thickness(self) -> Array:
        """The first layer's thickness at each site, as the wall gives it."""
        if isinstance(self.wall.geometry, TaggedMesh):
            return self.layout.mesh_thickness
        return np.full(len(self.layout.thickness), self.wall.layers[0].thickness)

    def controls(self, samples: int, flux: float | Array, thickness: float | Array) -> Array:
        """Controls from a flux and a thickness that broadcast to (time, site)."""
        controls = np.empty((samples, self.layout.size))
        controls[:, self.layout.fluxes], controls[:, self.layout.thicknesses] = flux, thickness
        return controls

    def positions(self, controls: Array) -> Array:
        """Where the nodes lie in the real wall, for one row of controls."""
        growth = self.equation.thickness_basis @ (controls[self.layout.thicknesses] - self.layout.mesh_thickness)
        return self.reference.nodes + growth[:, None] * self.reference.stretch

    def solve(
        self, times: Array, controls: Array, ambient: Array, start: Start | Array, lagging: Array | None = None
    ) -> "Trajectory":
        """Step through the times from a start: any of a wall's, or this rank's degrees of freedom.

        `lagging` continues the readings of thermocouples with a lag, which otherwise start in balance.
        """
        thickness = controls[:, self.layout.thicknesses]
        if not 0 < thickness.min() <= thickness.max() < self.wall.room - self.wall.depth_behind:
            raise SolverError(f"a first layer of {thickness.min():.3g} to {thickness.max():.3g} m is impossible")
        schedule = Schedule(times, controls, ambient, self.scales.interval / self._substeps, min(self._substeps, 2))
        loads = schedule.at_sample(0)
        first = self.starting_state(start, loads)
        stages = self.stages
        if not (self._small and isinstance(stages, AffineStages)):
            return Trajectory(self, schedule, start, Sweep(stages, schedule, first), lagging)
        if self._propagator is None or self._propagator.thickness != thickness[0, 0]:
            self._propagator = Propagator(stages, loads)
        sweep = Propagation(self._propagator, schedule, first, self.scales.interval)
        return Trajectory(self, schedule, start, sweep, lagging)

    def starting_state(self, start: Start | Array, loads: Loads) -> Array:
        """The degrees of freedom of a start."""
        owned = self.reference.owned
        if start is None:
            raise InputError("the wall needs an initial_temperature here")
        if isinstance(start, str):
            self.stages.forget()
            at_rest = loads._replace(rate=np.zeros_like(loads.rate))
            return self.stages.solve(np.zeros(owned), np.full(owned, max(loads.ambient, COLD)), at_rest, 0.0, 1.0)
        if callable(start):
            x = self.positions(loads.controls)[:owned].T
            start = start(x[-1]) if isinstance(start, Table) else start(np.pad(x, ((0, 3 - len(x)), (0, 0))))
        return np.full(owned, start, dtype=float)

    def response_basis(self, duration: float) -> Array:
        """A few fields, as orthonormal columns, that carry the response to flux over this long, and its readings."""
        controls = self.controls(len(self.sensors), 0.0, self._thickness)
        cold = np.full((len(controls), self.reference.owned), COLD)
        slopes = self.readout.slopes(self.layout.sample(cold), controls)
        felt = [isinstance(sensor, Thermocouple) for sensor in self.sensors]
        junctions = self.layout.sample.transpose(slopes.transpose(np.eye(*slopes.by_controls.shape[:2]))[0])[felt].T
        loads, crossing = Loads(0.0, controls[0], 0 * controls[0], COLD), crossing_time(self.wall, self._thickness)
        return response_basis(self.stages, cold[0], loads, junctions, self.scales.interval, crossing, duration)

    def reduced_basis(self, duration: float) -> Array:
        """The fields on which the sensitivity equation is projected: in 1D, all of them. Made once."""
        if self._basis is None:
            self._basis = self.response_basis(duration)
        return self._basis


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A trajectory's sensitivity as a small state-space system, the same on every rank.

    Attributes:
        recurrence: For the change of the state, driven by the change of the controls.
        start: The first state's derivative by the first controls.
        uniform: The state that is one kelvin everywhere.
        by_state: The outputs' derivatives before any lag, indexed by time, output and state.
        by_controls: Likewise, by the controls.
        lag: The lag of the outputs.
    """

    recurrence: Recurrence
    start: Array
    uniform: Array
    by_state: Array
    by_controls: Array
    lag: Lag

    def tangent(self, controls: Array) -> Array:
        """The change of the outputs for a change of the controls."""
        states = self.recurrence.tangent(controls, self.start @ controls[0])
        change = np.einsum("kos,ks->ko", self.by_state, states) + np.einsum("koc,kc->ko", self.by_controls, controls)
        return self.lag.apply(change)


class Trajectory:
    """One forward solution and its derivatives by the controls. Every method is collective.

    Attributes:
        states: This rank's temperatures at each time.
        points: The temperatures along the sensors' paths at each time.
        outputs: At each time, the sensors' readings and then the heated-face temperature at each probe.
    """

    def __init__(
        self, model: Model, schedule: Schedule, start: Start | Array, sweep: Sweep | Propagation, lagging: Array | None
    ):
        self.model, self.schedule, self.start, self._sweep = model, schedule, start, sweep
        self.controls, self.states = schedule.controls, sweep.states
        self.points = model.layout.sample(self.states)
        self.lag = Lag(model.sensors, schedule.times)
        self.outputs = self.lag.apply(model.readout.values(self.points, self.controls), lagging)
        self.readings, self.surface_temperature = np.hsplit(self.outputs, [len(model.sensors)])

    def tangent(self, controls: Array) -> Array:
        """The change of the readings for a change of the controls, from the sensitivity equation."""
        states = self._sweep.tangent(controls, self._start_slope @ controls[0])
        change = self._slopes.apply(self.model.layout.sample(states), controls)
        return self.lag.apply(change)[:, : self.readings.shape[1]]

    def adjoint(self, weights: Array) -> Array:
        """The gradient of Σ weights · readings by the controls, from the adjoint equation."""
        weights = np.hstack([weights, np.zeros_like(self.surface_temperature)])
        by_points, direct = self._slopes.transpose(self.lag.transpose(weights))
        gradient, by_start = self._sweep.adjoint(self.model.layout.sample.transpose(by_points))
        gradient[0] += self.model.reference.sum(by_start @ self._start_slope)
        return gradient + direct

    def linearise(self, basis: Array | None = None) -> Linearisation:
        """The sensitivity as a state-space system, in the model's reduced basis or another with orthonormal columns."""
        model, whole = self.model, basis is None
        basis = model.reduced_basis(np.ptp(self.schedule.times)) if basis is None else basis
        if isinstance(self._sweep, Propagation):
            recurrence = self._sweep.recurrence if whole else self._sweep.reduced(basis)
        else:
            thickness = self.controls[:, model.layout.thicknesses]
            signals = np.hstack([self.points / max(np.ptp(self.points), 1.0), 5 * thickness / thickness.max()])
            tolerance = 0.004 if model.wall.dimension == 1 else 0.04
            anchors = choose_anchors(self.schedule.times, signals, tolerance, 2 if model.equation.balance.affine else 6)
            recurrence = reduce(model.stages, self.schedule, self.states, basis, anchors)
        start, uniform = model.reference.sum(basis.T @ self._start_slope), model.reference.sum(basis.sum(axis=0))
        by_state = self._slopes.project(model.layout.sample(basis.T))
        return Linearisation(recurrence, start, uniform, by_state, self._slopes.by_controls, self.lag)

    @cached_property
    def _slopes(self) -> Slopes:
        return self.model.readout.slopes(self.points, self.controls)

    @cached_property
    def _start_slope(self) -> Array:
        """The derivative of the first state by the first controls."""
        model, first = self.model, self.states[0]
        loads = self.schedule.at_sample(0)._replace(rate=np.zeros(model.layout.size))
        if isinstance(self.start, str):
            model.equation.set(first, loads, 0.0, 1.0)
            forcing = control_loads(model.stages)[:, : model.layout.size]
            return -model.stages.linearise(first, loads, 0.0, 1.0).solve(forcing)
        slope = np.zeros((len(first), model.layout.size))
        if callable(self.start):  # a profile is a function of position that only Python can evaluate
            step = model.controls(1, 0.0, 1e-6 * loads.controls[-1])[0]
            ahead, behind = (
                model.starting_state(self.start, loads._replace(controls=loads.controls + sign * step))
                for sign in (1, -1)
            )
            along = (ahead - behind) / (2 * step[-1])
            slope[:, model.layout.thicknesses] = along[:, None] * model.equation.thickness_basis[: len(first)]
        return slope
