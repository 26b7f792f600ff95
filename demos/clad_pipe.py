"""A clad pipe that is already carrying heat: how much of the cladding is left, and what does a surge do to it?

    python demos/clad_pipe.py --out out/clad-pipe
    mpirun -n 2 python demos/clad_pipe.py --out out/clad-pipe

The pipe was built with 5 mm of stainless steel inside 15 mm of carbon steel, and is cooled by water on the outside.
The record is synthetic: a finite-volume solution with 0.1 ns and 0.02 K of noise, for made-up velocity laws.
"""

from mpi4py import MPI

import numpy as np
from independent import finite_volume
from running import output_folder, relative_error

import fe_thermo as ft

TIMES, CLADDING = np.arange(301.0), 0.0032
STAINLESS = ft.Material(density=7900, specific_heat=500, conductivity=16, velocity={"shear": ft.Linear(3130, -0.7)})
STEEL = ft.Material(density=7850, specific_heat=470, conductivity=48, velocity={"shear": ft.Linear(3250, -0.45)})


def pipe(cladding):
    """Layers run from the heated face to the back, and the first is the one whose thickness is sought."""
    return ft.Wall(
        [ft.Layer(STAINLESS, cladding), ft.Layer(STEEL, 0.015)],
        initial_temperature="steady",
        back_face=ft.BackFace(heat_transfer=2000, ambient=35),
        geometry=ft.Pipe(heated="inside", back_radius=0.06),
    )


def flux(t):
    return 1e5 + 2e5 * np.exp(-(((t - 120) / 35) ** 2))


def main():
    folder = output_folder(__doc__, "out/clad-pipe")

    truth, noise = finite_volume.solve(pipe(CLADDING), TIMES, flux), np.random.default_rng(1).normal
    record = ft.Record(TIMES, {"tof": noise(truth.echo_time("shear"), 0.1e-9), "T_back": noise(truth.back, 0.02)})

    result = ft.invert(pipe(0.005), [ft.Echo("tof"), ft.Thermocouple("T_back")], record)

    flux_error = relative_error(result.flux, flux(TIMES))
    surface_error = abs(result.surface_temperature - truth.surface).max()
    if MPI.COMM_WORLD.rank == 0:
        ft.write_result(result, folder)
        print(f"Cladding: {1e3 * result.thickness[0]:.5f} ± {1e3 * result.thickness_std[0]:.5f} mm (true: 3.2 mm)")
        print(f"A gauge would have read up to {1e3 * result.gauge_thickness.max():.2f} mm")
        print(f"Flux: {100 * flux_error:.2f} % rms from the true one")
        print(f"Bore: up to {result.surface_temperature.max():.0f} °C, largest error {surface_error:.2f} K")
    assert result.converged and not result.warnings
    assert abs(result.thickness[0] - CLADDING) < 0.2e-6
    assert flux_error < 0.015
    assert surface_error < 2


if __name__ == "__main__":
    main()
