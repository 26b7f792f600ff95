"""`invert`: from a wall, its sensors and a record to a result."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np
from threadpoolctl import threadpool_limits

from fe_thermo.fem.model import Trajectory
from fe_thermo.fem.solution import Solution, at_probes, per_probe
from fe_thermo.fem.weak_form import Term
from fe_thermo.geometry.resolution import crossing_time, typical_interval
from fe_thermo.inverse.alternating.iteration import alternating
from fe_thermo.inverse.budget import effects
from fe_thermo.inverse.diagnosis import diagnose
from fe_thermo.inverse.gauss_newton.iteration import gauss_newton
from fe_thermo.inverse.grid import with_empty_rows
from fe_thermo.inverse.options import Estimate
from fe_thermo.inverse.outcome import Outcome
from fe_thermo.inverse.problem import Problem
from fe_thermo.inverse.result import Contribution, Fit, Iteration, Notice, Result
from fe_thermo.physics.arrays import Array, Indices
from fe_thermo.physics.numerics import Numerics
from fe_thermo.physics.sensors import Echo, Sensor
from fe_thermo.physics.uncertainty import Uncertainty
from fe_thermo.physics.walls import Wall
from fe_thermo.readings.record import Record
from fe_thermo.ultrasound.gauge import gauge

OPTIMISERS = {"gauss-newton": gauss_newton, "alternating": alternating}
FINER = 5
"""A coarse record that is poorly fitted is tried again with each interval in this many parts."""


def invert(
    wall: Wall,
    sensors: Sequence[Sensor],
    record: Record,
    estimate: Estimate = Estimate(),
    uncertainty: Uncertainty | None = None,
    *,
    numerics: Numerics = Numerics(),
    terms: Sequence[Term] = (),
    comm: MPI.Comm | None = None,
    progress: Callable[[Iteration], None] | None = None,
) -> Result:
    """Recover the flux into the heated face, its temperature and the first layer's thickness.

    Collective in 2D and 3D. A 1D wall is solved whole by each rank that calls, so ranks may invert different records.

    Args:
        wall: The wall.
        sensors: Each names its column of the record.
        record: The readings.
        estimate: What is unknown, and the method.
        uncertainty: That of the inputs, to be included in the error bars and listed in the budget.
        numerics: Overrides for the discretisation and the solver.
        terms: Further terms of the weak form; see `WeakForm`.
        comm: The ranks that share a plate's mesh. The default is `MPI.COMM_WORLD`.
        progress: Called after each iteration, on every rank.

    Raises:
        InputError: The input is faulty, or the sensors cannot determine the unknowns.
        SolverError: The heat equation could not be solved. An iteration that merely fails to converge returns a
            result that says so.
    """

    def attempt(parts: int) -> Result:
        filled, rows = with_empty_rows(record, parts)
        problem = Problem(wall, sensors, filled, estimate, numerics, terms, comm)
        outcome = OPTIMISERS[estimate.method](problem, progress or (lambda _: None))
        result = _result(problem, outcome, uncertainty or Uncertainty(), rows)
        problem.model.stages.release()
        return result

    with threadpool_limits(1, "blas"):  # threads slow small matrices down, and compete with other ranks
        result = attempt(1)
        if estimate.method == "gauss-newton" and wall.dimension == 1 and _may_hide_a_jump(wall, result):
            finer = attempt(FINER)
            result = finer if finer.converged and _doubts(finer) < _doubts(result) else result
    return result


def _doubts(result: Result) -> int:
    return sum(notice.code in ("misfit", "unresolved", "not-converged") for notice in result.warnings)


def _may_hide_a_jump(wall: Wall, result: Result) -> bool:
    """Whether a poor fit may come from samples so far apart that it matters when, between two, the flux changed."""
    coarse = typical_interval(result.times) > crossing_time(wall, float(result.thickness.mean())) / 100
    return coarse and _doubts(result) > 0 and len(result.times) * FINER <= 20_000


def _result(problem: Problem, outcome: Outcome, uncertainty: Uncertainty, rows: Indices) -> Result:
    """The result at those rows of the problem's times that the record had."""
    model, trajectory, posterior = problem.model, outcome.trajectory, outcome.posterior
    layout, warnings = model.layout, diagnose(problem, outcome)
    flux, thickness = trajectory.controls[:, layout.fluxes], trajectory.controls[:, layout.thicknesses]
    ends = np.cumsum([len(layout.probes), len(layout.flux), len(layout.thickness)])

    def contribution(source: str, variance: Array) -> Contribution:
        _, of_flux, of_thickness, _ = np.hsplit(variance, ends)
        return Contribution(source, *(float(np.sqrt(at_probes(model, v).mean())) for v in (of_thickness, of_flux)))

    budget = []
    if posterior is None:
        variance = change_variance = np.full((len(flux), ends[-1] + len(layout.thickness)), np.nan)
        wear_rate = -np.gradient(thickness - thickness[0], problem.times, axis=0)
        if uncertainty != Uncertainty():
            warnings.append(Notice("no-budget", 'the stated uncertainties need method = "gauss-newton" to be used'))
    else:
        sources, wear_rate = effects(trajectory, posterior, uncertainty), posterior.wear_rate
        variance = posterior.variance + sum(effect**2 for effect in sources.values())
        change_variance = posterior.change_variance + sum((effect - effect[0]) ** 2 for effect in sources.values())
        if sources:
            budget = [contribution(source, effect**2) for source, effect in sources.items()]
            budget.append(contribution("noise", posterior.variance))
    surface_std, flux_std, thickness_std, wear_rate_std = np.hsplit(np.sqrt(variance), ends)

    solution = Solution(trajectory)
    measured, predicted, outliers = (
        table[rows].T for table in (problem.readings, trajectory.readings, outcome.outliers)
    )
    columns = model.sensors, measured, predicted, outcome.noise.tolist(), outliers
    return Result(
        times=problem.times[rows],
        probes=solution.probes,
        flux=at_probes(model, flux)[rows],
        flux_std=at_probes(model, flux_std)[rows],
        surface_temperature=solution.surface_temperature[rows],
        surface_temperature_std=per_probe(model, surface_std)[rows],
        thickness=at_probes(model, thickness)[rows],
        thickness_std=at_probes(model, thickness_std)[rows],
        thickness_loss=at_probes(model, thickness[0] - thickness)[rows],
        thickness_loss_std=at_probes(model, np.hsplit(np.sqrt(change_variance), ends)[2])[rows],
        wear_rate=at_probes(model, wear_rate)[rows],
        wear_rate_std=at_probes(model, wear_rate_std)[rows],
        gauge_thickness=per_probe(model, _gauge_readings(problem, trajectory, outcome))[rows],
        heat=np.asarray(np.trapezoid(at_probes(model, flux), problem.times, axis=0))[()],
        method=problem.estimate.method,
        converged=outcome.converged,
        history=tuple(outcome.history),
        warnings=tuple(warnings),
        fits=tuple(Fit(*parts) for parts in zip(*columns, strict=True)),
        budget=tuple(sorted(budget, key=lambda line: (-line.thickness, -line.flux))),
        solution=solution,
    )


def _gauge_readings(problem: Problem, trajectory: Trajectory, outcome: Outcome) -> Array:
    """What a gauge corrected for the back-face temperature reads at each probe."""
    model, readings = problem.model, np.where(outcome.outliers, np.nan, problem.readings)
    thickness = np.full_like(trajectory.surface_temperature, np.nan)
    for column, index in enumerate(model.layout.probes):
        if isinstance(echo := model.sensors[index], Echo):
            path = model.layout.paths[index]
            back = trajectory.points[:, path.points] @ path.ray.interpolation(np.zeros(1))[0][0]
            thickness[:, column] = gauge(model.wall, echo, readings[:, index], back, path)
    return thickness
