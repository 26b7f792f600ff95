"""summary.png: the results above, and the evidence for them below.

Drawing is a large part of a short run, so the layout is fixed and the ticks are few.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fe_thermo.inverse.result import Fit, Result
from fe_thermo.physics.arrays import Array
from fe_thermo.plots.headline import FLUX_UNITS, by_probe, choose_unit, headlines, printable, quantity
from fe_thermo.plots.style import FLAGGED, STYLE, Box, add_legend, add_panel, envelope, thinned

if TYPE_CHECKING:
    from fe_thermo.fem.solution import Face

type Panel = Callable[[Figure, Box], None]

WIDTH, ROW_HEIGHT, TITLE_HEIGHT = 13.0, 3.4, 0.4
"""In inches."""
BAND = 1.96
MOST_IN_LEGEND = 10


def draw_summary(result: Result, face: Face | None, path: Path) -> None:
    """Write the picture. `face` is the solution's heated face in 2D and 3D, and None in 1D."""
    with rc_context(STYLE):
        summary_figure(result, face).savefig(path, pil_kwargs={"compress_level": 3})


def summary_figure(result: Result, face: Face | None) -> Figure:
    """The figure, laid out in rows of panels."""
    rows = [_result_panels(result), _evidence_panels(result)]
    if face is not None:
        from fe_thermo.plots.maps import map_panels

        rows.insert(0, map_panels(result, face))
    height = TITLE_HEIGHT + ROW_HEIGHT * len(rows)
    figure = Figure(figsize=(WIDTH, height))
    for depth, row in enumerate(rows, 1):
        for place, panel in enumerate(row):
            panel(figure, Box(place * WIDTH / len(row), (len(rows) - depth) * ROW_HEIGHT, WIDTH / len(row), ROW_HEIGHT))
    top = 1 - 0.15 / height
    figure.text(0.015, top, _title(result), va="top", size="large")
    doubts = ["not converged"] * (not result.converged) + [notice.code for notice in result.warnings]
    if doubts:
        figure.text(0.985, top, f"Warnings: {', '.join(dict.fromkeys(doubts))}", va="top", ha="right", color=FLAGGED)
    return figure


def _title(result: Result) -> str:
    thinnest = min(headlines(result), key=lambda headline: headline.thickness.value)
    thickness = quantity(thinnest.thickness.value, {"mm": 1e-3}, thinnest.thickness.std, digits=6)
    name = "Final thickness" if _wears(result) else "Thickness"
    return f"{name} {thickness}" + (f" at {printable(thinnest.probe):.40}, the thinnest" if thinnest.probe else "")


def _wears(result: Result) -> bool:
    return bool(np.ptp(result.thickness, axis=0).any())


def _result_panels(result: Result) -> list[Panel]:
    unit, watts = choose_unit(np.nanmax(abs(result.flux)), FLUX_UNITS)
    series = [("flux", f"Heat flux [{unit}]", watts), ("surface_temperature", "Heated-face temperature [°C]", 1.0)]
    if result.back_flux is not None:
        series.append(("back_flux", f"Flux out of the back face [{unit}]", watts))
    if _wears(result):
        series.append(("thickness", "Thickness [mm]", 1e-3))
    return [partial(_series, result, *entry) for entry in series]


def _evidence_panels(result: Result) -> list[Panel]:
    echoes = [fit for fit in result.fits if fit.sensor.quantity == "time"]
    thermocouples = [fit for fit in result.fits if fit not in echoes]
    fits = [partial(_fit, result, group) for group in (echoes, thermocouples) if group]
    return [*fits, partial(_residuals, result), partial(_convergence, result)]


def _colours(count: int) -> list[Any]:
    if count <= MOST_IN_LEGEND:
        return ["C0", "C1", "C2", "C4", "C5", "C6", "C7", "C8", "C9", "navy"][:count]  # Red marks what was left out.
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def _colour(result: Result, fit: Fit) -> Any:
    """A probe keeps its colour from panel to panel, and shares it with a thermocouple in the same place."""
    if not result.probes:
        return _colours(len(result.fits))[result.fits.index(fit)]
    beside = (other.sensor.column for other in result.fits if other.sensor.at == fit.sensor.at)
    colours = dict(zip(result.probes, _colours(len(result.probes)), strict=True))
    return next((colours[column] for column in (fit.sensor.column, *beside) if column in colours), "grey")


def _series(result: Result, name: str, title: str, unit: float, figure: Figure, box: Box) -> None:
    values, stds = by_probe(getattr(result, name)) / unit, by_probe(getattr(result, f"{name}_std")) / unit
    has_band = np.isfinite(stds).any()
    axes = add_panel(figure, box, title + ", 95 % band" * bool(has_band), "Time [s]")
    lines = []
    for value, std, colour in zip(values, stds, _colours(len(values)), strict=True):
        lines += axes.plot(*thinned(result.times, value), color=colour)
        if has_band:
            band = envelope(result.times, value - BAND * std, value + BAND * std)
            axes.fill_between(*band, color=colour, alpha=0.25, linewidth=0)
    # The band flares where the data say nothing; that must not flatten the rest.
    reach = BAND * np.nanpercentile(stds, 95) if has_band else 0.0
    _frame(axes, np.nanmin(values) - reach, np.nanmax(values) + reach)
    if name == "flux" and 0 < len(result.probes) <= MOST_IN_LEGEND:
        add_legend(axes, lines, result.probes)


def _frame(axes: Axes, low: float, high: float) -> None:
    if np.isfinite([low, high]).all():
        margin = max(0.08 * (high - low), 1e-6 * abs(high)) or 1.0
        axes.set_ylim(low - margin, high + margin)


def _fit(result: Result, fits: Sequence[Fit], figure: Figure, box: Box) -> None:
    echo = fits[0].sensor.quantity == "time"
    axes = add_panel(figure, box, "Change in echo time [ns]" if echo else "Thermocouple [°C]", "Time [s]")
    for fit in fits:
        origin, unit = (fit.predicted[0], 1e-9) if echo else (0.0, 1.0)
        _readings(axes, result, fit, (fit.measured - origin) / unit)
        axes.plot(*thinned(result.times, (fit.predicted - origin) / unit), color="black", linewidth=0.7)
    named = fits if len(fits) <= 4 else []
    dots = [Line2D([], [], color=_colour(result, fit), marker="o", markersize=4, linestyle="") for fit in named]
    add_legend(axes, [*dots, axes.lines[-1]], [*(fit.sensor.column for fit in named), "model"])


def _readings(axes: Axes, result: Result, fit: Fit, values: Array) -> None:
    kept = thinned(result.times, np.where(fit.outliers, np.nan, values))
    axes.plot(*kept, ".", color=_colour(result, fit), markersize=2.5)


def _residuals(result: Result, figure: Figure, box: Box) -> None:
    axes = add_panel(figure, box, "Residual, in units of the noise", "Time [s]")
    residuals = [(fit.measured - fit.predicted) / fit.noise for fit in result.fits]
    reach = 3.0
    for fit, residual in zip(result.fits, residuals, strict=True):
        _readings(axes, result, fit, residual)
        reach = np.max(abs(residual), where=np.isfinite(residual) & ~fit.outliers, initial=reach)
    axes.axhline(0, color="black", linewidth=0.7)
    times = np.concatenate([result.times[fit.outliers] for fit in result.fits])
    _frame(axes, -1.15 * reach, 1.15 * reach)
    if times.size:
        flagged = np.concatenate([residual[fit.outliers] for fit, residual in zip(result.fits, residuals, strict=True)])
        reach *= 1.2
        crosses = axes.plot(times, np.clip(flagged, -reach, reach), "x", color=FLAGGED, markersize=5)
        add_legend(axes, crosses, [f"{times.size} left out" + ", drawn at the edge" * bool(any(abs(flagged) > reach))])


def _convergence(result: Result, figure: Figure, box: Box) -> None:
    misfit = "J [s³]" if result.method == "alternating" else "misfit"
    axes = add_panel(figure, box, f"Convergence of {misfit}", "Iteration")
    misfits = np.array([step.misfit for step in result.history])
    # Plotting the exponent spares a logarithmic axis, whose labels load the typesetter.
    exponents = np.log10(misfits, where=misfits > 0, out=np.full(len(misfits), np.nan))
    axes.plot([step.number for step in result.history], exponents, "o-" if len(misfits) < 40 else "-", markersize=4)
    if np.isfinite(exponents).any():
        _frame(axes, np.floor(np.nanmin(exponents)), np.floor(np.nanmax(exponents)) + 1)
    axes.set_xlim(0, 1.04 * len(misfits) + 0.5)
    axes.locator_params(integer=True)
    axes.yaxis.set_major_formatter(lambda power, _: f"{10**power:g}" if abs(power) < 4 else f"1e{power:.0f}")
