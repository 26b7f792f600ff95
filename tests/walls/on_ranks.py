"""Run by test_wall_ranks.py under mpirun, as `on_ranks.py JOB FOLDER`. Each rank saves what it found."""

import gc
import json
import sys
from pathlib import Path

from mpi4py import MPI

sys.path.append(str(Path(__file__).parents[2] / "demos"))

import numpy as np
from dolfinx import fem, mesh
from independent.plain_model import sensors_at
from small_walls import COARSE, PULSE, SENSORS, TIMES, meshed, noisy, plate, ring, slab_record

import fe_thermo as ft

comm, folder = MPI.COMM_WORLD, Path(sys.argv[2])


def owners(solution):
    """For each path, the ranks that own its degrees of freedom."""
    model = solution._trajectory.model
    ends = np.cumsum(comm.allgather(model.reference.owned))
    return [np.unique(np.searchsorted(ends, path.ray.dofs, side="right")).tolist() for path in model.layout.paths]


def refusal(job):
    try:
        job()
    except ft.InputError as error:
        return str(error)


def answers():
    # A narrow, thick plate is cut across its paths, and a pipe with probes close together leaves a rank without any.
    narrow, sensors = plate(size=[0.004]), sensors_at([[0.002]])
    numerics = ft.Numerics(cells=6, cell_size=0.004, substeps=1)
    record = ft.Record(TIMES[:9], {name: column[:9] for name, column in slab_record([0]).columns.items()})
    result = ft.invert(narrow, sensors, record, numerics=numerics)
    ft.write_result(result, folder, plot=False)
    other = mesh.create_rectangle(comm, [[0, 0], [0.004, 0.02]], [2, 5])
    transferred = result.temperature(7.5, fem.functionspace(other, ("Lagrange", 1))).x

    pipe, sensors = meshed("pipe"), [*sensors_at(ring([40, 50])), ft.Thermocouple("in", at=ring([45], 0.046)[0])]
    truth = ft.simulate(pipe, sensors, TIMES[:3], 1e6, thickness=[[0.009, 0.0085]], numerics=COARSE)
    sensors = sensors[:4]
    record = noisy(ft.simulate(pipe, sensors, TIMES[:9], PULSE[:9], numerics=COARSE))
    objective = ft.Objective(pipe, sensors, record, numerics=COARSE)
    value, gradient = objective(objective.pack(1e5, [0.009, 0.0085]))

    multigrid = ft.Numerics(substeps=1, petsc_options={"pc_type": "gamg", "pc_gamg_coarse_eq_limit": 300})
    elbow = ft.simulate(
        meshed("elbow"), sensors_at([[0.12, 0.09, 0]]), [0, 2], 1e6, thickness=0.009, numerics=multigrid
    )
    (folder / "taken" / "fields.h5").mkdir(parents=True, exist_ok=True)
    return {
        "numbers": {
            "flux": result.flux.tolist(),
            "flux_std": result.flux_std.tolist(),
            "thickness": result.thickness.tolist(),
            "transferred": comm.allreduce(transferred.array[: transferred.index_map.size_local].sum()),
            "objective": value,
            "gradient": gradient.tolist(),
            **{f"pipe {name}": column.tolist() for name, column in truth.readings.items()},
            **{f"elbow {name}": column.tolist() for name, column in elbow.readings.items()},
        },
        "plate owners": owners(result.solution),
        "pipe owners": owners(truth),
        "refusals": [
            refusal(lambda: ft.read_mesh(folder / "absent.msh", heated=1, back=2)),
            refusal(lambda: ft.simulate(pipe, [ft.Echo("wide", at=(0.05, 0), direction=(-1, 2))], [0, 1], 0)),
            refusal(lambda: ft.write_result(result, folder / "taken", plot=False)),
        ],
    }


def spare_communicators():
    """How many more MPI will make, up to a bound for libraries that have no practical limit."""
    made = []
    try:
        while len(made) < 3000:
            made.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    count = len(made)
    while made:
        made.pop().Free()
    return count


def communicators():
    gc.disable()  # The collector does not count communicators, so they must not wait for it.
    record = ft.Record(TIMES[:9], {name: column[:9] for name, column in slab_record().columns.items()})
    space = fem.functionspace(mesh.create_rectangle(comm, [[0, 0], [0.06, 0.02]], [3, 2]), ("Lagrange", 1))
    estimate, spare = ft.Estimate(max_iterations=1), []
    for _ in range(3):
        result = ft.invert(plate(), SENSORS, record, estimate, numerics=COARSE)
        for time in range(3):
            result.temperature(time), result.temperature(time, space)
        ft.Simulation(plate(), SENSORS, 1, numerics=COARSE).step(1e5)
        ft.Objective(plate(), SENSORS, record, numerics=COARSE)
        spare.append(spare_communicators())
    return spare


found = {"answers": answers, "communicators": communicators}[sys.argv[1]]()
(folder / f"{comm.rank}.json").write_text(json.dumps(found))
