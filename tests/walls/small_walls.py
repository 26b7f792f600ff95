"""Walls, sensors and records that the tests of 2D and 3D walls share."""

import numpy as np
from independent.closed_form import Slab
from independent.plain_model import START, STEEL, noisy_record, sensors_at
from running import MESHES

import fe_thermo as ft

WIDTH, SLAB = 0.06, Slab(thickness=0.02)
PLACES = np.array([[0.01], [0.03], [0.05]])
SENSORS = sensors_at(PLACES)
TIMES = np.linspace(0, 20, 21)
PULSE = 2e5 * np.sin(np.pi * TIMES / 20) ** 2
COARSE = ft.Numerics(cells=2, cell_size=0.02, substeps=1)


def plate(thickness=SLAB.thickness, size=(WIDTH,), **keywords):
    return ft.Wall([ft.Layer(STEEL, thickness)], START, geometry=ft.Plate(size), **keywords)


def shipped_mesh(name, **keywords):
    return ft.read_mesh(MESHES / f"{name}.msh", heated="heated", back="back", unit="mm", **keywords)


def meshed(name, **keywords):
    return ft.Wall([ft.Layer(STEEL)], START, geometry=shipped_mesh(name, **keywords))


def ring(degrees, radius=0.05):
    """Places on a circle about the origin."""
    return radius * np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def slab_record(places=PLACES):
    """The cosine series' readings under PULSE, with noise, in each place."""
    return noisy_record(TIMES, *(np.tile(column[:, None], len(places)) for column in SLAB.readings(TIMES, PULSE)))


def noisy(solution):
    """The readings of `sensors_at` in a solution, with noise."""
    return noisy_record(solution.times, *np.hsplit(np.column_stack(list(solution.readings.values())), 2))
