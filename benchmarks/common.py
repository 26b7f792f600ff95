"""What the benchmarks share: figures with their targets, gauges of time and memory, and synthetic records."""

import math
import multiprocessing
import re
import shutil
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fe_thermo as ft

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "demos"))

from independent.closed_form import Slab  # noqa: E402

COMMAND = Path(sys.executable).with_name("fe-thermo")
LAUNCHER = shutil.which("mpirun", path=COMMAND.parent) or "mpirun"
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

SLAB, TIMES = Slab(), np.arange(501.0)
ECHO_NOISE, THERMOCOUPLE_NOISE = 1e-10, 0.05
STEEL = ft.Material(
    SLAB.density, SLAB.specific_heat, SLAB.conductivity, velocity={"shear": ft.Linear(SLAB.intercept, SLAB.slope)}
)
WALL = ft.Wall([ft.Layer(STEEL, thickness=0.045)], SLAB.initial_temperature)
SENSORS = [ft.Echo("tof"), ft.Thermocouple("T_back")]
FLUXES = {
    "smooth": lambda t: 2e5 * np.sin(np.pi * t / 500) ** 2,
    "triangular": lambda t: np.interp(t, [50, 200, 350], [0, 2e5, 0]),
    "stepped": lambda t: np.select([t < 100, t < 250, t < 400], [0, 2e5, 5e4], 0),
}


@dataclass(frozen=True)
class Figure:
    """A measured value, and the bounds that its target sets."""

    name: str
    value: float
    unit: str = ""
    least: float | None = None
    most: float | None = None

    @property
    def missed(self):
        """A value that is not a number misses, even with no target."""
        low, high = -math.inf if self.least is None else self.least, math.inf if self.most is None else self.most
        return not low <= self.value <= high

    @property
    def row(self):
        """Its line of a Markdown table."""
        bounds = {"at least": self.least, "at most": self.most}
        target = ", ".join(f"{words} {self._show(bound)}" for words, bound in bounds.items() if bound is not None)
        return f"| {self.name} | {self._show(self.value)} | {target}{': **missed**' * self.missed} |"

    def _show(self, number):
        digits = f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"
        return f"{digits} {self.unit}".strip()


def table(figures):
    """Figures as a Markdown table."""
    return "\n".join(["| Figure | Value | Target |", "|---|--:|---|", *(figure.row for figure in figures)])


def apart(function, *arguments):
    """Call a function in a new interpreter, which has no caches and a peak memory of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def seconds(function, *arguments):
    """The wall time of one call."""
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def median_seconds(function, repeats):
    """The median wall time of some calls, after one that compiles the forms."""
    function()
    return statistics.median(seconds(function) for _ in range(repeats))


def megabytes(peak=False):
    """This process's resident memory, now or at its peak, as Linux reports it."""
    field = "VmHWM" if peak else "VmRSS"
    return 1024e-6 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def cycling(times):
    """A flux that alternates in sign, so that the wall stays physical for any length of time."""
    return 2e5 * np.sin(2 * np.pi * times / 250)


def sample_times(count, interval, jitter=0.0):
    """Times from zero, each but the first moved at random by up to `jitter` intervals."""
    return interval * (np.arange(count) + np.append(0, np.random.default_rng(0).uniform(-jitter, jitter, count - 1)))


def noisy_record(times, readings, seed=0, echo_noise=ECHO_NOISE):
    """A record of exact echo times and back-face temperatures, with Gaussian noise added."""
    (tof, back), noise = readings, np.random.default_rng(seed).standard_normal((2, len(times)))
    columns = {"tof": tof + echo_noise * noise[0], "T_back": back + THERMOCOUPLE_NOISE * noise[1]}
    return ft.Record(times, columns, {"tof": "s", "T_back": "degC"})


def paper_record():
    """The paper's example: a constant 100 kW/m², with echo times rounded to 0.1 ns and temperatures to 1 mK."""
    tof, back = SLAB.readings(TIMES, 1e5)
    return ft.Record(TIMES, {"tof": tof.round(10), "T_back": back.round(3)}, {"tof": "s", "T_back": "degC"})


def write_case(folder, record, guess=0.045):
    """Write a record and the case file of `WALL` and `SENSORS`, and return the case file's path."""
    ft.write_record(Path(folder, "record.csv"), record)
    (case := Path(folder, "case.toml")).write_text(f"""
        record = "record.csv"
        initial_temperature = {SLAB.initial_temperature}
        echo = [{{ column = "tof", wave = "shear" }}]
        thermocouple = [{{ column = "T_back" }}]
        [[layer]]
        thickness = {guess}
        density = {SLAB.density}
        specific_heat = {SLAB.specific_heat}
        conductivity = {SLAB.conductivity}
        velocity.shear = {{ intercept = {SLAB.intercept}, slope = {SLAB.slope} }}
    """)
    return case


def flux_error(found, true):
    """The rms error as a percentage of the true rms, over the first 98 %: readings say little of the last values."""
    kept = slice(int(0.98 * len(true)))
    return 100 * np.linalg.norm((found - true)[kept]) / np.linalg.norm(true[kept])
