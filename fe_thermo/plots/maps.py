"""Maps of flux and thickness over the heated face of a 2D or 3D wall."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from fe_thermo.inverse.result import Result
from fe_thermo.physics.arrays import Array
from fe_thermo.plots.headline import FLUX_UNITS, by_probe, choose_unit
from fe_thermo.plots.style import Box, add_panel

if TYPE_CHECKING:
    from fe_thermo.fem.solution import Face

MM = 1e-3
MAP_TIMES = 150
PROBE_MARK: dict[str, Any] = {"marker": "o", "linestyle": "", "markersize": 4, "mfc": "white", "mec": "black"}


def map_panels(result: Result, face: Face) -> list[Callable[[Figure, Box], None]]:
    """The flux, at its peak or against time, and the thickness at the end. Circles mark the probes."""
    unit, watts = choose_unit(np.nanmax(abs(result.flux)), FLUX_UNITS)
    if face.points.shape[1] == 2 and _lies_flat(face):
        return [partial(_flux_history, result, face, unit, watts), partial(_thickness_profile, result, face)]
    peak, end = result.times[np.argmax(abs(by_probe(result.flux)).max(axis=0))], result.times[-1]
    draw = _curve if face.points.shape[1] == 2 else _plan if _lies_flat(face) else _surface
    return [
        partial(draw, face, face.flux(peak) / watts, f"Heat flux [{unit}] at {peak:g} s", "inferno"),
        partial(draw, face, face.thickness(end) / MM, f"Thickness [mm] at {end:g} s", "viridis"),
    ]


def _lies_flat(face: Face) -> bool:
    """Whether little of the face is lost in a view along the last coordinate."""
    corners = face.points[face.simplices]
    edges = corners[:, 1:] - corners[:, :1]
    sizes = np.sqrt(abs(np.linalg.det(edges @ edges.transpose(0, 2, 1))))
    return bool(abs(np.linalg.det(edges[:, :, :-1])).sum() > 0.9 * sizes.sum())


def _colour_bar(figure: Figure, box: Box, colours: ScalarMappable) -> None:
    axes = figure.add_axes(box.inset(box.width - 0.85, 0.6, 0.7, 0.4).within(figure))
    axes.grid(False)
    figure.colorbar(colours, cax=axes)


def _map_axes(figure: Figure, box: Box, title: str, across: str, up: str) -> Any:
    axes = add_panel(figure, box.inset(0, 0, 0.8, 0), title, across)
    axes.grid(False)
    axes.set_ylabel(up)
    axes.yaxis.set_label_coords(0, 0.5, axes.transAxes + ScaledTranslation(-0.45, 0, figure.dpi_scale_trans))
    return axes


def _flux_history(result: Result, face: Face, unit: str, watts: float, figure: Figure, box: Box) -> None:
    axes = _map_axes(figure, box, f"Heat flux [{unit}] along the face", "Time [s]", "x [mm]")
    along, order = np.unique(face.points[:, 0], return_index=True)
    times = result.times[np.unique(np.linspace(0, len(result.times) - 1, MAP_TIMES).round().astype(int))]
    flux = np.column_stack([face.flux(time)[order] for time in times]) / watts
    _colour_bar(figure, box, axes.pcolormesh(times, along / MM, flux, shading="gouraud", cmap="inferno"))
    axes.plot(np.full(len(face.probes), times[0]), face.probes[:, 0] / MM, clip_on=False, zorder=3, **PROBE_MARK)
    axes.set_xlim(times[0], times[-1])


def _thickness_profile(result: Result, face: Face, figure: Figure, box: Box) -> None:
    axes = add_panel(figure, box, f"Thickness [mm] along the face at {result.times[-1]:g} s", "x [mm]")
    along, order = np.unique(face.points[:, 0], return_index=True)
    axes.plot(along / MM, face.thickness(result.times[-1])[order] / MM)
    axes.plot(face.probes[:, 0] / MM, result.thickness[-1] / MM, **PROBE_MARK)


def _curve(face: Face, values: Array, title: str, palette: str, figure: Figure, box: Box) -> None:
    axes = _map_axes(figure, box, title, "x [mm]", "y [mm]")
    segments = list(face.points[face.simplices] / MM)
    line = LineCollection(segments, array=values[face.simplices].mean(axis=1), cmap=palette, lw=6, capstyle="round")
    _colour_bar(figure, box, axes.add_collection(line))
    axes.plot(*face.probes.T / MM, **PROBE_MARK)
    axes.set_aspect("equal", adjustable="datalim")


def _plan(face: Face, values: Array, title: str, palette: str, figure: Figure, box: Box) -> None:
    axes = _map_axes(figure, box, title, "x [mm]", "y [mm]")
    x, y = face.points.T[:2] / MM
    _colour_bar(figure, box, axes.tripcolor(x, y, values, triangles=face.simplices, shading="gouraud", cmap=palette))
    axes.plot(*face.probes.T[:2] / MM, **PROBE_MARK)
    axes.margins(0)
    axes.set_aspect("equal", anchor="E")


def _surface(face: Face, values: Array, title: str, palette: str, figure: Figure, box: Box) -> None:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    axes: Any = figure.add_axes(box.inset(0, 0.2, 0.9, 0.3).within(figure), projection="3d", computed_zorder=False)
    colours = values[face.simplices].mean(axis=1)
    surface = Poly3DCollection(face.points[face.simplices] / MM, array=colours, cmap=palette, antialiased=False)
    axes.add_collection3d(surface)
    axes.plot(*face.probes.T / MM, **PROBE_MARK)
    axes.set(title=title, xlabel="x [mm]", ylabel="y [mm]", zlabel="z [mm]", aspect="equal")
    axes.locator_params(nbins=3)
    # Look along the direction in which the probes spread least, so that the part they cover is seen face on.
    spread = face.probes if len(face.probes) > 3 else face.points
    x, y, z = np.linalg.svd(spread - spread.mean(axis=0), full_matrices=False)[2][-1]
    side = 1 if z >= 0 else -1
    axes.view_init(np.clip(np.degrees(np.arcsin(side * z)), 20, 60), np.degrees(np.arctan2(side * y, side * x)) + 15)
    _colour_bar(figure, box, surface)
