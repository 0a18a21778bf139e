"""The field map that is on the screen, as a figure for a paper."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tanklab.figures.canvas import BAD, INK, MUTED
from tanklab.figures.paper import paper_figure
from tanklab.gui.workers.field.data import Drawing

_DASHES = {3: "-", 6: "--"}
_LINE = 58  # letters of a title in one column


def figure_of(drawing: Drawing) -> Figure:
    found, flat = drawing.map, len(drawing.axes) == 1
    places = found.places[drawing.stops][:, drawing.axes]
    title = ", ".join(filter(None, [found.title, drawing.cut]))
    heading = [title[:1].upper() + title[1:], *found.findings]
    lines = [line for text in heading for line in textwrap.wrap(text, _LINE)]
    extents = [np.ptp(found.axes[axis]) for axis in drawing.axes]
    shape = 0.85 if flat else float(np.clip(extents[1] / extents[0], 0.3, 1.6))
    figure = paper_figure(0.55 + 2.15 * shape + 0.13 * len(lines))
    axes = figure.add_subplot()
    axes.set_xlabel(found.labels[drawing.axes[0]], parse_math=False)
    if flat:
        _draw_line(axes, drawing)
    else:
        _draw_image(axes, drawing, shape)
    flagged = places[found.flagged[drawing.stops]]
    if len(flagged):
        up = np.interp(flagged[:, 0], found.axes[0], drawing.values) if flat else flagged[:, 1]
        size = min(3.5, 90 / max(drawing.values.shape))
        axes.plot(flagged[:, 0], up, "x", color=BAD, ms=size, mew=size / 5, rasterized=len(flagged) > 2000)
        lines.append("Red crosses: the level is in doubt.")
    figure.suptitle("\n".join(lines), x=0.02, ha="left", size="small", color=INK, parse_math=False)
    return figure


def _draw_line(axes: Axes, drawing: Drawing) -> None:
    places, peak = drawing.map.axes[0], drawing.map.peak
    axes.plot(places, drawing.values, marker="." if len(places) < 100 else "", ms=3, lw=1)
    for drop, level in drawing.levels.items():
        if drop and peak is not None and np.isfinite(peak.edges[drop]).all():
            axes.plot(peak.edges[drop][0], [level, level], _DASHES[drop], color=MUTED, lw=0.7, marker="|")
    low, high = drawing.limits
    axes.set_ylim(low - 0.03 * (high - low), high + 0.04 * (high - low))
    axes.set_ylabel(drawing.label, parse_math=False)


def _draw_image(axes: Axes, drawing: Drawing, shape: float) -> None:
    found, values, (low, high) = drawing.map, drawing.values.T, drawing.limits
    across, up = (found.axes[axis] for axis in drawing.axes)
    colours = "twilight" if found.unit.base == "rad" else "viridis"
    image = axes.pcolormesh(across, up, values, cmap=colours, vmin=low, vmax=high, rasterized=True)
    for drop, level in drawing.levels.items():
        if drop and np.any(values < level) and np.any(values > level):
            axes.contour(
                across, up, values, [level], colors="white", linestyles=_DASHES[drop], linewidths=0.7
            )
    if found.peak is not None and drawing.holds_peak:
        axes.plot(*found.peak.place[list(drawing.axes)], "+", color=INK, ms=7, mew=1)
    label = found.labels[drawing.axes[1]]
    axes.set_ylabel(label)
    axes.set_box_aspect(shape if shape in (0.3, 1.6) else np.ptp(axes.get_ylim()) / np.ptp(axes.get_xlim()))
    if label.startswith("depth"):
        axes.invert_yaxis()
    axes.figure.colorbar(image, ax=axes).set_label(drawing.label, parse_math=False)
