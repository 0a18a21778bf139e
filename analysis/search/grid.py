"""The grid on which an objective is mapped."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.progress import Progress
from tanklab.analysis.propagation.three_ray import delay_gradients
from tanklab.analysis.scene import Scene
from tanklab.analysis.search.refine import Objective
from tanklab.analysis.validation import Floats, checked_bounds

MAX_POINTS = 100_000_000
_MAX_MAP_POINTS, _MAX_SECONDS = 60_000_000, 600.0  # for a whole map, on one core
PIECE = 1 << 18
_PHASE_PER_STEP = 0.55  # RMS radians between neighbours: half a step off a peak costs about 7% on each axis
_MIN_STEPS = 8
_MIN_POINTS_FOR_TWO_PASSES = 20_000
_SHARE_KEPT = 0.04


class Grid:
    """Evenly spaced points that include the bounds' ends, at most ``step`` metres apart.

    ``step`` is one number or one for each axis. An axis whose bounds are equal has one point.
    """

    def __init__(self, bounds: ArrayLike, step: ArrayLike, *, max_points: int = MAX_POINTS) -> None:
        self.bounds = checked_bounds(bounds)
        wanted = _checked_step(step)
        extent = self.bounds[:, 1] - self.bounds[:, 0]
        counts = _counts(extent, wanted)
        if prod(counts) > max_points:
            raise AnalysisError(_too_large(extent, wanted, max_points))
        x, y, z = (np.linspace(low, high, int(n)) for (low, high), n in zip(self.bounds, counts, strict=True))
        self.axes = (x, y, z)
        self.shape = (len(x), len(y), len(z))
        self.size = prod(self.shape)
        self.step: Floats = extent / np.maximum(np.array(self.shape) - 1, 1)

    def points(self, start: int = 0, stop: int | None = None) -> Floats:
        """(P, 3): the points from ``start`` to ``stop``, with z running fastest."""
        stop = self.size if stop is None else min(stop, self.size)
        return self.points_at(np.arange(start, stop))

    def around(self, position: Floats, distance: float, step: float) -> "Grid":
        """A grid that reaches ``distance`` metres each way from a (3,) position, within this one's bounds."""
        near = position[:, None] + distance * np.array([-1, 1])
        return Grid(near.clip(self.bounds[:, :1], self.bounds[:, 1:]), step)

    def part(self, spans: Sequence[range]) -> "Grid":
        """The points with these indices on each axis."""
        bounds = [axis[[span[0], span[-1]]] for axis, span in zip(self.axes, spans, strict=True)]
        steps = np.where(self.step > 0, self.step * [span.step for span in spans], 1.0)
        return Grid(bounds, steps * (1 + 1e-7))  # so that rounding adds no point

    def points_at(self, places: NDArray[np.intp]) -> Floats:
        """(P, 3): the points at these places in the flattened grid."""
        indices = np.unravel_index(places, self.shape)
        return np.stack([axis[i] for axis, i in zip(self.axes, indices, strict=True)], axis=1)

    def pieces(self, size: int = PIECE) -> Iterator[tuple[slice, Floats]]:
        """Each piece's place in the flattened grid, and its points."""
        for start in range(0, self.size, size):
            yield slice(start, min(start + size, self.size)), self.points(start, start + size)

    def evaluate(self, objective: Objective, progress: Progress | None = None) -> Floats:
        """(nx, ny, nz) scores."""
        scores = np.empty(self.size)
        # Slow objectives need small pieces for their progress to show.
        size = PIECE if progress is None else int(np.clip(self.size // 16, 4096, PIECE))
        for place, points in self.pieces(size):
            scores[place] = objective(points)
            if progress is not None:
                progress("Searching", place.stop, self.size)
        return scores.reshape(self.shape)

    def evaluate_near_peaks(self, objective: Objective, progress: Progress | None = None) -> Floats:
        """Coarse to fine: every other point, then all round the best of those. The rest score -inf."""
        if self.size < _MIN_POINTS_FOR_TWO_PASSES:
            return self.evaluate(objective, progress)
        coarse = Grid(self.bounds, np.where(self.step > 0, 2 * self.step, 1.0), max_points=self.size)
        best = highest(coarse.evaluate(objective, progress).reshape(-1), int(coarse.size * _SHARE_KEPT))
        cells = np.round(
            (coarse.points_at(best) - self.bounds[:, 0]) / np.where(self.step > 0, self.step, 1.0)
        )
        wanted = np.zeros(self.size, bool)
        for offset in self.neighbourhood():
            wanted[np.ravel_multi_index(tuple((cells.astype(int) + offset).T), self.shape, mode="clip")] = (
                True
            )
        places = np.flatnonzero(wanted)
        scores = np.full(self.size, -np.inf)
        for start in range(0, len(places), PIECE):
            scores[places[start : start + PIECE]] = objective(self.points_at(places[start : start + PIECE]))
        return scores.reshape(self.shape)

    def neighbourhood(self) -> NDArray[np.intp]:
        """Offsets to a cell itself and to all that touch it."""
        return np.array(list(product(*((-1, 0, 1) if n > 1 else (0,) for n in self.shape))))


def grid_step(frequencies: Floats, scene: Scene, bounds: Floats, *, coherent: bool = False) -> Floats:
    """(3,) metres: steps at which no peak can hide between grid points.

    A peak is as wide as the move that shifts the rays' delays against each other by 1 / bandwidth.
    Methods that rely on the carrier's phase are ``coherent``: for them the frequency itself counts.
    """
    spread = np.sqrt(np.mean(frequencies**2)) if coherent else np.std(frequencies)
    probes = np.array(list(product(*(np.unique(np.linspace(low, high, 5)) for low, high in bounds))))
    gradients = delay_gradients(scene, probes).reshape(len(probes), -1, 3)
    phase_per_metre = 2 * np.pi * spread * gradients.std(axis=1).max(axis=0)
    extent = bounds[:, 1] - bounds[:, 0]
    coarsest = np.where(extent > 0, extent / _MIN_STEPS, np.inf)
    step = np.minimum(_PHASE_PER_STEP / np.maximum(phase_per_metre, 1e-30), coarsest)
    return np.where(extent > 0, step, step.min())


def points_allowed(seconds_per_point: float) -> int:
    """A round number of points that can be searched within minutes."""
    return int(float(f"{min(_MAX_MAP_POINTS, _MAX_SECONDS / seconds_per_point):.1g}"))


def highest(values: NDArray[np.floating], count: int, above: float = -np.inf) -> NDArray[np.intp]:
    """Indices of up to ``count`` highest values, best first, without an index array as large as the map."""
    best = np.empty(0, np.intp)
    for start in range(0, len(values), 4 * PIECE):
        piece = values[start : start + 4 * PIECE]
        wanted = piece > above
        if np.count_nonzero(wanted) > 4 * count > 0:  # values are far quicker to partition than indices
            wanted = piece >= np.partition(piece[wanted], -count)[-count]
        best = np.concatenate([best, start + np.flatnonzero(wanted)])
        if len(best) > count:
            best = np.sort(best[np.argpartition(-values[best], count)[:count]])
    return best[np.argsort(-values[best], kind="stable")]


def _checked_step(step: ArrayLike) -> Floats:
    try:
        steps = np.broadcast_to(np.asarray(step, float), 3)
    except (TypeError, ValueError):
        steps = np.zeros(3)
    if not np.all(np.isfinite(steps) & (steps > 0)):
        raise AnalysisError(f"step must be one or three lengths in metres, above zero; got {step!r}.")
    return steps


def _counts(extent: Floats, step: Floats) -> list[float]:
    return np.where(extent > 0, np.maximum(np.ceil(extent / step - 1e-9), 1) + 1, 1).tolist()


def _too_large(extent: Floats, step: Floats, max_points: int) -> str:
    searched = extent > 0
    size = prod(_counts(extent, step))
    excess = 1.0
    while prod(_counts(extent / excess, step)) > max(max_points, 8):
        excess *= 1.02
    even = float(step[searched].min())
    while prod(_counts(extent, np.full(3, even / 1.01))) > max(max_points, 8):
        even *= 1.02
    region = " x ".join(f"{length / (excess * 1.01):.3g}" for length in extent[searched])
    return (
        f"The search is too large: {size:.3g} points, and the limit is {max_points:,}. Search a region of "
        f"at most {region} m, or use a step of at least {even:.3g} m (with a narrower band, so that the "
        "peak is not missed)."
    )
