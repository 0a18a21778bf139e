"""What stands on the plan, and what dragging it writes into the file. Lengths are in mm.

Shapes come from the file's own values, one key at a time, so that a mistake elsewhere hides nothing.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tanklab.errors import InputError
from tanklab.gui.forms.keys import value_at
from tanklab.quantities import parse_quantity

Floats = NDArray[np.float64]
Changes = dict[str, Any]  # by key, as the file would hold them
Axes = tuple[int, int]  # which of x, y and depth run across and up or down
_FAR = 1e7  # mm; nothing beyond is drawn


class Handle(NamedTuple):
    at: Floats  # (2,)
    move: Callable[[Floats], Changes]


@dataclass(frozen=True, eq=False)
class Shape:
    """``role`` chooses its look. ``outline`` is (K, 2); one point makes a marker.

    ``body`` moves all of it, and is grabbed by the outline, or anywhere within a ``solid`` one.
    """

    role: str
    label: str
    outline: Floats
    body: Handle | None = None
    handles: Sequence[Handle] = ()
    solid: bool = False
    removal: Changes = field(default_factory=dict)
    number: int = 0  # of a receiver, from 0
    faulty: bool = False


class Tool(NamedTuple):
    """``draw`` gets where the button went down and where the pointer is. A ``repeated`` tool stays chosen."""

    hint: str
    draw: Callable[[Floats, Floats], Changes]
    repeated: bool = False


@dataclass(frozen=True, eq=False)
class Drawing:
    """``stops`` (P, 2) are joined in order; ``refused`` (P,) marks those at which the tool may not be."""

    shapes: Sequence[Shape] = ()
    tools: Mapping[str, Tool] = field(default_factory=dict)
    stops: Floats = field(default_factory=lambda: np.empty((0, 2)))
    refused: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, bool))


def written(millimetres: float) -> str:
    return f"{round(float(millimetres), 4) + 0.0:.10g} mm"


def written_span(low: float, high: float) -> Any:
    return written(low) if low == high else [written(min(low, high)), written(max(low, high))]


def rectangle(limits: Any) -> Floats:
    """The closed outline of (2, 2) limits."""
    (left, right), (low, high) = limits
    return np.array([(left, low), (right, low), (right, high), (left, high), (left, low)], float)


def circle(centre: Floats, radius: float) -> Floats:
    angles = np.linspace(0, 2 * np.pi, 73)
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])


class Projection:
    """A file's ``values``, seen along one axis. Whatever cannot be read is None."""

    def __init__(self, values: Mapping[str, Any], axes: Axes) -> None:
        self.values, self.axes = values, list(axes)

    def lengths(self, key: str, count: int) -> Floats | None:
        given = value_at(self.values, key)
        items = given if isinstance(given, list) else [given]
        try:
            found = np.array([round(1e3 * parse_quantity(item, "m"), 9) for item in items])
        except InputError:
            return None
        return found if len(found) == count and np.all(np.abs(found) < _FAR) else None

    def length(self, key: str) -> float | None:
        found = self.lengths(key, 1)
        return None if found is None else float(found[0])

    def span(self, key: str) -> Floats | None:
        """(2,): low and high, which are equal for one number."""
        one = self.length(key)
        return self.lengths(key, 2) if one is None else np.array([one, one])

    def count(self, key: str) -> int:
        items = value_at(self.values, key)
        return len(items) if isinstance(items, list) else 0

    def placed(self, place: Floats, others: Floats) -> list[str]:
        """A position at ``place`` on the plan, whose third coordinate is that of ``others`` (3,)."""
        position = np.array(others, float)
        position[self.axes] = place
        return list(map(written, position))

    def moved(self, key: str, place: Floats) -> Changes:
        """The position at ``key``. Coordinates that stay keep their spelling."""
        items = list(value_at(self.values, key))
        old = self.lengths(key, len(items))
        for axis, new in zip(self.axes, place, strict=True):
            if axis < len(items) and old is not None and written(old[axis]) != written(new):
                items[axis] = written(new)
        return {key: items}

    def handle(self, key: str) -> Handle | None:
        position = self.lengths(key, 3)
        return None if position is None else Handle(position[self.axes], partial(self.moved, key))

    def marker(self, key: str, role: str, label: str, **more: Any) -> list[Shape]:
        handle = self.handle(key)
        return [Shape(role, label, handle.at[None], handle, **more)] if handle else []

    def box(self, keys: Sequence[str], role: str, label: str, **more: Any) -> list[Shape]:
        """``keys`` are those of its spans in x, y and depth. It has handles at its corners and sides."""
        shown = [keys[axis] for axis in self.axes]
        spans = [span for key in shown if (span := self.span(key)) is not None]
        if len(spans) < 2:
            return []
        limits = np.array(spans)

        def changed(new: Floats) -> Changes:
            return {
                key: value_at(self.values, key) if np.array_equal(old, span) else written_span(*span)
                for key, old, span in zip(shown, limits, new, strict=True)
            }

        def resized(ends: tuple[int | None, ...], place: Floats) -> Changes:
            new = limits.copy()
            for axis, end in enumerate(ends):
                if end is not None:
                    new[axis, end] = place[axis]
                    if new[axis, 0] == new[axis, 1]:  # a range must not turn into one number
                        return {}
            return changed(new)

        choices = [(None,) if low == high else (0, 1, None) for low, high in limits]
        handles = []
        for ends in [(first, second) for first in choices[0] for second in choices[1]][:-1]:
            at = [span.mean() if end is None else span[end] for span, end in zip(limits, ends, strict=True)]
            handles.append(Handle(np.array(at), partial(resized, ends)))
        body = Handle(limits[:, 0], lambda place: changed(limits + (place - limits[:, 0])[:, None]))
        return [Shape(role, label, rectangle(limits), body, handles, **more)]
