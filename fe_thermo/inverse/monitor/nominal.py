"""The nominal trajectory about which the filters are linearised, and the state-space model along it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fe_thermo.errors import SolverError
from fe_thermo.fem.trajectory import Trajectory
from fe_thermo.geometry.resolution import Scales
from fe_thermo.inverse import components
from fe_thermo.inverse.components import CONTROLS, History
from fe_thermo.inverse.identifiability import require_determined
from fe_thermo.inverse.setup import SLOPE_PROBE, Setup, Task
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.materials import HOTTEST, KELVIN
from fe_thermo.physics.sensors import Echo
from fe_thermo.physics.walls import Start
from fe_thermo.statespace.components import constant, first_order_noise
from fe_thermo.statespace.model import READINGS, StateSpaceModel

DRIFT_TIME = 200
"""In samples. An error of the model fades with this time constant once the readings no longer call for it."""


class Subject:
    """What a monitor follows: the model, and what stays the same from one sample to the next.

    Attributes:
        depths: The distance of each node from the back face.
        refines: Whether the readings are to refine any input.
        basis: The temperature profiles, as columns, in which the filters hold the wall's departure from the nominal.
        histories: The unknown histories. The thickness may always drop at once, even if it is otherwise constant.
        kelvins: How far each reading moves when the whole wall warms by one kelvin.
        has_spare_sensor: Whether the readings can reveal an error of the model.
        estimates: The names of the series that are given out.
    """

    def __init__(self, task: Task, sizing: list[float]):
        """`sizing` is the typical interval and then each sensor's first reading, from which the model is built."""
        readings = np.array(sizing[1:])
        self.task, self.sizing, self.warnings = task, sizing, require_determined(task)
        self.setup = Setup(task, readings, Scales(sizing[0]), "the record", task.estimate.thickness == "changing")
        self.model = self.setup.model
        self.depths = self.model.positions(self.model.controls.pack(1, thickness=self.model.thickness_scale)[0])[:, 0]
        self.back_node = int(self.depths.argmin())
        self.basis = self.model.response_basis(1000 * sizing[0])
        self.histories = components.unknown_histories(task, self.model)
        self.has_spare_sensor = components.has_spare_sensor(self.model, self.histories)
        self.histories.setdefault("wear", components.SUDDEN_LOSS)
        self.fluxes: dict[str, History] = {name: item for name, item in self.histories.items() if name != "wear"}
        self.kelvins = components.per_kelvin(self.model, readings.tolist())
        self.echoes = [index for index, sensor in enumerate(task.sensors) if isinstance(sensor, Echo)]
        signals = [name for name, *_ in self.histories["wear"].signals]
        self.refines = task.estimate.refine and any(item.std != SLOPE_PROBE for item in task.inputs)
        self.estimates = ("surface_temperature", *self.model.equation.bases, *signals)


@dataclass(frozen=True, eq=False)
class Plan:
    """A stretch of the future, at even intervals and with constant unknowns.

    Attributes:
        time: When it starts.
        interval: The time between the samples expected.
        length: How many are expected.
        controls: At the start, and from the next sample on. They differ only in a known flux.
        ambient: Likewise.
        temperatures: At the mesh's nodes at the start.
        lagging: The readings of the lagging thermocouples then.
    """

    time: float
    interval: float
    length: int
    controls: Array
    ambient: Array
    temperatures: Array
    lagging: Array


class Nominal:
    """The wall's solution along a plan. Raises `SolverError` if it is unphysical.

    Attributes:
        system: The state-space model, with a step for the plan's start and for each sample after it.
        outputs: The matrix of the subject's `estimates` at each step.
        planned: Their values on the trajectory.
        apart: Those of them that the trajectory does not hold, and that are zero in `planned`.
    """

    def __init__(self, subject: Subject, plan: Plan, coloured: bool, start: Start = None):
        """`coloured` adds states for correlated noise. A `start` takes the place of the plan's temperatures."""
        model, rows = subject.model, np.minimum(np.arange(plan.length + 1), 1)
        times = plan.interval * np.arange(plan.length + 1)
        begin = (plan.temperatures, plan.lagging) if start is None else (start, None)
        self.trajectory = trajectory = Trajectory(
            model, plan.time + times, plan.controls[rows], plan.ambient[rows], *begin
        )
        if not -KELVIN < trajectory.states[0].min() <= trajectory.states[0].max() < HOTTEST:
            raise SolverError("the wall is colder than absolute zero, or hotter than any solid")
        self.plan = replace(plan, temperatures=trajectory.states[0], lagging=trajectory.lag.readings[0])
        self.subject, self.coloured = subject, coloured

        durations, steps, interval = plan.interval * rows, len(rows), model.scales.interval
        sensors, inputs = np.eye(len(model.sensors)), subject.task.inputs
        parts = {name: components.history(unknown, model, durations) for name, unknown in subject.histories.items()}
        parts |= components.free_constants(subject.task, model, steps)
        parts |= {
            f"change of {i.name}": constant(steps, np.zeros(1), {CONTROLS: model.controls.selector(i.name)})
            for i in inputs
        }
        parts |= components.wall(model, trajectory.linearise(subject.basis), bursts=list(subject.fluxes))
        parts["slips"] = constant(steps, np.zeros(len(subject.echoes)), {READINGS: sensors[:, subject.echoes]})
        if subject.has_spare_sensor:
            drifts = {f"drift of {sensor.column}": DRIFT_TIME * interval for sensor in model.sensors}
            parts["drift"] = first_order_noise(durations, drifts, {READINGS: sensors * subject.kelvins})
        if coloured:
            parts |= components.correlated_noise(model, dict.fromkeys(range(len(sensors)), interval), durations)
        self.system = system = StateSpaceModel(parts, components.white_noise(model))

        self.apart = np.array([name not in (*model.controls, *model.observation.outputs) for name in subject.estimates])
        matrices, values = [], []
        for name, apart in zip(subject.estimates, self.apart, strict=True):
            is_control = name in model.controls
            matrices.append(system.signals[CONTROLS][:, model.controls[name]] if is_control else system.signals[name])
            values.append(np.zeros((steps, 1)) if apart else trajectory[name])
        self.outputs, self.planned = np.concatenate(matrices, axis=1), np.hstack(values)

    @cached_property
    def prediction(self) -> Array:
        """H F at each step."""
        return self.system.observation @ self.system.transition

    @cached_property
    def controls(self) -> Array:
        """The matrix that takes the controls out of the state."""
        return self.system.signals[CONTROLS][0]
