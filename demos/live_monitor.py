"""Following a wall live: one sample in, one estimate out, with and without a lag, and across a restart.

    python demos/live_monitor.py --out out/live_monitor

The record is synthetic: the closed form for a 50 mm steel wall at 10 Hz, with 0.1 ns and 0.05 K of noise. It is also
written as record.csv, which `fe-thermo monitor` takes on standard input with the case that
`fe-thermo init --example paper` writes.
"""

import json

from mpi4py import MPI

import numpy as np
from independent.closed_form import Slab
from matplotlib.figure import Figure
from running import output_folder, relative_error, say

import fe_thermo as ft

STEEL = ft.Material(density=7800, specific_heat=400, conductivity=50, velocity={"shear": ft.Linear(3259.9, -0.4521)})
WALL = ft.Wall([ft.Layer(STEEL, thickness=0.04)], initial_temperature=26)
SENSORS = [ft.Echo("tof"), ft.Thermocouple("T_back")]


def follow(record, lag):
    """Feed a monitor as a logger would, and restart it halfway from its saved state."""
    monitor, samples = ft.Monitor(WALL, SENSORS, lag=lag), []
    for k, time in enumerate(record.times):
        if k == len(record.times) // 2:
            saved = json.dumps(monitor.state)
            monitor = ft.Monitor(WALL, SENSORS, lag=lag, state=json.loads(saved))
        samples += monitor.feed(time, {name: column[k] for name, column in record.columns.items()})
    return samples + monitor.finish()


def main():
    folder = output_folder(__doc__)
    times, random = np.arange(1501) / 10, np.random.default_rng(0)
    flux = 1e5 * np.sin(np.pi * times / 100) ** 2
    tof, back = Slab().readings(times, flux)
    noisy = {"tof": random.normal(tof, 1e-10), "T_back": random.normal(back, 0.05)}
    record = ft.Record(times, noisy, units={"tof": "s", "T_back": "degC"})

    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="Time [s]", ylabel="Heat flux [kW/m²]")
    for lag, limit in ((0, 0.05), (5, 0.01)):
        samples = follow(record, lag)
        found, last = np.array([sample.flux for sample in samples]), samples[-1]
        say(
            f"lag {lag} s: flux {100 * relative_error(found, flux):.2f} % rms from the true one, "
            f"thickness {1e3 * last.thickness:.5f} ± {1e3 * last.thickness_std:.5f} mm"
        )
        assert relative_error(found, flux) < limit
        assert abs(last.thickness - 0.05) < 4 * last.thickness_std
        axes.plot(times, found / 1e3, lw=0.8, label=f"Lag {lag} s")
    axes.plot(times, flux / 1e3, "k--", lw=0.8, label="True")
    axes.legend()
    if MPI.COMM_WORLD.rank == 0:
        folder.mkdir(parents=True, exist_ok=True)
        figure.savefig(folder / "monitor.png")
        ft.write_record(folder / "record.csv", record)


if __name__ == "__main__":
    main()
