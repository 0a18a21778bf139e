"""A bench on the plan: the tank, the tool's reach, the keep-outs and the park position."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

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
    rectangle,
    written,
    written_span,
)
from tanklab.gui.forms.bench_fields import BENCH
from tanklab.gui.forms.keys import value_at

TOOLS = ("Box", "Cylinder")
_FROM_ABOVE = [0, 1]


def bench_drawing(values: Mapping[str, Any], axes: Axes) -> Drawing:
    seen = Projection(values, axes)
    x, y, depth = seen.lengths("tank.x", 2), seen.lengths("tank.y", 2), seen.length("tank.depth")
    if x is None or y is None:
        return Drawing()
    water = np.array([x, y, (0, depth or 0)])
    shapes = [Shape("tank", "", rectangle(water[seen.axes]))]
    tool = Projection({key: BENCH.value(f"tool.{key}", values) for key in ("radius", "clearance")}, axes)
    radius, clearance = tool.length("radius"), tool.length("clearance")
    if radius is not None and clearance is not None:
        reach = water + (radius + clearance) * np.array([1, -1])
        reach[2, 0] = radius
        shapes.append(Shape("reach", "", rectangle(reach[seen.axes])))
    for place in range(1, seen.count("keep_out") + 1):
        shapes += _keep_out(seen, f"keep_out[{place}]", depth or 0.0)
    if value_at(values, "stage.park") is None:
        middle = [written(x.mean()), written(y.mean()), written(0)]
        seen = Projection({**values, "stage": {"park": middle}}, axes)
    shapes += seen.marker("stage.park", "park", "park")
    return Drawing(shapes, _tools(seen) if seen.axes == _FROM_ABOVE else {})


def _keep_out(seen: Projection, key: str, floor: float) -> list[Shape]:
    label, removal = str(value_at(seen.values, f"{key}.name") or ""), {key: None}
    centre, radius = seen.lengths(f"{key}.center", 2), seen.length(f"{key}.radius")
    if seen.axes != _FROM_ABOVE:
        axis = seen.axes[0]
        across = seen.span(f"{key}.{'xy'[axis]}")
        if centre is not None and radius is not None:
            across = centre[axis] + np.array([-radius, radius])
        if across is None:
            return []
        top = seen.length(f"{key}.top") or 0.0
        # At the surface or above, it is never passed over.
        lid = Handle(
            np.array([across.mean(), top]), lambda at: {f"{key}.top": written(at[1]) if at[1] > 0 else None}
        )
        return [Shape("keep-out", label, rectangle([across, (top, floor)]), None, [lid], True, removal)]
    if centre is None or radius is None:
        return seen.box([f"{key}.x", f"{key}.y"], "keep-out", label, solid=True, removal=removal)

    def resized(place: Floats) -> Changes:
        new = abs(place[0] - centre[0])
        return {f"{key}.radius": written(new)} if new else {}

    body = Handle(centre, partial(seen.moved, f"{key}.center"))
    rim = Handle(centre + np.array([radius, 0]), resized)
    return [Shape("keep-out", label, circle(centre, radius), body, [rim], True, removal)]


def _tools(seen: Projection) -> dict[str, Tool]:
    number = seen.count("keep_out") + 1
    key = f"keep_out[{number}]"

    def box(first: Floats, last: Floats) -> Changes:
        x, y = (written_span(*ends) for ends in zip(first, last, strict=True))
        return {key: {"name": f"box {number}", "x": x, "y": y}} if np.all(first != last) else {}

    def cylinder(first: Floats, last: Floats) -> Changes:
        radius = round(float(np.linalg.norm(last - first)), 1)
        table = {"name": f"cylinder {number}", "center": list(map(written, first)), "radius": written(radius)}
        return {key: table} if radius else {}

    return {
        "Box": Tool("Drag from corner to corner of a keep-out.", box),
        "Cylinder": Tool("Drag from the centre of a keep-out to its rim.", cylinder),
    }
