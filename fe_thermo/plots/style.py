"""What the panels of a plot share: their look, their place, and the thinning of long series."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fe_thermo.physics.arrays import Array, Indices
from fe_thermo.plots.headline import printable

FLAGGED = "#d62728"
MOST_IN_LEGEND = 10
BAND = 1.96
"""The half-width of a 95 % band, in standard deviations."""
BUCKETS = 600
"""About the width of a panel in pixels. A longer series is drawn from the extremes in each of this many buckets."""

STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # Column names are plain text, dollars and all.
    "text.usetex": False,
    "font.size": 9.5,
    "figure.autolayout": False,
    "savefig.dpi": 100,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10.5,
    "axes.titley": 1.0,  # A fixed height saves measuring the ticks.
    "axes.xmargin": 0.01,
    "grid.color": "0.92",
    "legend.fontsize": 8.5,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.3,
    "legend.handletextpad": 0.5,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.3,
}


class Box(NamedTuple):
    """A part of a figure, in inches from its lower left corner."""

    left: float
    bottom: float
    width: float
    height: float

    def inset(self, left: float, bottom: float, right: float, top: float) -> "Box":
        """The box less its margins."""
        return Box(self.left + left, self.bottom + bottom, self.width - left - right, self.height - bottom - top)

    def within(self, figure: Figure) -> tuple[float, float, float, float]:
        """The box as fractions of a figure."""
        width, height = figure.get_size_inches()
        return self.left / width, self.bottom / height, self.width / width, self.height / height


type Panel = Callable[[Figure, Box], None]


def colours(count: int) -> list[Any]:
    """One for each of this many lines."""
    if count <= MOST_IN_LEGEND:
        return ["C0", "C1", "C2", "C4", "C5", "C6", "C7", "C8", "C9", "navy"][:count]  # Red marks what was left out.
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def frame(axes: Axes, low: float, high: float) -> None:
    """Show these values, with a margin."""
    if np.isfinite([low, high]).all():
        margin = max(0.08 * (high - low), 1e-6 * abs(high)) or 1.0
        axes.set_ylim(low - margin, high + margin)


def add_panel(figure: Figure, box: Box, title: str, across: str) -> Axes:
    """Axes that fill a box, with room for their labels. The title names the vertical axis."""
    axes = figure.add_axes(box.inset(0.7, 0.6, 0.2, 0.4).within(figure))
    letters = int(12.5 * (box.width - 0.3))  # in the title's usual size
    axes.set_title(textwrap.fill(title, letters), {"fontsize": 9} if len(title) > letters else None, loc="left")
    axes.set_xlabel(across)
    axes.xaxis.set_label_coords(0.5, -0.13)
    axes.yaxis.set_label_coords(-0.1, 0.5)
    axes.locator_params(nbins=5 if box.width < 5 else 7)
    return axes


def add_legend(axes: Axes, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """A legend in room made above the data, since searching for a free corner is slow. Call it last."""
    labels = [printable(label)[:32] for label in labels]
    ems = axes.bbox.width / axes.figure.dpi * 72 / STYLE["legend.fontsize"]
    rows = math.ceil(len(labels) / max(int(ems / (3 + 0.6 * max(map(len, labels)))), 1))
    columns = math.ceil(len(labels) / rows)
    legend = axes.legend(handles, ["label"] * len(labels), loc="upper left", ncols=columns, borderaxespad=0)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # Given directly, a label with a leading underscore may be dropped.
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.09 * (high - low) * rows)


def thinned(times: Array, values: Array) -> tuple[Array, Array]:
    """Few enough points to draw quickly, among them every peak."""
    if len(times) <= 2 * BUCKETS:
        return times, values
    times, values = times[np.isfinite(values)], values[np.isfinite(values)]
    if not len(times):
        return times, values
    buckets = _buckets(len(times))
    rows = np.arange(len(buckets))
    extremes = [buckets[rows, pick(values[buckets], axis=1)] for pick in (np.argmin, np.argmax)]
    kept = np.unique(np.concatenate([*extremes, [0, len(times) - 1]]))
    return times[kept], values[kept]


def envelope(times: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """A band of few enough points to draw quickly, and nowhere narrower than the one given."""
    if len(times) <= 2 * BUCKETS:
        return times, low, high
    buckets = _buckets(len(times))
    ends = times[buckets[:, [0, -1]]].ravel()
    return ends, low[buckets].min(axis=1).repeat(2), high[buckets].max(axis=1).repeat(2)


def _buckets(count: int) -> Indices:
    """Rows of consecutive indices; the last row is filled up with the last index."""
    size = math.ceil(count / BUCKETS)
    return np.minimum(np.arange(math.ceil(count / size) * size), count - 1).reshape(-1, size)
