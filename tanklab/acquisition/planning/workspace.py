"""Where the tool may be, and which straight moves are clear."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanklab.config.bench import Bench, KeepOut
from tanklab.errors import InputError
from tanklab.formatting import millimetres

Points = NDArray[np.float64]
_SLACK = 1e-9  # so that a point exactly on a limit is allowed


class Workspace:
    """The bench's limits, with ``fixed`` transducers (name -> position) standing in the tank."""

    def __init__(self, bench: Bench, fixed: Mapping[str, Sequence[float]] | None = None) -> None:
        self.bench = bench
        self.obstacles = [(f"the keep-out {item.name!r}", item) for item in bench.keep_out]
        for name, (x, y, _) in (fixed or {}).items():
            self.obstacles.append((name, KeepOut(center=(x, y), radius=bench.tool.radius)))

    def limits(self) -> Points:
        """(3, 2): the box that keeps the tool's centre off the walls and the floor."""
        tank, margin = self.bench.tank, self.bench.tool.margin
        box = np.array([tank.x, tank.y, (-np.inf, tank.depth)])
        return box + np.array([margin, -margin])

    def out_of_bounds(self, points: ArrayLike) -> tuple[int, str] | None:
        """The first of ``points`` (P, 3) that the tank or the carriage does not allow, and why."""
        points = np.reshape(points, (-1, 3))
        limits = self.limits()
        if len(outside := np.argwhere(~_within(points, limits))):
            index, axis = outside[0]
            low, high = 1e3 * limits[axis]
            allowed = (
                f"depth must be at most {high:g}"
                if axis == 2
                else f"{'xy'[axis]} must be {low:g} to {high:g}"
            )
            return int(index), (
                f"is outside the tank or too near its {'floor' if axis == 2 else 'wall'}: with the tool's "
                f"radius and clearance, {allowed} mm (bare numbers are metres)"
            )
        if not self.bench.has_stage:
            return None
        stage = self.bench.stage
        carriage = np.array(stage.origin_mm) + np.array(stage.directions) * 1e3 * points
        if len(outside := np.argwhere(~_within(carriage, np.array(stage.travel_mm)))):
            index, axis = outside[0]
            low, high = stage.travel_mm[axis]
            return int(index), (
                f"is beyond the carriage's travel: {'XYZ'[axis]} would be {carriage[index, axis]:g} mm, not "
                f"{low:g} to {high:g} mm (check stage.origin_mm, or move the tank on the bed)"
            )
        return None

    def blocked_by(self, starts: ArrayLike, ends: ArrayLike) -> NDArray[np.int64]:
        """For each straight move, the place in ``obstacles`` of one that it comes too near, or -1."""
        first, last = np.broadcast_arrays(np.reshape(starts, (-1, 3)), np.reshape(ends, (-1, 3)))
        margin = self.bench.tool.margin
        blocked = np.full(len(first), -1)
        for number, (_, obstacle) in enumerate(self.obstacles):
            blocked[_distance(obstacle, first, last, margin) < margin - _SLACK] = number
        return blocked

    def refused(self, points: Points) -> NDArray[np.bool_]:
        """(P,): at which of ``points`` (P, 3) the tool would be too near a wall, the floor or an obstacle."""
        return ~_within(points, self.limits()).all(axis=1) | (self.blocked_by(points, points) >= 0)

    def obstacle_near(self, region: Points) -> str | None:
        """The name of an obstacle that the tool would come too near somewhere in a (3, 2) box."""
        (left, right), (front, back), (_, bottom) = region  # the rod makes its bottom the worst depth
        rim = np.array([(left, front), (right, front), (right, back), (left, back)])
        # An obstacle that no edge comes near is either far away or wholly inside.
        within = [item.center or np.mean([item.x, item.y], axis=1) for _, item in self.obstacles]  # type: ignore[arg-type]
        nearest = np.clip(np.reshape(within, (-1, 2)), rim[0], rim[2])
        starts, ends = (
            np.pad(np.vstack([each, nearest]), ((0, 0), (0, 1)), constant_values=bottom)
            for each in (rim, np.roll(rim, 1, axis=0))
        )
        blocker = self.blocked_by(starts, ends).max()
        return self.obstacles[blocker][0] if blocker >= 0 else None

    def check_move(self, start: Sequence[float], end: Sequence[float]) -> None:
        """Raise InputError unless the tool may go straight from ``start`` to ``end``."""
        tank = self.bench.tank
        if not _within(np.array(start[:2]), np.array([tank.x, tank.y])).all():
            raise InputError(
                f"The tool is at {millimetres(start)}, not over the tank, and a straight move could hit the "
                "rim. Jog it over the water first."
            )
        if outside := self.out_of_bounds(end):
            raise InputError(f"{millimetres(end)} {outside[1]}. Choose a position inside the limits.")
        if (blocker := self.blocked_by(start, end)[0]) >= 0:
            raise InputError(
                f"The move from {millimetres(start)} to {millimetres(end)} comes too near "
                f"{self.obstacles[blocker][0]}. Go round it in shorter moves."
            )


def _within(points: Points, limits: Points) -> NDArray[np.bool_]:
    return (points >= limits[:, 0] - _SLACK) & (points <= limits[:, 1] + _SLACK)


def _distance(obstacle: KeepOut, starts: Points, ends: Points, margin: float) -> Points:
    """Least horizontal distance over the part of each move that is not safely above the obstacle."""
    reaches = np.ones(len(starts), bool)
    if obstacle.top is not None:
        enter, leave = _stretch(starts[:, 2:], ends[:, 2:], np.array([[obstacle.top - margin + _SLACK, 1e9]]))
        reaches = enter <= leave
        enter, leave = (np.where(reaches, part, 0)[:, None] for part in (enter, leave))
        starts, ends = starts + enter * (ends - starts), starts + leave * (ends - starts)
    starts, ends = starts[:, :2], ends[:, :2]
    if obstacle.center is not None and obstacle.radius is not None:
        distance = _point_to_moves(np.array(obstacle.center), starts, ends) - obstacle.radius
    else:
        box = np.array([obstacle.x, obstacle.y])
        # Unless they cross, a segment and a box are nearest at an end or at a corner.
        gaps = [_point_to_moves(np.array([x, y]), starts, ends) for x in box[0] for y in box[1]]
        gaps += [np.linalg.norm(p - np.clip(p, box[:, 0], box[:, 1]), axis=1) for p in (starts, ends)]
        enter, leave = _stretch(starts, ends, box)
        distance = np.where(enter <= leave, 0.0, np.min(gaps, axis=0))
    return np.where(reaches, distance, np.inf)


def _point_to_moves(point: Points, starts: Points, ends: Points) -> Points:
    along = ends - starts
    share = np.sum((point - starts) * along, axis=1) / np.maximum(np.sum(along**2, axis=1), 1e-30)
    return np.linalg.norm(starts + np.clip(share, 0, 1)[:, None] * along - point, axis=1)


def _stretch(starts: Points, ends: Points, box: Points) -> tuple[Points, Points]:
    """The fractions of each move at which it enters and leaves ``box``; enter > leave if it never does."""
    along = ends - starts
    along = np.where(np.abs(along) < 1e-30, 1e-30, along)
    low, high = (box[:, 0] - starts) / along, (box[:, 1] - starts) / along
    return np.maximum(np.minimum(low, high).max(axis=1), 0), np.minimum(np.maximum(low, high).min(axis=1), 1)
