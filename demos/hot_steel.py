"""A carbon-steel wall heated through the peak in its specific heat at 735 °C, and cooled from behind.

    python demos/hot_steel.py --out out/hot-steel
    mpirun -n 2 python demos/hot_steel.py --out out/hot-steel

The record is synthetic: a finite-volume solution with 0.1 ns and 0.05 K of noise. The velocity law is made up; measure
your own with `fe-thermo calibrate`.
"""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from independent import finite_volume
from running import output_folder, relative_error

import fe_thermo as ft

TIMES, THICKNESS, DELAY = np.arange(0.0, 161, 2), 0.02, 1.5e-6
STEEL = ft.named_material("carbon-steel", velocity={"shear": ft.Polynomial([3250, -0.4, -4e-4])}, expansion=1.3e-5)
WALL = ft.Wall(
    [ft.Layer(STEEL, THICKNESS)],
    initial_temperature=25,
    back_face=ft.BackFace(heat_transfer=400, emissivity=0.8, ambient=25),
)


def flux(t):
    return 1.1e6 * np.sin(np.pi * t / TIMES[-1]) ** 2


def main():
    folder = output_folder(__doc__, "out/hot-steel")

    truth, noise = finite_volume.solve(WALL, TIMES, flux), np.random.default_rng(1).normal
    tof, back = noise(DELAY + truth.echo_time("shear"), 0.1e-9), noise(truth.back, 0.05)
    record = ft.Record(TIMES, {"tof": tof, "T_back": back})

    guess = replace(WALL, layers=[ft.Layer(STEEL, thickness=0.025)])
    result = ft.invert(guess, [ft.Echo("tof", delay=DELAY), ft.Thermocouple("T_back")], record)

    flux_error = relative_error(result.flux, flux(TIMES))
    surface_error = abs(result.surface_temperature - truth.surface).max()
    if MPI.COMM_WORLD.rank == 0:
        ft.write_result(result, folder)
        print(f"Thickness: {1e3 * result.thickness[0]:.5f} ± {1e3 * result.thickness_std[0]:.5f} mm (true: 20 mm)")
        print(f"A gauge would have read up to {1e3 * result.gauge_thickness.max():.2f} mm")
        print(f"Flux: {100 * flux_error:.2f} % rms from the true one")
        print(f"Heated face: up to {result.surface_temperature.max():.0f} °C, largest error {surface_error:.2f} K")
    assert result.converged and not result.warnings
    assert truth.surface.max() > 800
    assert abs(result.thickness[0] - THICKNESS) < 0.2e-6
    assert flux_error < 0.01
    assert surface_error < 3


if __name__ == "__main__":
    main()
