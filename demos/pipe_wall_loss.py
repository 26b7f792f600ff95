"""Local wall loss in a pipe, from a Gmsh mesh of the pipe as built and a ring of probes.

Hot fluid starts to flow, and heats the top of the bore more than the bottom. On one side 2.5 mm of the 10 mm wall are
gone, of which the mesh knows nothing. The record is synthetic.

    python demos/pipe_wall_loss.py
    mpirun -n 2 python demos/pipe_wall_loss.py
"""

import numpy as np
from independent.plain_model import START, STEEL, measure, sensors_at
from running import MESHES, output_folder, relative_error, say

import fe_thermo as ft

RADIUS = 0.05
ANGLES = np.radians(np.arange(-165, 180, 30))
TIMES = np.linspace(0, 20, 21)


def thickness(angle):
    return 0.01 - 0.0025 * np.exp(-(((angle - np.radians(15)) / 0.8) ** 2))


def flux(x, t):
    return 1e5 * (1 + 0.6 * x[1] / np.hypot(x[0], x[1])) * (1 - np.exp(-((t / 8) ** 2)))


def shape(around, depth):
    """The true pipe, cut along the bottom, where no heat flows around it."""
    angle = (around - 0.25) * 2 * np.pi
    return (RADIUS - depth * thickness(angle)) * np.array([np.cos(angle), np.sin(angle)])


def main():
    out = output_folder(__doc__)
    around = (ANGLES / (2 * np.pi) + 0.25) % 1
    record = measure(shape, (288, 6), around[:, None], TIMES, flux)

    pipe = ft.read_mesh(MESHES / "pipe.msh", heated="heated", back="back", unit="mm")
    wall = ft.Wall([ft.Layer(STEEL)], START, geometry=pipe)
    result = ft.invert(wall, sensors_at(shape(around, 0).T), record)
    ft.write_result(result, out)

    error = relative_error(result.flux, flux(shape(around, 1), TIMES[:, None]))
    thickness_error = np.abs(result.thickness[0] - thickness(2 * np.pi * (around - 0.25))).max()
    thinnest = result.thickness[0].argmin()
    say(f"Thinnest: {1e3 * result.thickness[0, thinnest]:.4f} mm at {np.degrees(ANGLES[thinnest]):.0f}°")
    say(f"Largest thickness error: {1e6 * thickness_error:.2f} µm; flux error: {100 * error:.2f} % rms")
    say(f"Results are in {out}")
    assert result.converged and not result.warnings, result.warnings
    assert error < 0.02
    assert thickness_error < 1e-6


if __name__ == "__main__":
    main()
