"""Maps for a paper: estimators' heatmaps as they were viewed, and a value at each position of a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from tanklab.analysis.results import Estimate
from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Floats
from tanklab.figures.canvas import BAD, INK, elided
from tanklab.figures.heatmap import CROSSHAIR
from tanklab.figures.paper import COLUMN, SMALL_TYPE, TWO_COLUMNS, TYPE_SIZE, add_key, paper_figure
from tanklab.figures.scene_view import AXIS_NAMES, RECEIVER, View
from tanklab.formatting import length_text, position_text

_SIGMAS_FOR_95 = 2.448  # in two dimensions
_ESTIMATE = "#e81f85"
_HALO = [withStroke(linewidth=2.2, foreground="white")]
_RING: dict[str, Any] = {"marker": "o", "mfc": "none", "mew": 1, "ls": "", "path_effects": _HALO}
_TRUTH: dict[str, Any] = {
    "marker": CROSSHAIR,
    "color": INK,
    "mew": 0.8,
    "ms": 9,
    "ls": "",
    "path_effects": _HALO,
}
_MAP_WIDTH = 2.2  # inches that a column leaves beside the axis and the colour bar
_HEIGHTS = (0.6, 3.2)  # inches of one map


def maps_figure(*, maps: Sequence[dict[str, Any]], truth: Floats | None) -> Figure:
    """One method in a column, or two side by side.

    Each of ``maps`` has a title, scene, estimates, trail ((n, 3) metres), label and levels (of the colour
    bar), and slices. Each slice has a plane (two axes), through (a point), values (across, up), and its
    extent and limits ((2, 2) metres).
    """
    rows = max(len(each["slices"]) for each in maps)
    deepest = next(each["slices"] for each in maps if len(each["slices"]) == rows)
    heights = [_height(each["limits"]) for each in deepest]
    figure = paper_figure(sum(heights) + 0.55 * rows + 0.7, COLUMN if len(maps) == 1 else TWO_COLUMNS)
    grid = figure.subplots(rows, len(maps), squeeze=False, height_ratios=heights)
    key: dict[str, Any] = {}
    for column, each in zip(grid.T, maps, strict=True):
        colours = "gray" if each["estimates"][0].reliable is False else "viridis"
        for axes, cut in zip(column, each["slices"], strict=False):
            view = _view(each["scene"], cut["plane"], cut["limits"])
            image = axes.imshow(
                cut["values"].T,
                origin="lower",
                extent=tuple(view.scale * cut["extent"].ravel()),
                cmap=colours,
                clim=each["levels"],
                interpolation="bilinear",
                zorder=1,
            )
            key |= _draw_estimates(axes, view, each["estimates"], truth, each["trail"])
            _draw_scene(axes, view, numbered=axes is column[0])
            normal = 3 - sum(view.plane)
            where = f"map at {AXIS_NAMES[normal]} {length_text(cut['through'][normal], view.scene)}"
            axes.set_title(where, loc="left", size=SMALL_TYPE, pad=3)
        for axes in column[len(each["slices"]) :]:
            axes.set_axis_off()
        heading = [elided(each["title"], 44), _verdict(each["estimates"][0], each["scene"])]
        column[0].set_title(
            "\n".join([*heading, column[0].get_title("left")]), loc="left", size=SMALL_TYPE, parse_math=False
        )
        figure.colorbar(image, ax=list(column), label=each["label"], aspect=30)
    key["receiver"] = Line2D([], [], **RECEIVER)
    key["receiver"].set_markersize(6)
    add_key(figure, key)
    return figure


def positions_figure(
    *,
    places: Floats,
    values: Floats,
    unreliable: NDArray[np.bool_],
    levels: tuple[float, float],
    limits: Floats,
    downward: bool,
    labels: tuple[str, str, str],
    title: str,
) -> Figure:
    """(n, 2) ``places``, coloured by (n,) ``values``, which are NaN where there is none yet.

    All is in the units that ``labels`` name: across, up and the colour bar. ``limits``: (2, 2).
    """
    figure = paper_figure(max(_height(limits), 1.1) + 1.1)
    axes, known = figure.add_subplot(), np.isfinite(values)
    size, (x, y) = float(np.clip(6000 / len(np.unique(places, axis=0)), 1, 50)), places.T
    key: dict[str, Any] = {}
    dots: dict[str, Any] = {"marker": "s", "rasterized": len(places) > 5000}
    if not known.all():
        key["no value"] = axes.scatter(x[~known], y[~known], s=min(size, 6), c="#bcc4cf", lw=0, **dots)
    if unreliable.any():
        axes.scatter(x[unreliable], y[unreliable], s=(np.sqrt(size) + 2.5) ** 2, c=BAD, lw=0, **dots)
        key["unreliable"] = Line2D([], [], marker="s", mfc="none", color=BAD, ls="")
    low, high = levels
    coloured = axes.scatter(
        x[known], y[known], s=size, c=values[known], cmap="viridis", vmin=low, vmax=high, lw=0, **dots
    )
    axes.set(xlim=limits[0], ylim=limits[1, ::-1] if downward else limits[1], aspect="equal")
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.set_title(title, loc="left", size=SMALL_TYPE, parse_math=False)
    figure.colorbar(coloured, label=labels[2])
    add_key(figure, key)
    return figure


def _height(limits: Floats) -> float:
    across, up = np.ptp(limits, axis=1)
    return float(np.clip(_MAP_WIDTH * up / across, *_HEIGHTS))


def _view(scene: Scene, plane: tuple[int, int], limits: Floats) -> View:
    whole = np.zeros((3, 2))
    whole[list(plane)] = limits
    return View(scene, plane, whole)


def _verdict(best: Estimate, scene: Scene) -> str:
    doubts = ["UNRELIABLE"] if best.reliable is False else []
    where = f"estimate {position_text(best.position, scene)}"
    return ", ".join([where, *doubts, *([] if best.blind else ["not blind"])])


def _draw_scene(axes: Axes, view: View, *, numbered: bool) -> None:
    before = set(axes.lines)
    view.draw(axes, range(1, len(view.scene.receivers) + 1) if numbered else None)
    for receivers in set(axes.lines) - before:
        receivers.set(markersize=0.7 * receivers.get_markersize(), markeredgewidth=0.4)
    for label in (axes.xaxis.label, axes.yaxis.label):
        label.set(color="black", size=TYPE_SIZE)
    axes.ticklabel_format(useOffset=False)


def _draw_estimates(
    axes: Axes, view: View, estimates: Sequence[Estimate], truth: Floats | None, trail: Floats
) -> dict[str, Any]:
    """Returns the key."""
    key: dict[str, Any] = {}
    for number, estimate in enumerate(estimates, 1):
        name, colour = ("unreliable", BAD) if estimate.reliable is False else ("estimate", _ESTIMATE)
        place = view.shown(estimate.position)
        axes.plot(*place, color=colour, ms=12, zorder=5, **_RING)
        key[name] = Line2D([], [], color=colour, ms=6, **_RING)
        if len(estimates) > 1:
            style: dict[str, Any] = {"color": colour, "path_effects": _HALO, "zorder": 7}
            axes.annotate(f"#{number}", tuple(place), (6, 5), textcoords="offset points", **style)
        if estimate.sigma is not None and np.isfinite(estimate.sigma).all():
            sides = 2 * _SIGMAS_FOR_95 * view.shown(estimate.sigma)
            if sides.max() > 0.02 * view.scale * np.ptp(view.limits, axis=1).max():  # else it hides the peak
                axes.add_patch(Ellipse(tuple(place), *sides, fill=False, color=colour, ls="--", zorder=4))
                key["95% region"] = Line2D([], [], color=colour, ls="--", lw=1)
    if len(trail):
        (key["earlier pings"],) = axes.plot(*view.shown(trail), ".", color=_ESTIMATE, ms=2, zorder=4)
    if truth is not None:
        (key["true"],) = axes.plot(*view.shown(truth), zorder=6, **_TRUTH)
    return key
