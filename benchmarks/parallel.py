"""One objective and gradient on a 3D plate, on one rank and on two. As a script, it is what the ranks run.

mpirun -n 2 python parallel.py CELLS_ALONG_A_SIDE EVALUATIONS
"""

import json
import os
import statistics
import subprocess
import sys
from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
from common import (
    ECHO_NOISE,
    LAUNCHER,
    ONE_THREAD,
    SLAB,
    STEEL,
    THERMOCOUPLE_NOISE,
    Figure,
    megabytes,
    noisy_record,
    seconds,
)

import fe_thermo as ft

SIDE, THICKNESS, FLUX, TIMES = 0.07, 0.01, 1e5, 0.1 * np.arange(8)
CLUSTER_RANKS, CLUSTER_STEPS, CLUSTER_EFFICIENCY = 64, 200, 0.5


def plate_objective(columns):
    """A plate under nine probes and nine thermocouples, each pair reading what a slab would under its own flux."""
    sensors, readings = [], {}
    for index, at in enumerate(product(SIDE * np.array([1, 3, 5]) / 6, repeat=2)):
        record = noisy_record(TIMES, replace(SLAB, thickness=THICKNESS).readings(TIMES, FLUX * (1 + index / 8)), index)
        readings |= {f"{name}{index}": values for name, values in record.columns.items()}
        sensors.append(ft.Echo(f"tof{index}", at=at, noise=ECHO_NOISE))
        sensors.append(ft.Thermocouple(f"T_back{index}", at=at, noise=THERMOCOUPLE_NOISE))
    wall = ft.Wall([ft.Layer(STEEL, THICKNESS)], SLAB.initial_temperature, geometry=ft.Plate([SIDE, SIDE]))
    numerics = ft.Numerics(degree=2, cells=8, cell_size=SIDE / columns, substeps=1, petsc_options={"pc_type": "gamg"})
    return ft.Objective(wall, sensors, ft.Record(TIMES, readings), numerics=numerics)


def evaluate(columns, evaluations):
    """Print as JSON the time and the memory of each evaluation, every one at a new thickness. Collective."""
    from mpi4py import MPI  # not at the top: the process that starts the ranks must not start MPI

    comm, objective = MPI.COMM_WORLD, plate_objective(columns)
    x = objective.pack(FLUX, THICKNESS)
    unknowns = objective.solution(x).temperature(0.0).function_space.dofmap.index_map.size_global
    times, memory, answers = [], [], []
    for count in range(1, evaluations + 1):
        x = objective.pack(FLUX, THICKNESS * (1 + 1e-5 * count))
        comm.barrier()
        times.append(comm.allreduce(seconds(lambda x: answers.append(objective(x)), x), MPI.MAX))
        memory.append(comm.allreduce(megabytes()))
    if comm.rank == 0:
        found = {"unknowns": unknowns, "time": statistics.median(times), "memory": memory}
        print(json.dumps(found | {"gradient": answers[0][1].tolist()}))


def launch(ranks, columns, evaluations):
    command = [LAUNCHER, "-n", str(ranks), sys.executable, __file__, str(columns), str(evaluations)]
    output = subprocess.check_output(command, stdin=subprocess.DEVNULL, env=os.environ | ONE_THREAD)
    return SimpleNamespace(**json.loads(output))


def measure(quick):
    columns, evaluations = (8, 3) if quick else (56, 4)
    one, two = (launch(ranks, columns, evaluations) for ranks in (1, 2))
    difference = np.linalg.norm(np.subtract(two.gradient, one.gradient)) / np.linalg.norm(one.gradient)
    yield Figure("Unknowns", one.unknowns, least=200_000)
    yield Figure("Objective and gradient on one rank", one.time, "s")
    yield Figure("Objective and gradient on two ranks", two.time, "s")
    yield Figure("Times faster on two", one.time / two.time, least=1.6)
    yield Figure("Relative difference of the two gradients", difference, most=1e-5)
    for name, run in [("one rank", one), ("two ranks together", two)]:
        yield Figure(f"Memory of {name}", max(run.memory), "MB")
        growth = 100 * (run.memory[-1] / run.memory[1] - 1)
        yield Figure("Its growth from the second evaluation to the last", growth, "%", most=2)
    size = f"{CLUSTER_RANKS * two.unknowns / 2e6:.1f} million unknowns, {CLUSTER_STEPS} steps, {CLUSTER_RANKS} ranks"
    minutes = two.time / 60 * CLUSTER_STEPS / (len(TIMES) - 1) / CLUSTER_EFFICIENCY
    yield Figure(f"**Extrapolated, not measured:** {size}", minutes, "min")


if __name__ == "__main__":
    evaluate(*map(int, sys.argv[1:]))
