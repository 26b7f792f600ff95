"""A wall that wears away while it is heated, followed by one wave and a thermocouple, and by two waves alone.

    python demos/eroding_wall.py --out out/eroding-wall
    mpirun -n 2 python demos/eroding_wall.py --out out/eroding-wall

Heat lengthens the echo time and wear shortens it, so a second sensor has to tell them apart. The record is synthetic:
a finite-volume solution with 0.1 ns and 0.02 K of noise, for made-up velocity laws.
"""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from independent import finite_volume
from running import output_folder, relative_error

import fe_thermo as ft

TIMES, LOSS = np.arange(201.0), 0.4e-3
VELOCITY = {"shear": ft.Linear(3250, -0.48), "longitudinal": ft.Linear(5920, -0.55)}
STEEL = ft.Material(density=7850, specific_heat=470, conductivity=48, velocity=VELOCITY)
WALL = ft.Wall([ft.Layer(STEEL, 0.015)], initial_temperature=25, back_face=ft.BackFace(heat_transfer=800, ambient=25))
SENSORS = {
    "one-wave": [ft.Echo("shear", "shear"), ft.Thermocouple("T_back")],
    "two-waves": [ft.Echo("shear", "shear"), ft.Echo("longitudinal", "longitudinal")],
}


def flux(t):
    return 3e5 * np.sin(np.pi * t / TIMES[-1]) ** 2


def thickness(t):
    """The wall wears at a rate in proportion to the flux."""
    phase = 2 * np.pi * t / TIMES[-1]
    return 0.015 - LOSS * (phase - np.sin(phase)) / (2 * np.pi)


def main():
    folder = output_folder(__doc__, "out/eroding-wall")

    truth, noise = finite_volume.solve(WALL, TIMES, flux, thickness), np.random.default_rng(1).normal
    echoes = {wave: noise(truth.echo_time(wave), 0.1e-9) for wave in VELOCITY}
    record = ft.Record(TIMES, echoes | {"T_back": noise(truth.back, 0.02)})

    guess = replace(WALL, layers=[ft.Layer(STEEL, thickness=0.012)])
    for name, sensors in SENSORS.items():
        result = ft.invert(guess, sensors, record, ft.Estimate(thickness="changing"))

        loss, deviation = result.thickness_loss[-1], result.thickness_loss_std[-1]
        thickness_error = np.sqrt(np.mean((result.thickness - thickness(TIMES)) ** 2))
        flux_error = relative_error(result.flux, flux(TIMES))
        if MPI.COMM_WORLD.rank == 0:
            ft.write_result(result, folder / name)
            print(f"{name}: lost {1e6 * loss:.2f} ± {1e6 * deviation:.2f} µm (true: {1e6 * LOSS:g} µm)")
            print(f"  Wear rate: up to {1e6 * result.wear_rate.max():.2f} µm/s (true: 4 µm/s)")
            print(f"  Thickness: {1e6 * thickness_error:.2f} µm rms from the true one")
            print(f"  Flux: {100 * flux_error:.2f} % rms from the true one")
        assert result.converged and not result.warnings
        assert abs(loss - LOSS) < 3 * deviation < 0.02 * LOSS
        assert thickness_error < 1e-6
        assert flux_error < 0.02


if __name__ == "__main__":
    main()
