"""A calibration's measured arrivals against the modelled ones, a row for each fixed transducer."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.ndimage import map_coordinates

from tanklab.analysis.calibration.arrivals import RAYS, Arrivals
from tanklab.analysis.calibration.result import Calibration
from tanklab.figures.canvas import BAD, CAUTION, GOOD, INK, MUTED, new_figure, place_axes, write

_WIDTH, _ROW, _GAP = 12.0, 1.65, 0.5  # inches
_MAX_ROWS = 8
_MODEL = "#e8710a"
_COLOURS = ("#d81b60", "#1e88e5", "#00acc1", "#43a047", "#9e9d24", "#8e24aa", "#6d4c41")
_MARKERS = "o<>v^sD"


def arrivals_figure(result: Calibration) -> Figure:
    shown = result.arrivals[:_MAX_ROWS]
    verdict = textwrap.wrap(result.verdict, 150)
    top = 1.25 + 0.18 * len(verdict)
    figure = new_figure(_WIDTH, top + len(shown) * (_ROW + _GAP) + 0.1)
    title = "Measured and modelled arrivals"
    if len(shown) < len(result.arrivals):
        title += f" (the first {len(shown)} of {len(result.arrivals)} receivers)"
    write(figure, 0.7, 0.15, title, size=14, weight="bold")
    if result.simulated:
        write(figure, _WIDTH - 0.2, 0.2, "simulated data", ha="right", size=9.5, color=MUTED)
    colour = BAD if not result.ok else CAUTION if result.rough else GOOD
    write(figure, 0.7, 0.47, "\n".join(verdict), size=9.5, color=colour)
    if not shown:
        return figure

    unit, scale = ("µs", 1e6) if shown[0].times[-1] < 5e-3 else ("ms", 1e3)
    for row, arrivals in enumerate(shown):
        upper = top + row * (_ROW + _GAP)
        panels = [
            place_axes(figure, left, upper, width, _ROW)
            for left, width in ((0.7, 4.2), (5.2, 3.5), (9.5, 2.3))
        ]
        _draw_records(panels[0], arrivals, scale)
        _draw_envelope(panels[1], arrivals, scale)
        _draw_errors(panels[2], arrivals, scale)
        panels[2].set_ylabel(unit, size=8.5, color=MUTED)
        if row == len(shown) - 1:
            for axes in panels:
                axes.set_xlabel(f"travel time ({unit})", size=9, color=INK)
    _legend(figure, shown, top - 0.6)
    return figure


def _legend(figure: Figure, shown: tuple[Arrivals, ...], top: float) -> None:
    heard = np.isfinite(np.vstack([arrivals.after for arrivals in shown])).sum(axis=0)
    handles = [
        Line2D([], [], ls="", marker=marker, ms=5, color=colour, label=name)
        for name, colour, marker, used in zip(RAYS, _COLOURS, _MARKERS, heard, strict=True)
        if used
    ]
    handles += [
        Line2D([], [], ls="", marker="x", ms=5, color=MUTED, label="by the starting scene"),
        Line2D([], [], color=INK, label="measured"),
        Line2D([], [], color=_MODEL, ls="--", label="modelled"),
    ]
    corner = (0.6 / _WIDTH, 1 - top / figure.get_figheight())
    style = {"fontsize": 8.5, "frameon": False, "handletextpad": 0.4, "columnspacing": 1.2}
    figure.legend(handles=handles, loc="upper left", bbox_to_anchor=corner, ncols=len(handles), **style)


def _draw_records(axes: Axes, arrivals: Arrivals, scale: float) -> None:
    order = np.argsort(arrivals.after[:, 0])
    envelopes = np.abs(arrivals.measured[order])
    envelopes /= np.maximum(envelopes.max(axis=1, keepdims=True), 1e-300)
    times, numbers = arrivals.times * scale, np.arange(1, len(order) + 1)
    axes.pcolormesh(times, numbers, envelopes, cmap="Greys", vmin=0, vmax=1.3, shading="nearest")
    for ray, (colour, marker) in enumerate(zip(_COLOURS, _MARKERS, strict=True)):
        axes.plot(arrivals.after[order, ray] * scale, numbers, marker, ms=1.8, color=colour)
    axes.set_xlim(times[0], times[-1])
    axes.set_ylabel("stop, nearest first", size=8.5, color=MUTED)
    _title(axes, f"{arrivals.name.capitalize()}: every record (grey), and the modelled first echoes")


def _draw_envelope(axes: Axes, arrivals: Arrivals, scale: float) -> None:
    """The record whose fit is the median, so that the picture neither flatters nor alarms."""
    energy = np.sum(np.abs(arrivals.measured) ** 2, axis=1)
    left = np.sum(np.abs(arrivals.measured - arrivals.modelled) ** 2, axis=1) / np.maximum(energy, 1e-300)
    typical = np.argsort(np.where(energy > 0, left, np.inf))[np.count_nonzero(energy) // 2]
    fine = np.linspace(arrivals.times[0], arrivals.times[-1], 4 * len(arrivals.times))
    pair = np.array([arrivals.measured[typical], arrivals.modelled[typical]])
    baseband = pair * np.exp(-2j * np.pi * arrivals.frequency * arrivals.times)
    places = np.linspace(0, len(arrivals.times) - 1, len(fine))[None]
    measured, modelled = (np.abs(map_coordinates(row, places, mode="nearest")) for row in baseband)
    times = fine * scale
    axes.plot(times, measured, color=INK, lw=1.1)
    axes.plot(times, modelled, color=_MODEL, lw=1.0, ls="--")
    axes.set(xlim=(times[0], times[-1]), ylim=(0, None), yticks=[])
    _title(axes, f"Envelope of the median record: {left[typical]:.1%} unexplained")


def _draw_errors(axes: Axes, arrivals: Arrivals, scale: float) -> None:
    used = arrivals.measured.any(axis=1)
    after, late = arrivals.after[used] * scale, arrivals.late[used] * scale
    axes.axhline(0, color="#c3cad3", lw=0.8)
    axes.plot(after, after + late - arrivals.before[used] * scale, "x", ms=2.5, mew=0.5, color=MUTED)
    for ray, (colour, marker) in enumerate(zip(_COLOURS, _MARKERS, strict=True)):
        axes.plot(after[:, ray], late[:, ray], marker, ms=2.2, color=colour)
    _title(axes, "Measured minus modelled time")


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", size=9, color=INK, pad=4, y=1)
