"""A 3D wall: the outer side of a pipe bend, where the flow both heats and wears it most.

Twelve probes watch a Gmsh mesh of the bend as built. Open fields.xdmf in ParaView to see the recovered temperature in
the worn wall. The record is synthetic.

    python demos/wall_3d.py
    mpirun -n 2 python demos/wall_3d.py
"""

from itertools import product

import numpy as np
from independent.plain_model import START, STEEL, measure, sensors_at
from running import MESHES, output_folder, relative_error, say

import fe_thermo as ft

BEND, RADIUS = 0.1, 0.05
PROBES = np.array(list(product([1 / 8, 3 / 8, 5 / 8, 7 / 8], [1 / 6, 3 / 6, 5 / 6])))  # along and around, from 0 to 1
TIMES = np.linspace(0, 14, 21)


def thickness(along, around):
    return 0.01 - 0.002 * np.exp(-(((along - 0.6) / 0.45) ** 2) - ((around - 0.5) / 0.6) ** 2)


def flux(x, t):
    spot = np.exp(-(((np.arctan2(x[1], x[0]) - 0.35) / 0.35) ** 2) - (x[2] / 0.04) ** 2)
    return (1e5 + 4e5 * spot) * np.sin(np.pi * t / 14) ** 2


def shape(along, around, depth):
    turn, angle, radius = along * np.pi / 4, (around - 0.5) * np.pi / 2, RADIUS - depth * thickness(along, around)
    reach = BEND + radius * np.cos(angle)
    return np.array([reach * np.cos(turn), reach * np.sin(turn), radius * np.sin(angle)])


def main():
    out = output_folder(__doc__)
    record = measure(shape, (16, 18, 3), PROBES, TIMES, flux)

    elbow = ft.read_mesh(MESHES / "elbow.msh", heated="heated", back="back", unit="mm")
    wall = ft.Wall([ft.Layer(STEEL)], START, geometry=elbow)
    result = ft.invert(wall, sensors_at(shape(*PROBES.T, 0).T), record)
    ft.write_result(result, out)

    error = relative_error(result.flux, flux(shape(*PROBES.T, 1), TIMES[:, None]))
    thickness_error = np.abs(result.thickness[0] - thickness(*PROBES.T)).max()
    say(f"Thinnest at a probe: {1e3 * result.thickness.min():.4f} mm; largest error {1e6 * thickness_error:.2f} µm")
    say(f"Flux error: {100 * error:.2f} % rms; hottest at a probe: {result.surface_temperature.max():.2f} °C")
    say(f"Results are in {out}")
    assert result.converged and not result.warnings, result.warnings
    assert error < 0.03
    assert thickness_error < 1e-6


if __name__ == "__main__":
    main()
