"""Finding the highest peaks of any objective: a grid first, then local refinement."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanklab.analysis.progress import Progress
from tanklab.analysis.search.grid import PIECE, Grid, highest
from tanklab.analysis.search.refine import Objective, refine
from tanklab.analysis.validation import Floats

TIE = 1e-5
"""Relative difference within which two peaks are equally high: single precision cannot rank them."""


@dataclass(frozen=True, eq=False)
class Peaks:
    """Refined, separate peaks, best first: (K, 3) positions and (K,) scores; and the map they came from."""

    positions: Floats
    scores: Floats
    grid: Grid
    grid_scores: NDArray[np.floating]

    @classmethod
    def ranked(
        cls,
        refined: tuple[Floats, Floats],
        grid: Grid,
        grid_scores: NDArray[np.floating],
        *separations: ArrayLike,
    ) -> Self:
        """From what ``refine`` returns. Of peaks that are not ``distinct``, only the highest stays."""
        positions, scores = refined
        order = np.argsort(-scores, kind="stable")
        if len(order) > 1:
            for distance in separations:
                order = order[distinct(positions[order], distance)]
            order = order[ranking(positions[order], scores[order])]
        return cls(positions[order], scores[order], grid, grid_scores)


def search_grid(
    objective: Objective,
    grid: Grid,
    *,
    starts: int = 8,
    separation: ArrayLike = 0.0,
    whole_map: bool = True,
    progress: Progress | None = None,
) -> Peaks:
    """Map the objective on the grid, refine its ``starts`` highest peaks, and keep the ``distinct`` ones.

    If the ``whole_map`` is not wanted, a large grid is worked from coarse to fine.
    """
    grid_scores = (grid.evaluate if whole_map else grid.evaluate_near_peaks)(objective, progress)
    refined = refine(objective, find_peaks(grid, grid_scores, starts), grid.bounds, grid.step)
    return Peaks.ranked(refined, grid, grid_scores, grid.step / 2, separation)


def find_peaks(grid: Grid, scores: NDArray[np.floating], count: int, above: float = -np.inf) -> Floats:
    """(K, 3): the grid's highest local maxima, best first; K is at most ``count``."""
    flat = scores.reshape(-1)
    tried = 8 * count
    while True:
        best = highest(flat, tried, above)
        exhausted = len(best) < tried
        beside = _beside(grid, best)
        ridge = flat[best] >= flat[beside].max(axis=(0, 1))  # few pass, so the diagonals cost little
        best = best[ridge]
        x, y, z = beside[..., ridge] - best
        best = best[flat[best] >= flat[best + x[:, None, None] + y[:, None] + z].max(axis=(0, 1, 2))]
        if len(best) >= count or tried >= min(len(flat), PIECE) or exhausted:
            return grid.bounds[:, 0] + np.transpose(np.unravel_index(best[:count], grid.shape)) * grid.step
        tried *= 8


def interpolated(grid: Grid, scores: NDArray[np.floating], peaks: Floats) -> Floats:
    """The grid's (K, 3) local maxima, each moved to the top of a parabola on every axis."""
    cells = np.rint((peaks - grid.bounds[:, 0]) / np.where(grid.step > 0, grid.step, 1.0)).astype(np.intp)
    places = _beside(grid, np.ravel_multi_index(tuple(cells.T), grid.shape))
    before, top, after = scores.reshape(-1)[places].transpose(1, 2, 0)
    inner = (cells > 0) & (cells + 1 < grid.shape)
    return peaks + inner * grid.step * (after - before) / (2 * (2 * top - before - after) + 1e-30)


def _beside(grid: Grid, places: NDArray[np.intp]) -> NDArray[np.intp]:
    """(3, 3, K): on each axis, the places before, at and after these; at the grid's edge, the same again."""
    sizes = np.array(grid.shape)[:, None, None]
    strides = np.array([grid.shape[1] * grid.shape[2], grid.shape[2], 1])[:, None, None]
    cells = np.array(np.unravel_index(places, grid.shape))[:, None]
    return places + strides * (
        np.minimum(np.maximum(cells + np.arange(-1, 2)[:, None], 0), sizes - 1) - cells
    )


def distinct(positions: Floats, distance: ArrayLike) -> list[int]:
    """Indices of the positions that are not near an earlier one: within a radius, or a distance an axis."""
    kept: list[int] = []
    free = np.ones(len(positions), bool)
    for index, position in enumerate(positions):
        if free[index]:
            kept.append(index)
            if index + 1 == len(positions):
                break
            gaps = np.abs(positions - position)
            near = (
                (gaps <= distance).all(axis=1) if np.ndim(distance) else np.hypot.reduce(gaps, 1) <= distance
            )
            free &= ~near
    return kept


def ranking(positions: Floats, scores: Floats) -> NDArray[np.intp]:
    """Indices, best first. Mirror images tie, so the lowest on the axis where they differ most goes first."""
    order = np.argsort(-scores, kind="stable")
    if len(tied := order[: count_tied(scores)]) == 1:
        return order
    axis = first_highest(np.ptp(positions[tied], axis=0), tolerance=0.01)
    tied[:] = tied[np.argsort(positions[tied, axis], kind="stable")]
    return order


def count_tied(scores: Floats) -> int:
    """How many are as high as the highest, but for rounding."""
    return max(1, int(np.count_nonzero(scores >= scores.max() - TIE * abs(scores.max()))))


def first_highest(values: Floats, tolerance: float = 1e-9) -> int:
    """As argmax, but rounding does not choose among values that are equal to a relative ``tolerance``."""
    return int(np.argmax(values >= values.max() - tolerance * abs(values.max())))
