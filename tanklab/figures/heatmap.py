"""An estimator's map of the water, with its estimates and, where it is known, the true position."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse, Rectangle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike, NDArray

from tanklab.analysis.ray_fit import RayFit
from tanklab.analysis.results import Estimate, Heatmap
from tanklab.analysis.scene import Scene
from tanklab.figures import canvas
from tanklab.figures.canvas import BAD, CAUTION, GOOD, INK, MUTED
from tanklab.figures.rays import STRIP_HEIGHT, draw_fit
from tanklab.figures.scene_view import AXIS_NAMES, RECEIVER, WALL, View, limits_around
from tanklab.figures.series import reused_figure
from tanklab.formatting import length_number, length_text, length_unit

_RELIABLE, _UNRELIABLE = "#22d3ee", "#ff5252"
_OUTLINE = [withStroke(linewidth=3.2, foreground=INK)]
# Open in the middle, so that it does not hide a narrow peak.
CROSSHAIR = Path(
    [(reach * x, reach * y) for x, y in [(1, 0), (0, 1), (-1, 0), (0, -1)] for reach in (0.5, 1.0)],
    [Path.MOVETO, Path.LINETO] * 4,
)
_TRUTH: dict[str, Any] = {
    "marker": CROSSHAIR,
    "color": "#7dff8a",
    "mew": 1.5,
    "ls": "",
    "path_effects": _OUTLINE,
}
_MAP = (5.6, 5.3)  # inches, as are the next three
_SLICE = (3.3, 2.2)
_SIDE = 2.6
_GUTTER = 0.8
_LINE = 0.19
_MAX_PIXELS = 1200
_MAX_LISTED = 5  # further sources


@dataclass(frozen=True, eq=False)
class _Subject:
    heatmap: Heatmap
    estimates: Sequence[Estimate]
    truth: NDArray[np.float64] | None
    peak: float
    colours: ScalarMappable


def heatmap_figure(
    heatmap: Heatmap,
    scene: Scene,
    estimates: Sequence[Estimate],
    *,
    truth: ArrayLike | None = None,
    title: str = "",
    receiver_numbers: Sequence[int] | None = None,
    simulated: bool = False,
    fit: RayFit | None = None,
    reuse: bool = False,
) -> Figure:
    """``estimates`` are best first. A volume is shown as three slices through the best, or, so that no
    source is hidden, as three views of the highest scores if there are several.

    reuse: draw on ``reused_figure``, which is quicker for many PNGs.
    """
    best = estimates[0]
    subject = _subject(heatmap, estimates, None if truth is None else np.asarray(truth, float))
    searched = [axis for axis in range(3) if len(heatmap.axes[axis]) > 1]
    first, second = searched if len(searched) == 2 else (0, 2) if searched == [2] else (0, 1)
    ends = np.array([axis[[0, -1]] for axis in heatmap.axes]).T
    marked = [estimate.position for estimate in estimates] + ([] if truth is None else [subject.truth])
    view = View(scene, (first, second), limits_around(scene, ends, *marked))
    width, height = view.size(*_MAP)
    side = _GUTTER + max(width, 3.6) + _GUTTER
    if len(searched) == 3:
        side += _SLICE[0] + _GUTTER
    reasons = _reason_lines(best, side + _SIDE)
    top = 1.25 + _LINE * (len(reasons) + len(_source_lines(estimates, scene)))
    bottom = top + max(height, 5.0) + 0.55
    size = (side + _SIDE + 0.35, bottom + (0 if fit is None else STRIP_HEIGHT))
    figure = reused_figure(*size, layout=tuple(searched)) if reuse else canvas.new_figure(*size)
    _write_heading(figure, subject, scene, title, reasons, simulated)

    plan = canvas.place_axes(figure, _GUTTER, top, width, height)
    numbers = receiver_numbers or range(1, len(scene.receivers) + 1)
    _draw_slice(plan, view, subject, numbers)
    if len(searched) == 3:
        for row, axis in enumerate((0, 1)):
            cut = replace(view, plane=(axis, 2))
            place = (side - _GUTTER - _SLICE[0], top + row * (_SLICE[1] + 0.85))
            _draw_slice(canvas.place_axes(figure, *place, *cut.size(*_SLICE)), cut, subject, None)
    detail = canvas.place_axes(figure, side, top, _SIDE, _SIDE)
    if len(searched) == 1:
        _draw_profile(detail, searched[0], scene, subject)
    else:
        _draw_close_up(detail, plan, view, subject)
    _draw_key(figure, side, top + _SIDE + 0.6, subject, scene)
    if fit is not None:
        draw_fit(figure, _GUTTER, bottom, side + _SIDE - _GUTTER, fit, numbers)
    return figure


def _subject(heatmap: Heatmap, estimates: Sequence[Estimate], truth: NDArray[np.float64] | None) -> _Subject:
    low, high = float(heatmap.scores.min()), float(heatmap.scores.max())
    peak = abs(high) or 1.0
    colours = "gray" if estimates[0].reliable is False else "magma"
    span = Normalize(min(low / peak, high / peak - 1e-6), high / peak)
    return _Subject(heatmap, estimates, truth, peak, ScalarMappable(span, colours))


def _reason_lines(best: Estimate, inches: float) -> list[str]:
    if best.reliable is not False:
        return []
    text = "Do not trust this: " + "; ".join(reason.rstrip(".") for reason in best.reasons) + "."
    return textwrap.wrap(text, int(13 * (inches - 0.3)), max_lines=4, placeholder=" ...")


def _source_lines(estimates: Sequence[Estimate], scene: Scene) -> list[tuple[str, str]]:
    """A line for each source after the first, with its colour."""
    unit, scale = length_unit(scene)
    lines = []
    for rank, found in enumerate(estimates[1 : 1 + _MAX_LISTED], 2):
        parts = [f"#{rank} ({', '.join(length_number(value, scale) for value in found.position)}) {unit}"]
        if found.level is not None:
            parts.append(f"{found.level:z.1f} dB")
        if found.reliable is not None:
            parts.append("reliable" if found.reliable else ": ".join(["UNRELIABLE", *found.reasons[:1]]))
        lines.append((",  ".join(parts), BAD if found.reliable is False else INK))
    return lines


def _write_heading(
    figure: Figure, subject: _Subject, scene: Scene, title: str, reasons: list[str], simulated: bool
) -> None:
    best, right = subject.estimates[0], figure.get_figwidth() - 0.4
    title = canvas.elided(" ".join(title.split()) or "Source map", int(7 * (right - 1.9)))
    canvas.write(figure, 0.35, 0.22, title, size=15, weight="bold")
    if best.reliable is not None:
        verdict, colour = ("reliable", GOOD) if best.reliable else ("UNRELIABLE", BAD)
        badge = {"boxstyle": "round,pad=0.4", "facecolor": colour, "edgecolor": "none"}
        canvas.write(
            figure, right, 0.28, verdict, ha="right", size=10, weight="bold", color="white", bbox=badge
        )
    unit, scale = length_unit(scene)
    position = ", ".join(length_number(value, scale) for value in best.position)
    line = f"Estimate ({position}) {unit}"
    if subject.truth is not None:
        line += f",  miss {length_text(float(np.linalg.norm(best.position - subject.truth)), scene)}"
    canvas.write(figure, 0.35, 0.58, line, size=10.5)
    method = f"{best.method}, {'blind' if best.blind else 'NOT BLIND'}"
    if simulated:
        method += ", simulated data"
    canvas.write(figure, right, 0.6, method, ha="right", size=9.5, color=MUTED if best.blind else CAUTION)
    canvas.write(figure, 0.35, 0.84, "\n".join(reasons), size=9.5, color=BAD, linespacing=1.35)
    for row, (text, colour) in enumerate(_source_lines(subject.estimates, scene), len(reasons)):
        canvas.write(figure, 0.35, 0.84 + _LINE * row, text, size=9.5, color=colour)


def _through_best(subject: _Subject, kept: Sequence[int]) -> NDArray[np.floating]:
    """The scores along the axes kept, at the grid point nearest the best estimate on the others."""
    position = subject.estimates[0].position
    index = [
        slice(None) if axis in kept else int(np.abs(values - position[axis]).argmin())
        for axis, values in enumerate(subject.heatmap.axes)
    ]
    return subject.heatmap.scores[tuple(index)] / subject.peak


def _draw_scores(axes: Axes, view: View, subject: _Subject, *, whole: bool) -> None:
    if whole and len(subject.estimates) > 1:
        scores = subject.heatmap.scores.max(axis=3 - sum(view.plane)) / subject.peak
    else:
        scores = _through_best(subject, view.plane)
    across, up = (subject.heatmap.axes[axis] * view.scale for axis in view.plane)
    for axis in (0, 1) if whole else ():  # by maxima, so that a narrow peak survives the page's resolution
        starts = np.arange(0, scores.shape[axis], -(-scores.shape[axis] // _MAX_PIXELS))
        scores = np.maximum.reduceat(scores, starts, axis=axis)
    thin = 0.01 * view.scale * np.ptp(view.limits, axis=1).max()
    dx, dy = ((values[1] - values[0]) / 2 if len(values) > 1 else thin for values in (across, up))
    axes.imshow(
        scores.T,
        origin="lower",
        extent=(across[0] - dx, across[-1] + dx, up[0] - dy, up[-1] + dy),
        cmap=subject.colours.cmap,
        clim=subject.colours.get_clim(),
        interpolation="spline16",
        zorder=1,
    )


def _ring(estimate: Estimate) -> dict[str, Any]:
    colour = _UNRELIABLE if estimate.reliable is False else _RELIABLE
    return {"marker": "o", "mfc": "none", "color": colour, "mew": 1.6, "ls": "", "path_effects": _OUTLINE}


def _draw_marks(axes: Axes, view: View, subject: _Subject, ring_size: float) -> None:
    for rank, estimate in enumerate(subject.estimates, 1):
        place = view.shown(estimate.position)
        axes.plot(*place, markersize=ring_size, zorder=5, **_ring(estimate))
        if len(subject.estimates) > 1:
            label: dict[str, Any] = {"color": "white", "fontsize": 9, "zorder": 7}
            label["bbox"] = {"boxstyle": "round,pad=0.15", "facecolor": INK, "edgecolor": "none"}
            axes.annotate(f"#{rank}", tuple(place), xytext=(11, 9), textcoords="offset points", **label)
        if estimate.sigma is not None and np.all(np.isfinite(estimate.sigma)):
            sides = 4 * view.shown(estimate.sigma)
            if sides.max() < ring_size / 400 * np.ptp(view.shown(view.limits.T), axis=1).max():
                continue  # it would only fill the ring and hide the peak
            spread = Ellipse(
                tuple(place), *sides, fill=False, color=_ring(estimate)["color"], ls="--", zorder=4
            )
            spread.set_path_effects([withStroke(linewidth=2.2, foreground=INK)])
            axes.add_patch(spread)
    if subject.truth is not None:
        miss = view.shown([subject.estimates[0].position, subject.truth])
        axes.plot(*miss, color=_TRUTH["color"], linewidth=0.9, linestyle=":", zorder=4)
        axes.plot(*view.shown(subject.truth), markersize=ring_size + 12, zorder=6, gid="truth", **_TRUTH)


def _draw_slice(axes: Axes, view: View, subject: _Subject, numbers: Sequence[int] | None) -> None:
    _draw_scores(axes, view, subject, whole=True)
    _draw_marks(axes, view, subject, ring_size=16)
    view.draw(axes, numbers)
    axes.spines[:].set_visible(False)
    cut = 3 - sum(view.plane)
    level = length_text(subject.estimates[0].position[cut], view.scene)
    if len(subject.heatmap.axes[cut]) == 1:
        canvas.caption(axes, f"At {AXIS_NAMES[cut]} {level}")
    elif len(subject.estimates) > 1:
        canvas.caption(axes, f"Highest score at any {AXIS_NAMES[cut]}")
    else:
        canvas.caption(axes, f"Slice at {AXIS_NAMES[cut]} {level}")


def _draw_close_up(axes: Axes, plan: Axes, view: View, subject: _Subject) -> None:
    best, plane = subject.estimates[0], list(view.plane)
    widest = 0.15 * np.ptp(view.limits[plane], axis=1).max()
    steps = [np.diff(subject.heatmap.axes[axis][:2]).sum() for axis in plane]
    wanted = [4 * min(steps), widest / 8, *([] if best.sigma is None else 2.6 * best.sigma[plane])]
    if subject.truth is not None:
        wanted.append(1.3 * np.abs(subject.truth - best.position)[plane].max())
    half = max((length for length in wanted if length <= widest), default=widest)
    near = replace(view, limits=best.position[:, None] + np.array([-half, half]))
    _draw_scores(axes, view, subject, whole=False)
    _draw_marks(axes, near, subject, ring_size=7)
    near.draw(axes)
    axes.locator_params(nbins=4)
    axes.ticklabel_format(useOffset=False)
    canvas.caption(axes, "Close-up")
    corner, side = tuple(view.shown(best.position - half)), 2 * half * view.scale
    plan.add_patch(Rectangle(corner, side, side, fill=False, color="white", alpha=0.55, lw=0.7, zorder=2))


def _draw_profile(axes: Axes, axis: int, scene: Scene, subject: _Subject) -> None:
    unit, scale = length_unit(scene)
    axes.plot(subject.heatmap.axes[axis] * scale, _through_best(subject, [axis]), color=INK, linewidth=1)
    for estimate in subject.estimates:
        axes.axvline(estimate.position[axis] * scale, color=_ring(estimate)["color"], zorder=0)
    canvas.label_axes(axes, f"{AXIS_NAMES[axis]} ({unit})")
    canvas.caption(axes, "Score along the line searched")


def _draw_key(figure: Figure, left: float, top: float, subject: _Subject, scene: Scene) -> None:
    bar = canvas.place_axes(figure, left, top, _SIDE, 0.13)  # matplotlib's own colour bar cannot be reused
    shades, extent = np.linspace(0, 1, 256)[None], (*subject.colours.get_clim(), 0, 1)
    bar.imshow(shades, cmap=subject.colours.cmap, extent=extent, aspect="auto", interpolation="nearest")
    bar.set_yticks([])
    bar.spines[:].set_color(INK)
    joined = len(subject.estimates) > 1 and subject.estimates[1].level is not None
    scale_name = "each source's own map" if joined else "relative to the peak"
    bar.set_xlabel(f"{subject.heatmap.method} score, {scale_name}", color=MUTED, fontsize=9)
    best = subject.estimates[0]
    entries = {"estimate": Line2D([], [], markersize=10, **_ring(best))}
    if best.sigma is not None and np.all(np.isfinite(best.sigma)):
        unit, scale = length_unit(scene)
        sigmas = ", ".join(length_number(2 * value, scale) for value in best.sigma[best.sigma > 0])
        label = f"2\N{GREEK SMALL LETTER SIGMA}: {sigmas} {unit}"
        entries[label] = Line2D([], [], color=_ring(best)["color"], linestyle="--")
    if subject.truth is not None:
        entries["true position"] = Line2D([], [], markersize=12, **_TRUTH)
    entries["receiver"] = Line2D([], [], **RECEIVER)
    if scene.walls is not None:
        entries["tank wall"] = Line2D([], [], **WALL)
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="upper left",
        bbox_to_anchor=((left - 0.1) / figure.get_figwidth(), 1 - (top + 0.6) / figure.get_figheight()),
        frameon=False,
        fontsize=9,
        labelcolor=INK,
    )
