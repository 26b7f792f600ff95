"""Writing a result: history.csv, result.json, summary.png and, in 2D and 3D, the fields."""

from __future__ import annotations

import csv
import hashlib
import json
import math
import platform
import sys
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import fe_thermo
from fe_thermo.inverse.result import Fit, Refinement, Result
from fe_thermo.io.atomic import PathLike, atomic_path, require_writable
from fe_thermo.io.case.reading import Case
from fe_thermo.io.first_rank import on_first_rank
from fe_thermo.io.records.files import spreadsheet_text
from fe_thermo.io.results.columns import COLUMNS, OPTIONAL, cell, further_columns
from fe_thermo.physics.arrays import Array
from fe_thermo.physics.shapes import TaggedMesh
from fe_thermo.plots.headline import Headline, by_probe, headlines

if TYPE_CHECKING:
    from mpi4py import MPI

FORMAT_VERSION = 1
HISTORY, REPORT, PLOT = "history.csv", "result.json", "summary.png"


def write_result(
    result: Result, folder: PathLike, *, case: Case | None = None, plot: bool = True, comm: MPI.Comm | None = None
) -> None:
    """Write a result's files into a folder. Collective: the first rank writes, and a refusal reaches every rank.

    Args:
        result: What `invert` gave.
        folder: Made if it is missing. The files of an earlier result are replaced.
        case: Its settings go into result.json, and its files are never overwritten.
        plot: Whether to draw summary.png.
        comm: The ranks that hold this result and call together. The default is those that shared its mesh, which in
            1D is the calling rank alone.
    """
    from mpi4py import MPI

    if comm is None:
        comm = result.solution._trajectory.model.reference.mesh.comm if result.probes else MPI.COMM_SELF
    folder, inputs = Path(folder), case.inputs if case else ()
    on_first_rank(comm, lambda: require_result_folder(folder, inputs))
    face = result.solution._face() if plot and result.probes else None

    def write() -> None:
        with atomic_path(folder / HISTORY) as history, atomic_path(folder / REPORT) as report:
            _write_history(result, history)
            text = json.dumps(_plain(_report(result, case, comm.size)), indent=2, allow_nan=False)
            report.write_text(text + "\n", encoding="utf-8")
            (folder / PLOT).unlink(missing_ok=True)  # It shows an earlier result.
        if plot:
            from fe_thermo.plots.summary import draw_summary

            with atomic_path(folder / PLOT) as picture:
                draw_summary(result, face, picture)

    on_first_rank(comm, write)
    if result.probes:
        from fe_thermo.io.results.fields import write_fields

        write_fields(result, folder, inputs=inputs)


def require_result_folder(folder: Path, inputs: tuple[Path, ...]) -> None:
    """Refuse a folder that cannot take a result, or in which the result would replace an input."""
    for name in (HISTORY, REPORT, PLOT):
        require_writable(folder / name, inputs=inputs)


def _write_history(result: Result, path: Path) -> None:
    given = [name for name in OPTIONAL if getattr(result, name) is not None]
    columns = COLUMNS | further_columns(given, result.depths)
    table = np.stack([by_probe(column.of(result)) for column in columns.values()], axis=-1)
    labels = [[spreadsheet_text(name)] for name in result.probes] or [[]]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["probe"] * bool(result.probes) + ["time_s", *columns])
        for label, rows in zip(labels, table, strict=True):
            for time, row in zip(result.times.tolist(), rows, strict=True):
                writer.writerow([*label, f"{time:.16g}", *map(cell, row.tolist())])


def _report(result: Result, case: Case | None, ranks: int) -> dict[str, Any]:
    figures = headlines(result)
    thinnest = min(figures, key=lambda headline: headline.thickness.value)
    return {
        "format_version": FORMAT_VERSION,
        "method": result.method,
        "converged": result.converged,
        "iterations": result.iterations,
        "warnings": [{"code": notice.code, "message": notice.message} for notice in result.warnings],
        "thickness_m": thinnest.thickness.value,
        "thickness_std_m": thinnest.thickness.std,
        "summary": [_summary(headline) for headline in figures],
        "budget": [
            {"source": line.source, "thickness_m": line.thickness, "flux_W_m2": line.flux} for line in result.budget
        ],
        "refined": [_refinement(line) for line in result.refined],
        "explanations": [_refinement(line) for line in result.explanations],
        "slope_effect_m": result.slope_effect,
        "fits": [_fit(fit, result.times) for fit in result.fits],
        "history": [
            {"iteration": step.number, "misfit": step.misfit, "thickness_m": step.thickness} for step in result.history
        ],
        "settings": _settings(case) if case else None,
        "ranks": ranks,
        "versions": _versions(),
    }


def _refinement(line: Refinement) -> dict[str, Any]:
    return {name: value for name, value in asdict(line).items() if value is not None}


def _summary(headline: Headline) -> dict[str, Any]:
    return {
        "probe": headline.probe,
        "thickness_m": headline.thickness.value,
        "thickness_std_m": headline.thickness.std,
        "thickness_loss_m": headline.thickness_loss.value,
        "thickness_loss_std_m": headline.thickness_loss.std,
        "peak_wear_rate_m_s": headline.peak_wear_rate.value,
        "peak_wear_rate_std_m_s": headline.peak_wear_rate.std,
        "peak_flux_W_m2": headline.peak_flux.value,
        "peak_flux_std_W_m2": headline.peak_flux.std,
        "peak_flux_time_s": headline.peak_flux.time,
        "peak_surface_temperature_C": headline.peak_surface_temperature.value,
        "peak_surface_temperature_std_K": headline.peak_surface_temperature.std,
        "peak_surface_temperature_time_s": headline.peak_surface_temperature.time,
        "heat_J_m2": headline.heat,
        "gauge_thickness_m": headline.gauge_thickness.value,
        "gauge_error_m": headline.gauge_error,
    }


def _fit(fit: Fit, times: Array) -> dict[str, Any]:
    residuals = (fit.measured - fit.predicted)[np.isfinite(fit.measured) & ~fit.outliers]
    return {
        "column": fit.sensor.column,
        "unit": "s" if fit.sensor.quantity == "time" else "K",
        "noise": fit.noise,
        "noise_stated": fit.sensor.noise is not None,
        "residual_rms": np.sqrt(np.mean(residuals**2)) if residuals.size else None,
        "readings_used": residuals.size,
        "outlier_times_s": times[fit.outliers],
    }


def _settings(case: Case) -> dict[str, Any]:
    return {
        "inputs": [{"path": str(file), "sha256": _digest(file)} for file in case.inputs],
        "record": case.record_options,
        "wall": case.wall,
        "sensors": case.sensors,
        "estimate": case.estimate,
        "uncertainty": case.uncertainty,
        "numerics": case.numerics,
    }


def _digest(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _versions() -> dict[str, str]:
    """Of the libraries that the solver loaded."""
    loaded = (name for name in ("dolfinx", "ufl", "basix", "ffcx", "petsc4py", "numpy", "scipy") if name in sys.modules)
    versions: dict[str, str] = {name: sys.modules[name].__version__ for name in loaded}
    return {"fe_thermo": fe_thermo.__version__, "python": platform.python_version(), **versions}


def _plain(value: Any) -> Any:
    """The value in the types of strict JSON, where a number that is not finite is null."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if is_dataclass(value):
        names = (
            ("heated", "back", "regions", "axisymmetric")
            if isinstance(value, TaggedMesh)
            else [f.name for f in fields(value)]
        )
        return {"type": type(value).__name__, **{name: _plain(getattr(value, name)) for name in names}}
    return getattr(value, "__qualname__", None) or str(value)
