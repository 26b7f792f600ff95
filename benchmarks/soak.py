"""`fe-thermo monitor` on a long synthetic record full of plant events, while it is killed and started again.

Run by itself, with a number of samples and a seed if wanted, it also prints the misses after each kind of event.
"""

import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import COMMAND, ECHO_NOISE, SLAB, THERMOCOUPLE_NOISE, Figure
from independent.cooled_slab import CooledSlab

WALL, FREQUENCY = CooledSlab(SLAB, heat_transfer=500.0), 5e6
KINDS = [
    *("spike", "slip", "second echo", "thermocouple at 1,372 °C", "thermocouple at 0 °C", "frozen sensor"),
    *("pulse", "shutdown", "outage", "far-future time", "clock set back"),
]
UNSEEN = 200  # the steps in which the wall goes on through an outage
CASE = f"""
    record = "log.csv"
    initial_temperature = {SLAB.initial_temperature}
    back_face = {{ heat_transfer = {WALL.heat_transfer}, ambient = {SLAB.initial_temperature} }}
    echo = [{{ column = "tof", wave = "shear", frequency = {FREQUENCY} }}]
    thermocouple = [{{ column = "T_back" }}]
    [[layer]]
    thickness = 0.045
    density = {SLAB.density}
    specific_heat = {SLAB.specific_heat}
    conductivity = {SLAB.conductivity}
    velocity.shear = {{ intercept = {SLAB.intercept}, slope = {SLAB.slope} }}
"""


@dataclass
class Outcome:
    """What came of a soak. `missed` and `after` have a value for each row: the latter is the kind of the last event."""

    lost: int
    doubled: int
    unreported: int
    not_finite: int
    kills: int
    megabytes: float
    missed: np.ndarray
    after: np.ndarray


def draw_events(samples, spacing, rng):
    """The first sample and the kind of each event. Every kind comes once before any comes again."""
    starts = np.cumsum(rng.integers(spacing // 2, 3 * spacing // 2, 2 * samples // spacing))
    kinds = np.concatenate([rng.permutation(KINDS) for _ in range(len(starts) // len(KINDS) + 1)])
    return [(start, kind) for start, kind in zip(starts.tolist(), kinds.tolist(), strict=False) if start < samples - 99]


def true_histories(samples, events, rng):
    """The true time, echo time, back-face temperature and heated-face temperature of each sample, at 1 Hz."""
    steps, running, pulses = np.ones(samples), np.ones(samples), np.zeros(samples)
    for start, kind in events:
        if kind == "outage":
            steps[start] = round(10 ** rng.uniform(2.5, 5.5))
        elif kind == "shutdown":
            running[start : start + rng.integers(60, 400)] = 0
        elif kind == "pulse":
            pulses[start : start + rng.integers(3, 20)] = 1e6
    times = np.cumsum(steps) - 1
    unseen = [np.linspace(times[k - 1], times[k], UNSEEN) for k in np.flatnonzero(steps > 1)]
    grid = np.unique(np.concatenate([times, *unseen]))
    load = (5e4 + 2e4 * np.sin(grid / 110) + 1e4 * np.sin(grid / 47)) * -np.expm1(-grid / 30)
    flux = load * np.interp(grid, times, running) + np.interp(grid, times, pulses)
    return times, *WALL.histories(grid, flux)[:, np.searchsorted(grid, times)]


def logged(times, tof, back, events, rng):
    """The time and the readings as a faulty logger writes them, and which rows have a time that is of no use."""
    clock, useless, slipped = times.copy(), np.zeros(len(times), dtype=bool), 0
    echo = tof + ECHO_NOISE * rng.standard_normal(len(tof))
    back = back + THERMOCOUPLE_NOISE * rng.standard_normal(len(tof))
    for start, kind in events:
        sensor, noise = [(echo, ECHO_NOISE), (back, THERMOCOUPLE_NOISE)][rng.integers(2)]
        sign = rng.choice([-1, 1])
        if kind == "spike":
            sensor[start] += sign * noise * 10 ** rng.uniform(1.3, 3.3)
        elif kind == "slip":
            periods = -np.sign(slipped) if abs(slipped) > 1 else sign
            echo[start:] += periods / FREQUENCY
            slipped += periods
        elif kind == "second echo":
            echo[start : start + 20] += tof[start : start + 20]
        elif kind.startswith("thermocouple"):
            back[start : start + 60] = 1372.0 if "1,372" in kind else 0.0
        elif kind == "frozen sensor":
            sensor[start : start + rng.integers(30, 120)] = sensor[start]
        elif kind == "far-future time":
            clock[start] += round(10 ** rng.uniform(4, 12))
            useless[start] = True
        elif kind == "clock set back":
            clock[start:] -= clock[start] if sign > 0 else min(clock[start], 3600)
    return np.column_stack([clock, 1e6 * echo, back]), useless


def run_until(folder, rows, ending):
    """Feed the whole log, and send the signal `ending`, if any, once the output has so many rows.

    Returns pairs of the output's rows and the resident megabytes.
    """
    command = [COMMAND, "monitor", "case.toml", "--state", "state.json", "--out", "history.csv"]
    (folder / "history.csv").touch()
    memory, written = [], 0
    with (
        (folder / "log.csv").open() as log,
        (folder / "messages.txt").open("a") as messages,
        (folder / "history.csv").open("rb") as history,
        subprocess.Popen(command, cwd=folder, stdin=log, stderr=messages) as process,
    ):
        while process.poll() is None:
            written += history.read().count(b"\n")
            if ending and written >= rows:
                process.send_signal(ending)
                process.wait()
            elif resident := re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
                memory += [(written, 1024e-6 * int(resident[1]))] * bool(written < rows)
            time.sleep(0.02)
    if process.returncode not in (0, -signal.SIGKILL):
        last = (folder / "messages.txt").read_text()[-2000:]
        raise RuntimeError(f"fe-thermo monitor ended with status {process.returncode} after {written} rows:\n{last}")
    return memory


def soak(samples, spacing, stops, seed):
    """The stops fall in the first half, so that the second shows the memory of one process.

    Every third is a SIGTERM, which saves a state for the next kills to fall back on even in a short run.
    """
    rng = np.random.default_rng(seed)
    events = draw_events(samples, spacing, rng)
    times, tof, back, surface = true_histories(samples, events, rng)
    table, useless = logged(times, tof, back, events, rng)
    endings = [signal.SIGTERM if k % 3 == 0 else signal.SIGKILL for k in range(stops)]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "case.toml").write_text(CASE)
        heading = "time [s],tof [us],T_back [degC]"
        np.savetxt(folder / "log.csv", table, ["%d", "%.6f", "%.3f"], ",", header=heading, comments="")
        for rows, ending in zip(np.sort(rng.integers(2, samples // 2, stops)), endings, strict=True):
            run_until(folder, rows, ending)
        memory = [size for rows, size in run_until(folder, (~useless).sum(), None) if rows > 0.55 * samples]
        messages = (folder / "messages.txt").read_text()
        with (folder / "history.csv").open() as file:
            columns, not_finite, found = next(file).strip().split(","), 0, []
            wanted = [columns.index(name) for name in ("time_s", "surface_temperature_C", "surface_temperature_std_K")]
            for line in file:
                cells = line.strip().split(",")
                not_finite += sum(not np.isfinite(float(cell)) for cell in cells if cell)
                found.append([float(cells[k] or "nan") for k in wanted])

    own, estimate, std = np.transpose(found)
    given, expected = Counter(own.tolist()), Counter(table[~useless, 0].tolist())
    rows = np.flatnonzero(~useless)[: len(own)]
    last_event = np.searchsorted([start for start, _ in events], rows, side="right")
    tenth = max(len(memory) // 10, 1)
    return Outcome(
        lost=(expected - given).total(),
        doubled=(given - expected).total(),
        unreported=sum(f"the time {moment:.15g} s is out of step" not in messages for moment in table[useless, 0]),
        not_finite=not_finite,
        kills=endings.count(signal.SIGKILL),
        megabytes=float(np.median(memory[-tenth:]) - np.median(memory[:tenth])),
        missed=~(np.abs(estimate[: len(rows)] - surface[rows]) <= 4 * std[: len(rows)]),
        after=np.array(["start", *(kind for _, kind in events)])[last_event],
    )


def figures(outcome):
    yield Figure("Rows written", len(outcome.missed))
    yield Figure("Kills with SIGKILL", outcome.kills)
    yield Figure("Rows lost", outcome.lost, most=0)
    yield Figure("Rows doubled", outcome.doubled, most=0)
    yield Figure("Far-future rows not reported", outcome.unreported, most=0)
    yield Figure("Cells neither finite nor empty", outcome.not_finite, most=0)
    yield Figure("Heated face within four standard deviations", 100 * (1 - outcome.missed.mean()), "%", least=99)
    yield Figure("Memory gained over the last 45 % of the rows", outcome.megabytes, "MB", most=5)


def measure(quick):
    yield from figures(soak(3000, 240, 2, seed=0) if quick else soak(1_000_000, 1000, 15, seed=0))


if __name__ == "__main__":
    size, seed = [*map(int, sys.argv[1:]), *(1_000_000, 0)[len(sys.argv) - 1 :]]
    result = soak(size, 1000, 15 if size > 100_000 else 4, seed)
    print(*(figure.row for figure in figures(result)), sep="\n")
    for event in ["start", *KINDS]:
        misses = result.missed[result.after == event]
        print(
            f"After {event}: {misses.sum():,} of {misses.size:,} rows missed ({misses.sum() / max(misses.size, 1):.2%})"
        )
