"""A steel ball quenched in water: the boiling curve from one thermocouple at its centre.

    python demos/boiling_curve.py --out out/boiling-curve

The record is synthetic: a finite-volume solution with 0.2 K of noise, under a made-up curve that passes from film
boiling through nucleate boiling to convection. The estimate is told nothing of that curve.
"""

from mpi4py import MPI

import numpy as np
from independent import finite_volume
from running import output_folder, relative_error

import fe_thermo as ft

TIMES, WATER = np.arange(0.0, 40, 0.1), 45.0
BALL = ft.Wall(
    [ft.Layer(ft.named_material("stainless-steel"), thickness=0.006)],
    initial_temperature=880,
    geometry=ft.Sphere(),
    heated_face=ft.HeatedFace(fluid=WATER),
)


def heat_transfer(face):
    """In W/(m² K), at a temperature of the face in °C."""
    return 250 + 450 / (1 + np.exp((face - 300) / 60)) + 4500 * np.exp(-(((face - 330) / 130) ** 2))


def main():
    folder = output_folder(__doc__, "out/boiling-curve")

    truth = finite_volume.solve(BALL, TIMES, lambda t: 0, exchange=lambda t, face: heat_transfer(face) * (WATER - face))
    record = ft.Record(TIMES, {"T_centre": np.random.default_rng(3).normal(truth.back, 0.2)})

    result = ft.invert(BALL, [ft.Thermocouple("T_centre")], record, ft.Estimate(thickness="known"))

    hot = truth.surface > WATER + 50
    found, std, true = result.heat_transfer[hot], result.heat_transfer_std[hot], heat_transfer(truth.surface[hot])
    error, held = relative_error(found, true), np.mean(abs(found - true) < 2 * std)
    if MPI.COMM_WORLD.rank == 0:
        ft.write_result(result, folder)
        peak = found.argmax()
        print(f"Peak: {found[peak]:.0f} ± {std[peak]:.0f} W/(m² K) at {result.surface_temperature[hot][peak]:.0f} °C")
        print(f"True: {true.max():.0f} W/(m² K) at {truth.surface[hot][true.argmax()]:.0f} °C")
        print(f"Curve: {100 * error:.1f} % rms from the true one; two deviations hold {100 * held:.0f} % of it")
    assert result.converged and not result.warnings
    assert error < 0.05
    assert held > 0.85


if __name__ == "__main__":
    main()
