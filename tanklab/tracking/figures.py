"""The tracks in the water and against time, still and moving."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Floats
from tanklab.figures.animation import gif_bytes
from tanklab.figures.canvas import (
    BAD,
    CAUTION,
    DRAWING,
    INK,
    MUTED,
    elided,
    label_axes,
    new_figure,
    place_axes,
    write,
)
from tanklab.figures.scene_view import AXIS_NAMES, View, limits_around
from tanklab.formatting import length_unit
from tanklab.tracking.events import TrackEvent, summarise
from tanklab.tracking.table import summary_lines, time_decimals

_COLOURS = ("#d9730d", "#1a7f4b", "#7b3fa0", "#0e8c99", "#b0377c", "#7a6a00")
_SURE: dict[str, Any] = {"marker": ".", "ls": "", "color": INK, "ms": 3.5, "mew": 0, "zorder": 6}
_DOUBTED: dict[str, Any] = {"marker": "x", "ls": "", "color": BAD, "ms": 4, "mew": 0.8, "zorder": 4}
_BRIDGED: dict[str, Any] = {"marker": "o", "ls": "", "mfc": "white", "ms": 4, "mew": 1, "zorder": 5.5}
_TRUTH: dict[str, Any] = {"marker": "o", "ls": "", "color": "#b4bdc8", "ms": 7, "mew": 0, "zorder": 3}
_WIDTH, _TOP, _HEIGHT = 10.4, 1.3, 4.2  # inches
_FRAMES = 40  # however long the recording is, as all are held in memory


@dataclass(frozen=True, eq=False)
class _Columns:
    """The events as arrays. clock: seconds, or a run's shot numbers. track: 0 for none."""

    clock: Floats
    raw: Floats
    smoothed: Floats
    sigma: Floats
    truth: Floats
    track: NDArray[np.intp]
    reliable: NDArray[np.bool_]
    bridged: NDArray[np.bool_]

    @classmethod
    def of(cls, events: list[TrackEvent]) -> Self:
        def vectors(values: list[Floats | None]) -> Floats:
            return np.reshape([np.full(3, np.nan) if each is None else each for each in values], (-1, 3))

        return cls(
            np.array([each.time if each.shot is None else each.shot for each in events], float),
            vectors([each.raw.position for each in events]),
            vectors([each.position for each in events]),
            vectors([each.sigma for each in events]),
            vectors([each.raw.truth for each in events]),
            np.array([each.track or 0 for each in events], int),
            np.array([each.reliable for each in events], bool),
            np.array([each.bridged for each in events], bool),
        )

    def layers(self) -> Iterator[tuple[Floats, Floats, dict[str, Any]]]:
        """What is drawn, lowest first: (M,) times, (M, 3) places, and the style."""
        yield self.clock, self.truth, _TRUTH
        yield self.clock[~self.reliable], self.raw[~self.reliable], _DOUBTED
        for colour, clock, places, _ in self.lines():
            yield clock, places, {"color": colour, "lw": 1.8, "zorder": 5}
        for place, colour in enumerate(_COLOURS):
            chosen = self.bridged & ((self.track - 1) % len(_COLOURS) == place)
            yield self.clock[chosen], self.smoothed[chosen], _BRIDGED | {"color": colour}
        yield self.clock[self.reliable], self.raw[self.reliable], _SURE

    def lines(self) -> Iterator[tuple[str, Floats, Floats, Floats]]:
        """Each colour with its tracks' times, places and sigmas, parted by NaN: there may be thousands."""
        order = np.argsort(self.track, kind="stable")
        for place, colour in enumerate(_COLOURS):
            rows = order[(self.track[order] > 0) & ((self.track[order] - 1) % len(_COLOURS) == place)]
            breaks = np.flatnonzero(np.diff(self.track[rows])) + 1
            clock, places, sigma = (
                np.insert(column[rows], breaks, np.nan, axis=0)
                for column in (self.clock, self.smoothed, self.sigma)
            )
            yield colour, clock, places, sigma


def track_figure(events: list[TrackEvent], scene: Scene, title: str, *, simulated: bool) -> Figure:
    columns = _Columns.of(events)
    with DRAWING:
        figure, view, water, _ = _frame(events, columns, scene, title, simulated)
        for _, places, style in columns.layers():
            water.plot(*view.shown(places), **style)
        for number in range(1, min(columns.track.max(initial=0), 2 * len(_COLOURS)) + 1):
            start = tuple(view.shown(columns.smoothed[columns.track == number][0]))
            style = {"color": _colour(number), "size": 9, "weight": "bold", "zorder": 7}
            style["path_effects"] = [withStroke(linewidth=2.5, foreground="white")]
            water.annotate(str(number), start, (-4, 5), textcoords="offset points", ha="right", **style)
    return figure


def track_gif(events: list[TrackEvent], scene: Scene, title: str, *, simulated: bool) -> bytes:
    """The events appear in the water as a cursor crosses the plots against time."""
    columns, decimals = _Columns.of(events), time_decimals(events)
    with DRAWING:
        figure, view, water, panels = _frame(events, columns, scene, title, simulated)
        figure.set_dpi(90)
        layers = list(columns.layers())
        lines = [water.plot([], [], animated=True, **style)[0] for _, _, style in layers]
        (newest,) = water.plot([], [], "o", color=INK, mfc="none", ms=11, animated=True)
        cursors = [panel.axvline(columns.clock[0], color=MUTED, lw=1, animated=True) for panel in panels]
        label = water.text(0, 1.015, "", transform=water.transAxes, color=INK, size=9.5, animated=True)

        def frames() -> Iterator[list[Artist]]:
            for moment in np.linspace(columns.clock[0], columns.clock[-1], _FRAMES):
                latest = columns.clock[columns.clock <= moment + 1e-9][-1]
                for line, (clock, places, _) in zip(lines, layers, strict=True):
                    line.set_data(*view.shown(places[np.isnan(clock) | (clock <= latest)]))
                newest.set_data(*view.shown(columns.smoothed[columns.clock == latest]))
                for cursor in cursors:
                    cursor.set_xdata([moment, moment])
                label.set_text(f"{moment:.{decimals}f} s" if events[0].shot is None else f"shot {latest:.0f}")
                yield [*lines, newest, *cursors, label]

        return gif_bytes(figure, frames())


def _frame(
    events: list[TrackEvent], columns: _Columns, scene: Scene, title: str, simulated: bool
) -> tuple[Figure, View, Axes, list[Axes]]:
    """All but the events in the water: the headings, the scene, and each searched axis against time."""
    assert scene.search is not None
    searched = np.flatnonzero(np.ptp(scene.search, axis=1) > 0).tolist() or [0]
    plane = (searched[0], 2) if len(searched) < 3 and searched[-1] == 2 and searched[0] < 2 else (0, 1)
    view = View(scene, plane, limits_around(scene, columns.raw, columns.smoothed, scene.search.T))
    width, height = view.size(4.4, _HEIGHT)
    figure = new_figure(_WIDTH, _TOP + _HEIGHT + 0.6)
    write(figure, 0.3, 0.2, elided(title, 80), size=12, weight="bold")
    write(figure, 0.3, 0.47, "  ".join(summary_lines(summarise(events), scene)[:2]), size=9, color=MUTED)
    if simulated:
        write(figure, _WIDTH - 0.3, 0.22, "Simulated", size=9.5, color=CAUTION, ha="right")
    water = place_axes(figure, 0.75, _TOP, width, height)
    view.draw(water, range(1, len(scene.receivers) + 1))
    corners = view.shown(scene.search.T)
    water.add_patch(
        Rectangle(tuple(corners[:, 0]), *np.ptp(corners, axis=1), fill=False, color=MUTED, ls=":")
    )
    panels, left, each = [], width + 1.65, (_HEIGHT + 0.15) / len(searched)
    for row, axis in enumerate(searched):
        panels.append(place_axes(figure, left, _TOP + row * each, _WIDTH - left - 0.3, each - 0.15))
        _against_time(panels[-1], columns, axis, view.scale)
        last, across = axis == searched[-1], "shot" if events and events[0].shot is not None else "time (s)"
        label_axes(panels[-1], across if last else "", f"{AXIS_NAMES[axis]} ({length_unit(scene)[0]})")
        panels[-1].tick_params(labelbottom=last)
    _legend(figure, columns)
    return figure, view, water, panels


def _against_time(axes: Axes, columns: _Columns, axis: int, scale: float) -> None:
    for clock, places, style in columns.layers():
        axes.plot(clock, scale * places[:, axis], **style)
    axes.set_ylim(*sorted(axes.get_ylim(), reverse=axis == 2))  # a wide band must not stretch it
    for colour, clock, places, sigma in columns.lines():
        middle, reach = scale * places[:, axis], 2 * scale * sigma[:, axis]
        axes.fill_between(clock, middle - reach, middle + reach, color=colour, alpha=0.2, lw=0)
    axes.ticklabel_format(useOffset=False)
    axes.grid(color="#e4e8ed")
    axes.set_axisbelow(True)


def _legend(figure: Figure, columns: _Columns) -> None:
    entries = {
        "track, with 2 sigma": (columns.track.any(), {"color": _colour(1), "lw": 1.8}),
        "bridged": (columns.bridged.any(), _BRIDGED | {"color": _colour(1)}),
        "reliable estimate": (columns.reliable.any(), _SURE),
        "unreliable estimate": (not columns.reliable.all(), _DOUBTED),
        "true position": (np.isfinite(columns.truth).any(), _TRUTH),
        "searched": (True, {"color": MUTED, "ls": ":", "lw": 1}),
    }
    handles = [Line2D([], [], label=name, **style) for name, (used, style) in entries.items() if used]
    corner = (0.22 / _WIDTH, 1 - 0.65 / figure.get_figheight())
    figure.legend(
        handles=handles, loc="upper left", bbox_to_anchor=corner, ncols=6, frameon=False, fontsize=9
    )


def _colour(track: int) -> str:
    return _COLOURS[(track - 1) % len(_COLOURS)]
