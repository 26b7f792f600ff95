"""A hot spot beside a thinned patch of a plate: a 2D inversion, and what 1D inversions make of the same record.

Heat spreads sideways from the spot, so a 1D model under each probe puts flux where there is none. The record is
synthetic.

    python demos/thinned_plate.py
    mpirun -n 2 python demos/thinned_plate.py
"""

import numpy as np
from independent.plain_model import START, STEEL, measure, sensors_at
from running import output_folder, relative_error, say

import fe_thermo as ft

WIDTH = 0.12
PROBES = np.linspace(0.0075, 0.1125, 8)
TIMES = np.linspace(0, 60, 31)


def thickness(x):
    return 0.015 - 0.003 * np.exp(-(((x - 0.075) / 0.025) ** 2))


def flux(x, t):
    return 4e5 * np.exp(-(((x[0] - 0.05) / 0.022) ** 2)) * np.sin(np.pi * t / 60) ** 2


def shape(along, depth):
    return WIDTH * along, thickness(WIDTH * along) * depth


def main():
    out = output_folder(__doc__)
    record = measure(shape, (96, 8), PROBES[:, None] / WIDTH, TIMES, flux)

    layers = [ft.Layer(STEEL, thickness=0.015)]
    plate = ft.Wall(layers, START, geometry=ft.Plate([WIDTH]))
    result = ft.invert(plate, sensors_at(PROBES[:, None]), record)
    ft.write_result(result, out)

    slab = ft.Wall(layers, START)
    pairs = [[ft.Echo(f"tof{n}"), ft.Thermocouple(f"T{n}")] for n in range(1, len(PROBES) + 1)]
    one_by_one = np.column_stack([ft.invert(slab, pair, record).flux for pair in pairs])

    true_flux = flux([PROBES], TIMES[:, None])
    error, error_1d = relative_error(result.flux, true_flux), relative_error(one_by_one, true_flux)
    thickness_error = np.abs(result.thickness[0] - thickness(PROBES)).max()
    say(f"Flux error in 2D: {100 * error:.2f} % rms; in 1D under each probe: {100 * error_1d:.1f} %")
    say(f"Thinnest at a probe: {1e3 * result.thickness.min():.4f} mm; largest error {1e6 * thickness_error:.2f} µm")
    say(f"Results are in {out}")
    assert result.converged and not result.warnings, result.warnings
    assert error < 0.02 and error_1d > 0.2
    assert thickness_error < 1e-6


if __name__ == "__main__":
    main()
