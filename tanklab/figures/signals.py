"""Records or spectra for a paper, one under another or overlaid."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from tanklab.analysis.validation import Floats
from tanklab.figures.canvas import GOOD, INK, elided
from tanklab.figures.paper import SMALL_TYPE, TYPE_SIZE, add_key, paper_figure

_COLOURS = ("#0072b2", "#b87800", "#00865f", "#b3558a", "#7d7500", "#d55e00")  # as on the light screen
_RAYS = {"direct": INK, "surface": "#0787b8", "bottom": "#8f5a00", "walls": "#8c96a3"}
_SHADE = "#e3edf9"
_CURSOR: dict[str, Any] = {"color": "#e81f85", "lw": 0.6, "ls": "--"}
_WINDOW: dict[str, Any] = {"color": GOOD, "lw": 0.8, "ls": ":"}


def signals_figure(
    *,
    traces: Sequence[tuple[int, int, Floats, Floats | None, Floats | None]],
    title: str,
    noun: str,
    labels: tuple[str, str],
    span: tuple[float, float],
    limits: Floats,
    band: Floats | None,
    window: Sequence[float],
    cursors: Sequence[float],
    footnote: str,
) -> Figure:
    """All is in the units that ``labels`` name. ``limits``: (lanes, 2).

    A trace is its lane, its receiver's row, (P, 2) points, its gate, and its arrivals: direct, surface,
    bottom, then walls.
    """
    overlaid = len(limits) < len(traces)
    figure = paper_figure(1.1 + max(1.7, 0.55 * len(limits)))
    lanes = figure.subplots(len(limits), sharex=True, squeeze=False)[:, 0]
    key: dict[str, Any] = {}
    marks: dict[str, Any] = {}
    for number, (lane, row, points, gate, arrivals) in enumerate(traces):
        axes, name = lanes[lane], f"{noun} {row + 1}"
        dashes = "--" if overlaid and number >= len(_COLOURS) else "-"
        (line,) = axes.plot(*points.T, color=_COLOURS[row % len(_COLOURS)], lw=0.5, ls=dashes)
        if overlaid:
            key[name] = Line2D([], [], color=line.get_color(), ls=dashes)
        else:
            beside = name.replace(" ", "\n")
            axes.text(1.02, 0.5, beside, transform=axes.transAxes, va="center", size=SMALL_TYPE)
        if gate is not None:
            axes.axvspan(*gate, color=_SHADE, lw=0, zorder=0)
            marks["gate"] = Patch(color=_SHADE)
        if arrivals is not None:
            marks |= _mark_arrivals(axes, arrivals, span)
    for axes, (low, high) in zip(lanes, limits, strict=True):
        axes.set(xlim=span, ylim=(low, high))
        axes.locator_params(axis="y", nbins=3 if len(lanes) > 2 else 6)
        axes.ticklabel_format(useOffset=False)
        if band is not None:
            axes.axvspan(*band, color=_SHADE, lw=0, zorder=0)
            marks["band"] = Patch(color=_SHADE)
        for place in window:
            axes.axvline(place, **_WINDOW)
            marks["window"] = Line2D([], [], **_WINDOW)
        for place in cursors:
            axes.axvline(place, **_CURSOR)
            marks["cursors"] = Line2D([], [], **_CURSOR)
    heading = "\n".join(
        filter(None, [elided(title, 48), footnote.replace("   ", ", ").replace(", Δ", "\nΔ")])
    )
    lanes[0].set_title(heading, loc="left", parse_math=False)
    lanes[-1].set_xlabel(labels[0])
    figure.supylabel(labels[1], size=TYPE_SIZE, parse_math=False)
    add_key(figure, key | marks)
    return figure


def _mark_arrivals(axes: Axes, arrivals: Floats, span: tuple[float, float]) -> dict[str, Any]:
    """Returns the key to those in view."""
    key = {}
    groups = (arrivals[:1], arrivals[1:2], arrivals[2:3], arrivals[3:])
    for rank, ((name, colour), times) in enumerate(zip(_RAYS.items(), groups, strict=True)):
        if len(seen := times[(times >= span[0]) & (times <= span[1])]):
            axes.vlines(seen, 0.82, 1, colour, lw=0.9, transform=axes.get_xaxis_transform(), zorder=6 - rank)
            key[name] = Line2D([], [], color=colour, marker="|", ls="")
    return key
