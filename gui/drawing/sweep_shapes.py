"""A sweep on the plan: its path, fixed transducers and search region, and the tools that draw them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from tanklab.acquisition.planning.workspace import Workspace
from tanklab.config.bench import Bench
from tanklab.config.model import ConfigError, parse_model
from tanklab.config.paths import PathTable
from tanklab.errors import InputError
from tanklab.gui.drawing.bench_shapes import bench_drawing
from tanklab.gui.drawing.shapes import (
    Axes,
    Changes,
    Drawing,
    Floats,
    Handle,
    Projection,
    Shape,
    Tool,
    circle,
    written,
    written_span,
)
from tanklab.gui.forms.keys import value_at
from tanklab.quantities import parse_quantity

TOOLS = ("Line", "Plane", "Arc", "Points", "Receiver", "Source", "Search")
_PATHS = {model.model_fields["kind"].default: model for model in get_args(get_args(PathTable)[0])}
_GRIDS = ("plane", "volume", "peak")
_MAX_STOPS = 20_000  # more would slow a drag, and be one patch of colour
_MAX_HANDLES = 300  # of listed points or receivers
_STOPS_ON_A_SIDE = 5  # at least, of a new plane that the old step does not suit
_ARC_REACH = 45  # degrees to each side, of a new arc


def sweep_drawing(values: Mapping[str, Any], bench: Bench, axes: Axes) -> Drawing:
    seen = Projection(values, axes)
    bench_values = bench.model_dump(mode="json", include={"tank", "tool", "keep_out", "stage"})
    shapes = [
        replace(shape, body=None, handles=(), removal={})
        for shape in bench_drawing(bench_values, axes).shapes
    ]
    search = [f"analysis.search.{axis}" for axis in "xyz"]
    shapes += seen.box(search, "search", "search region", removal={"analysis.search": None})
    shapes += _path(seen)
    water = 1e3 * np.array([bench.tank.x, bench.tank.y, (0, bench.tank.depth)])
    keys = ["source", *(f"receivers[{n + 1}]" for n in range(min(seen.count("receivers"), _MAX_HANDLES)))]
    fixed = {}
    for number, key in enumerate(keys, -1):
        if (position := seen.lengths(key, 3)) is None:
            continue
        fixed[key] = (position / 1e3).tolist()
        if axes == (0, 1):
            shapes.append(
                Shape("reach", "", circle(position[:2], 1e3 * (bench.tool.radius + bench.tool.margin)))
            )
        dry = bool(np.any((position <= water[:, 0]) | (position >= water[:, 1])))
        if key == "source":
            shapes += seen.marker(key, "source", "source", faulty=dry)
        else:
            shapes += seen.marker(
                key, "receiver", str(number + 1), number=number, removal={key: None}, faulty=dry
            )
    stops = _stops(values)
    usual = 1e3 * np.array([*stops[:1], *fixed.values(), water.mean(axis=1) / 1e3][0])
    tools = _Tools(seen, usual, 1e3 * stops).all()
    return Drawing(shapes, tools, 1e3 * stops[:, seen.axes], Workspace(bench, fixed).refused(stops))


def _stops(values: Mapping[str, Any]) -> Floats:
    """(P, 3) in metres; none while the path cannot be read."""
    model = _PATHS.get(str(value_at(values, "path.kind")))
    try:
        path = model and parse_model(model, values["path"])
    except ConfigError:
        path = None
    stops: Floats = path.positions() if path and path.size() <= _MAX_STOPS else np.empty((0, 3))
    return stops if np.all(np.abs(stops) < 1e4) else stops[:0]


def _path(seen: Projection) -> list[Shape]:
    kind = value_at(seen.values, "path.kind")
    if kind in _GRIDS:
        return seen.box(["path.x", "path.y", "path.z"], "path", "", solid=True)
    if kind == "line":
        return _line(seen)
    if kind == "arc":
        return _arc(seen)
    keys = [f"path.points[{n + 1}]" for n in range(min(seen.count("path.points"), _MAX_HANDLES))]
    return [shape for key in keys for shape in seen.marker(key, "point", "", removal={key: None})]


def _line(seen: Projection) -> list[Shape]:
    start, stop = seen.handle("path.start"), seen.handle("path.stop")
    if start is None or stop is None:
        return [*seen.marker("path.start", "point", ""), *seen.marker("path.stop", "point", "")]
    body = Handle(start.at, lambda place: start.move(place) | stop.move(place + stop.at - start.at))
    return [Shape("path", "", np.array([start.at, stop.at]), body, [start, stop])]


def _arc(seen: Projection) -> list[Shape]:
    centre, radius = seen.handle("path.center"), seen.length("path.radius")
    marker = seen.marker("path.center", "point", "")
    try:
        ends = {
            key: parse_quantity(value_at(seen.values, key), "rad")
            for key in ("path.start_angle", "path.stop_angle")
        }
    except InputError:
        return marker
    if centre is None or radius is None or (value_at(seen.values, "path.plane") or "xy") != _plane_name(seen):
        return marker

    def on_arc(angle: Any) -> Floats:
        return centre.at + radius * np.stack([np.cos(angle), np.sin(angle)], axis=-1)

    def end(key: str) -> Handle:
        def turned(place: Floats) -> Changes:
            across, up = place - centre.at
            turn = math.remainder(math.atan2(up, across) - ends[key], math.tau)
            return {key: f"{round(math.degrees(ends[key] + turn))} deg"}

        return Handle(on_arc(ends[key]), turned)

    first, last = ends.values()
    rim = Handle(
        on_arc((first + last) / 2), lambda place: {"path.radius": written(round(math.dist(place, centre.at)))}
    )
    return [Shape("path", "", on_arc(np.linspace(first, last, 73)), centre, [*map(end, ends), rim]), *marker]


def _plane_name(seen: Projection) -> str:
    return "".join("xyz"[axis] for axis in seen.axes)


class _Tools:
    """What is drawn takes the coordinate that the plan does not show from ``usual`` (3,)."""

    def __init__(self, seen: Projection, usual: Floats, stops: Floats) -> None:
        self._seen, self._usual, self._stops = seen, usual, stops
        self._kind = value_at(seen.values, "path.kind")
        self._hidden = 3 - sum(seen.axes)

    def all(self) -> dict[str, Tool]:
        tools = {
            "Line": Tool("Drag from the first stop to the last.", self._line),
            "Plane": Tool("Drag from corner to corner.", self._plane),
            "Arc": Tool("Drag from the arc's centre to its middle.", self._arc),
            "Points": Tool("Click each stop in turn. Choose Move when you are done.", self._point, True),
            "Receiver": Tool("Click where another receiver stands.", self._receiver),
            "Source": Tool("Click where the fixed source stands.", lambda _, at: {"source": self._at(at)}),
            "Search": Tool("Drag out the region in which to look for the source.", self._search),
        }
        del tools["Receiver" if self._seen.values.get("mode") == "aperture" else "Source"]
        return tools

    def _at(self, place: Floats) -> list[str]:
        return self._seen.placed(place, self._usual)

    def _spans(self, table: str, first: Floats, last: Floats) -> Changes:
        return {
            f"{table}.{'xyz'[axis]}": written_span(a, b)
            for axis, a, b in zip(self._seen.axes, first, last, strict=True)
        }

    def _line(self, first: Floats, last: Floats) -> Changes:
        if np.all(first == last):
            return {}
        return {"path.kind": "line", "path.start": self._at(first), "path.stop": self._at(last)}

    def _plane(self, first: Floats, last: Floats) -> Changes:
        side = float(np.abs(last - first).min())
        if not side:
            return {}
        step = value_at(self._seen.values, "path.step")
        if not 0 < (self._seen.length("path.step") or 0) <= side:
            rounds = [digit * 10.0**power for power in range(-2, 4) for digit in (1, 2, 5)]
            step = written(
                max((each for each in rounds if each <= side / (_STOPS_ON_A_SIDE - 1)), default=side)
            )
        level = {f"path.{'xyz'[self._hidden]}": written(self._usual[self._hidden])}
        return {"path.kind": "plane", **self._spans("path", first, last), **level, "path.step": step}

    def _arc(self, first: Floats, last: Floats) -> Changes:
        across, up = last - first
        if not (radius := round(math.hypot(across, up))):
            return {}
        middle = round(math.degrees(math.atan2(up, across)))
        return {
            "path.kind": "arc",
            "path.center": self._at(first),
            "path.radius": written(radius),
            "path.start_angle": f"{middle - _ARC_REACH} deg",
            "path.stop_angle": f"{middle + _ARC_REACH} deg",
            "path.plane": None if self._hidden == 2 else _plane_name(self._seen),
        }

    def _point(self, _: Floats, place: Floats) -> Changes:
        if self._kind != "points":
            return {"path.kind": "points", "path.points": [self._at(place)]}
        return self._appended("path.points", place)

    def _receiver(self, _: Floats, place: Floats) -> Changes:
        return self._appended("receivers", place)

    def _appended(self, key: str, place: Floats) -> Changes:
        count = self._seen.count(key)
        last = self._seen.lengths(f"{key}[{count}]", 3) if count else None
        return {f"{key}[{count + 1}]": self._seen.placed(place, self._usual if last is None else last)}

    def _search(self, first: Floats, last: Floats) -> Changes:
        if np.any(first == last):
            return {}
        changes, key = self._spans("analysis.search", first, last), f"analysis.search.{'xyz'[self._hidden]}"
        if value_at(self._seen.values, key) is None:
            source = self._seen.lengths("source", 3)
            sources = np.vstack([self._usual, self._stops]) if source is None else source[None]
            changes[key] = written_span(sources[:, self._hidden].min(), sources[:, self._hidden].max())
        return changes
