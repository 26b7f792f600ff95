"""The forward problem: over a whole record, or one step at a time from another solver's loop."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from fe_thermo.errors import InputError
from fe_thermo.fem.equation import Loads
from fe_thermo.fem.mapping import Term
from fe_thermo.fem.model import Model
from fe_thermo.fem.solution import RealWall, Solution, per_probe, transfer
from fe_thermo.fem.trajectory import Trajectory
from fe_thermo.geometry.resolution import Scales
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.checks import require_positive
from fe_thermo.physics.materials import KELVIN
from fe_thermo.physics.numerics import Numerics
from fe_thermo.physics.sensors import Sensor
from fe_thermo.physics.walls import Start, Wall

type Field = ArrayLike | Callable[[Array, float], ArrayLike]


def simulate(
    wall: Wall,
    sensors: Sequence[Sensor],
    times: ArrayLike,
    flux: Field,
    *,
    thickness: Field | None = None,
    ambient: ArrayLike | None = None,
    numerics: Numerics = Numerics(),
    terms: Sequence[Term] = (),
    comm: MPI.Comm | None = None,
) -> Solution:
    """Solve the heat equation for a given flux, and read the sensors. Collective in 2D and 3D.

    Args:
        wall: The wall, with its initial temperature.
        sensors: At least one. In 2D and 3D the flux and the thickness are interpolated between them.
        times: In s, rising.
        flux: In W/m², linear between the times: a number, one value for each time, or a function f(x, t) of
            positions on the heated face, of shape (3, n), and a time.
        thickness: Of the first layer in m, given like the flux, if it is not the wall's or changes with time.
        ambient: In °C, a number or one value for each time, if it is not the back face's ambient or temperature.
        numerics: Overrides for the discretisation and the solver.
        terms: Further terms of the weak form; see `WeakForm`.
        comm: The ranks that share a plate's mesh. The default is `MPI.COMM_WORLD`.
    """
    times = np.asarray(times, dtype=float)
    if times.ndim != 1 or len(times) < 2 or not (np.diff(times) > 0).all() or not np.isfinite(times).all():
        raise InputError("times must be two or more finite values that rise")
    _require_known_back(wall)

    def build(moving: bool, scale: float | None) -> Model:
        scales = Scales.of(times, scale)
        return Model(comm, wall, sensors, scales, moving=moving, numerics=numerics, terms=terms)

    model = build(False, None)
    layout = model.layout
    thicknesses = _sample("thickness", thickness, layout.thickness.sites, times, model.stated_thickness[None])
    require_positive("thickness", thicknesses.min())
    if thicknesses.max() + wall.depth_behind >= wall.room:
        raise InputError(
            "back_radius must exceed the wall's thickness in a pipe heated inside: check both, and their units"
        )
    if (moving := bool(np.ptp(thicknesses, axis=0).any())) or thickness is not None:
        model = build(moving, float(thicknesses.mean()))
    controls = model.controls.pack(
        len(times), flux=_sample("flux", flux, layout.flux.sites, times), thickness=thicknesses
    )
    ambients = _sample("ambient", ambient, np.zeros((1, 1)), times, _stated_ambient(wall, ambient))[:, 0]
    trajectory = Trajectory(model, times, controls, ambients, wall.initial_temperature)
    model.stages.release()
    _require_above_absolute_zero(trajectory)
    return Solution(trajectory)


class Simulation:
    """A wall that another solver advances step by step. Every method is collective in 2D and 3D.

    Between steps you may change the constants and functions that your `terms` use. A steady start depends on the
    first flux, so its readings and temperatures are NaN until the first step.

    Attributes:
        time: In s, from zero.
        readings: What each sensor reads now, by column, in s or °C.
        surface_temperature: Of the heated face in °C; in 2D and 3D, one value for each probe.
    """

    def __init__(
        self,
        wall: Wall,
        sensors: Sequence[Sensor],
        time_step: float,
        *,
        moving: bool = False,
        numerics: Numerics = Numerics(),
        terms: Sequence[Term] = (),
        comm: MPI.Comm | None = None,
    ):
        """`time_step` sets the mesh and the default step; `moving` lets steps change the thickness.

        The other arguments are those of `simulate`.
        """
        require_positive("time_step", time_step)
        _require_known_back(wall)
        self._model = Model(comm, wall, sensors, Scales(time_step), moving=moving, numerics=numerics, terms=terms)
        self._wall = RealWall(self._model)
        self._state: Start | Array = wall.initial_temperature
        self._controls = self._model.controls.pack(1, thickness=self._model.stated_thickness)[0]
        self._lagging: Array | None = None
        self.time = 0.0
        self.readings: dict[str, float]
        model = self._model
        if wall.initial_temperature == "steady":
            self._show(np.full(len(sensors) + len(model.layout.probes), np.nan))
        else:
            points = model.layout.sample(self._nodal_temperature()[None])
            self._show(model.observation.values(points, self._controls[None])[0])

    def step(
        self,
        flux: Field,
        duration: float | None = None,
        *,
        thickness: Field | None = None,
        ambient: float | None = None,
    ) -> None:
        """Advance by one step.

        Args:
            flux: A number or a function f(x, t), as for `simulate`; or a pair, for the start and the end of the step.
            duration: In s. The default is the `time_step`.
            thickness: The first layer's at the end of the step, as a number or a function.
            ambient: In °C during the step, if it is not the back face's.
        """
        model, layout = self._model, self._model.layout
        require_positive("duration", duration)
        times = self.time + np.array([0.0, duration or model.scales.interval])
        controls = np.tile(self._controls, (2, 1))
        controls[:, model.controls["flux"]] = _sample("flux", flux, layout.flux.sites, times)
        if thickness is not None:
            if not model.moving:
                raise InputError("to change the thickness, make the Simulation with moving=True")
            controls[1, model.controls["thickness"]] = _sample(
                "thickness", thickness, layout.thickness.sites, times[1:]
            )
        ambients = _sample("ambient", ambient, np.zeros((1, 1)), times, _stated_ambient(model.wall, ambient))[:, 0]
        trajectory = Trajectory(model, times, controls, ambients, self._state, self._lagging)
        _require_above_absolute_zero(trajectory)
        self.time, self._controls, self._state = float(times[1]), controls[1], trajectory.states[1]
        self._lagging = trajectory.lag.readings[1]
        self._show(trajectory.outputs[1])

    def temperature(self, space: fem.FunctionSpace | None = None) -> fem.Function:
        """The temperature now, on the wall's own mesh or interpolated into a scalar space on any other."""
        if isinstance(self._state, str):
            raise InputError("a steady start depends on the first flux: take a step first")
        function = self._wall.function("temperature", self._nodal_temperature(), self._controls)
        return function if space is None else transfer(function, space)

    def _nodal_temperature(self) -> Array:
        return self._model.starting_state(self._state, Loads(self.time, self._controls, 0 * self._controls, 0.0))

    def _show(self, outputs: Array) -> None:
        """Set the attributes from a row of the model's outputs."""
        sensors = self._model.sensors
        self.readings = {sensor.column: float(value) for sensor, value in zip(sensors, outputs, strict=False)}
        self.surface_temperature = per_probe(
            self._model, outputs[self._model.observation.outputs["surface_temperature"]]
        )


def _require_above_absolute_zero(trajectory: Trajectory) -> None:
    """Refuse a flux that takes more heat than the wall holds. Collective."""
    comm, coldest = trajectory.model.reference.comm, trajectory.states.min(axis=1, initial=np.inf)
    coldest = np.min(comm.allgather(coldest), axis=0)
    if (frozen := coldest <= -KELVIN).any():
        raise InputError(
            f"the wall falls below absolute zero at t = {trajectory.grid.times[frozen][0]:g} s, and to "
            f"{coldest.min():.0f} °C: check the flux's size and sign (positive heats the wall), and the units"
        )


def _require_known_back(wall: Wall) -> None:
    if wall.back_face.flux:
        raise InputError("a back face whose flux is unknown cannot be simulated: state its heat_transfer instead")


def _stated_ambient(wall: Wall, override: object) -> Array | None:
    ambient = wall.drivers["ambient"].value
    if isinstance(ambient, str) and override is None:
        raise InputError(f"the back face takes a temperature from the column {ambient!r}: give its values as `ambient`")
    return None if isinstance(ambient, str) else np.array(ambient)


def _sample(name: str, field: Field | None, sites: Array, times: Array, default: Array | None = None) -> Array:
    """A field's values at each time (rows) and site (columns)."""
    if callable(field):
        x = np.pad(sites.T, ((0, 3 - sites.shape[1]), (0, 0)))
        values = np.array([np.broadcast_to(field(x, time), len(sites)) for time in times], dtype=float)
    else:
        values = np.asarray(default if field is None else field, dtype=float)
        values = values[:, None] if values.ndim == 1 else values
    try:
        values = np.broadcast_to(values, (len(times), len(sites)))
    except ValueError:
        raise InputError(f"{name} must be a number, or have one value for each of the {len(times)} times") from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite at every time")
    return values
