"""One objective and gradient, and a whole inversion, beside one gradient by dolfinx-adjoint.

The peer gets an environment of its own, .venv-peer, on first use. FE_THERMO_PEER names one to use in its place.
"""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
from common import (
    ECHO_NOISE,
    FLUXES,
    ONE_THREAD,
    ROOT,
    SENSORS,
    SLAB,
    THERMOCOUPLE_NOISE,
    WALL,
    Figure,
    median_seconds,
    noisy_record,
    paper_record,
    sample_times,
)
from threadpoolctl import threadpool_limits

import fe_thermo as ft

NUMERICS = ft.Numerics(degree=2, cells=50, substeps=1)
THICKNESS = SLAB.thickness + 1e-5
INSTALLS = [
    ["--constraint", ROOT / "constraints.txt", "dolfinx-solver-real", "pyadjoint-ad==2026.10.0", "h5py", "packaging"],
    ["--no-deps", "dolfinx-adjoint==0.4.0", "fenicsx-compat==0.4.0"],  # they ask for DOLFINx under another name
]


def peer_python():
    """The interpreter of the peer's environment, which is built if need be."""
    if named := os.environ.get("FE_THERMO_PEER"):
        return Path(named, "bin", "python")
    folder = ROOT / ".venv-peer"
    python, complete = folder / "bin" / "python", folder / ".complete"
    if not complete.exists():
        print(f"Installing dolfinx-adjoint in {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        for packages in INSTALLS:
            subprocess.run([python, "-m", "pip", "install", "-q", "--disable-pip-version-check", *packages], check=True)
        complete.touch()
    return python


def problem(times):
    """A record, and a flux that is a tenth too low: the point at which to differentiate."""
    flux = FLUXES["smooth"](times)
    return noisy_record(times, SLAB.readings(times, flux)), 0.9 * flux


def theirs(record, flux):
    """J, its gradient by each flux and by the thickness, and the seconds that both take."""
    case = asdict(replace(SLAB, thickness=THICKNESS)) | {name: list(values) for name, values in record.columns.items()}
    to_means = (np.eye(len(flux))[:-1] + np.eye(len(flux))[1:]) / 2
    case |= {"flux": list(to_means @ flux), "step": record.times[1], "cells": NUMERICS.cells, "degree": NUMERICS.degree}
    case |= {"echo_noise": ECHO_NOISE, "thermocouple_noise": THERMOCOUPLE_NOISE}
    with tempfile.TemporaryDirectory() as folder:
        question, answer = Path(folder, "problem.json"), Path(folder, "answer.json")
        question.write_text(json.dumps(case))
        command = [peer_python(), Path(__file__).with_name("peer_model.py"), question, answer]
        subprocess.run(command, check=True, env=os.environ | ONE_THREAD)
        found = json.loads(answer.read_text())
    *by_means, by_thickness = found["gradient"]
    return found["value"], np.append(by_means @ to_means, by_thickness), found["seconds"]


def ours(record, flux, repeats):
    """As `theirs`. Each timed call has a new thickness, so that no matrix or factorisation is reused."""
    sensors = [ft.Echo("tof", noise=ECHO_NOISE), ft.Thermocouple("T_back", noise=THERMOCOUPLE_NOISE)]
    objective = ft.Objective(WALL, sensors, record, numerics=NUMERICS)
    value, gradient = objective(x := objective.pack(flux, THICKNESS))

    def evaluate():
        x[-1] *= 1 + 1e-6
        objective(x)

    with threadpool_limits(1):
        return value, gradient * objective.pack(1.0, 1.0), median_seconds(evaluate, repeats)


def measure(quick):
    samples, repeats = (101, 1) if quick else (501, 3)
    even, paper = problem(sample_times(samples, 1.0)), paper_record()
    turns = [(theirs(*even), ours(*even, 60)) for _ in range(repeats)]  # a shared machine's speed drifts
    (peer_value, peer_gradient, _), (value, gradient, _) = turns[0]
    peer_time, time = np.median([[side[2] for side in turn] for turn in turns], axis=0).tolist()
    *_, uneven_time = ours(*problem(sample_times(samples, 1.0, jitter=0.2)), repeats)
    inversion_time = median_seconds(lambda: ft.invert(WALL, SENSORS, paper), 3 * repeats)

    yield Figure("dolfinx-adjoint: objective and gradient", peer_time, "s")
    yield Figure("fe-thermo: objective and gradient", 1e3 * time, "ms")
    yield Figure("Times faster", peer_time / time, least=1000)
    yield Figure("Times faster when fe-thermo's steps are uneven", peer_time / uneven_time)
    yield Figure("fe-thermo: whole inversion with bands", inversion_time, "s")
    yield Figure("Whole inversion over the peer's one gradient", inversion_time / peer_time, most=0.1)
    for name, mine, other in [
        ("objectives", value, peer_value),
        ("gradients by flux", gradient[:-1], peer_gradient[:-1]),
        ("gradients by thickness", gradient[-1], peer_gradient[-1]),
    ]:
        yield Figure(
            f"Relative difference of the {name}", np.linalg.norm(mine - other) / np.linalg.norm(other), most=0.01
        )
