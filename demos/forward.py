"""The forward problem: a steel slab under a constant flux, beside its exact solution.

    python demos/forward.py --out out/forward
    mpirun -n 2 python demos/forward.py --out out/forward

The wall is the example of Deng et al. (arXiv:2011.14228). A 1D wall is small, so each rank solves the whole of it.
"""

from mpi4py import MPI

import numpy as np
from independent.closed_form import Slab
from matplotlib.figure import Figure
from running import output_folder

import fe_thermo as ft

TIMES, FLUX = np.arange(501.0), 1e5
EXACT = Slab()


def plot(solution, error, path):
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    profiles, echo, misses = figure.subplots(1, 3)
    for time in (500, 200, 50, 5):
        field = solution.temperature(time)  # a dolfinx.fem.Function, with x measured from the back face
        x = field.function_space.tabulate_dof_coordinates()[:, 0]
        profiles.plot(1e3 * x, field.x.array, ".", label=f"{time} s")
        profiles.plot(1e3 * np.sort(x), EXACT.temperature([0, time], FLUX, np.sort(x))[-1], "k", linewidth=0.6)
    profiles.set(title="Temperature, °C (lines: exact)", xlabel="Distance from the back face, mm")
    profiles.legend(ncols=4, loc="upper left", columnspacing=0.5, handletextpad=0, frameon=False)
    profiles.margins(y=0.12)
    echo.plot(TIMES, 1e6 * solution.readings["tof"])
    echo.set(title="Echo time, µs", xlabel="Time, s")
    misses.plot(TIMES, 1e15 * error)
    misses.set(title="Echo time less the exact one, fs", xlabel="Time, s")
    figure.savefig(path)


def main():
    folder = output_folder(__doc__, "out/forward")

    steel = ft.Material(
        density=7800, specific_heat=400, conductivity=50, velocity={"shear": ft.Linear(3259.9, -0.4521)}
    )
    wall = ft.Wall([ft.Layer(steel, thickness=0.05)], initial_temperature=26)
    solution = ft.simulate(wall, [ft.Echo("tof"), ft.Thermocouple("T_back")], TIMES, FLUX)

    tof, back = EXACT.readings(TIMES, FLUX)
    echo_error, back_error = solution.readings["tof"] - tof, solution.readings["T_back"] - back
    if MPI.COMM_WORLD.rank == 0:
        folder.mkdir(parents=True, exist_ok=True)
        plot(solution, echo_error, folder / "forward.png")
        print(f"Heated face after {TIMES[-1]:g} s: {solution.surface_temperature[-1]:.3f} °C")
        print(f"Echo time: {1e6 * solution.readings['tof'][-1]:.6f} µs, largest error {abs(echo_error).max():.1e} s")
        print(f"Back face: {solution.readings['T_back'][-1]:.3f} °C, largest error {abs(back_error).max():.1e} K")
    assert abs(echo_error).max() < 2e-12
    assert abs(back_error).max() < 1e-3


if __name__ == "__main__":
    main()
