"""From a map to its refined peaks, with little work spent on those that cannot matter."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanklab.analysis.search.grid import Grid
from tanklab.analysis.search.peaks import Peaks, find_peaks, interpolated
from tanklab.analysis.search.polish import polish
from tanklab.analysis.search.refine import Objective

MINOR_HEIGHT = 0.5
"""Share of the best peak's height over the map's median. Derived: in the verdict, a lower peak lies ten
deviations behind or is below what chance gives, so its exact top changes nothing."""
NEAR_TOP = 0.85
"""Share of a peak's height that is seen where a fine map puts it. Empirical: a little under the least."""

STEP = 1 / 8  # wavelengths, for refining
_RIVAL = 0.95  # share of the best score: a lower peak will not be the estimate, and needs no exact place
_POINTS_PER_CANDIDATE = 500
_MAX_CANDIDATES = 2000
_MEDIAN_OF = 500  # points


def refined_peaks(
    objective: Objective,
    grid: Grid,
    scores: NDArray[np.floating],
    wavelength: float,
    starts: int,
    *,
    known: ArrayLike,
    fewest: int,
    lone: bool,
) -> Peaks:
    """The best ``starts`` of the map's peaks, of which at least the ``fewest`` are scored, and (K, 3) others.

    lone: only the best peak is a source, and the map is of this objective. Minor peaks then stay as they are.
    """
    many = max(min(max(grid.size // _POINTS_PER_CANDIDATE, 4 * starts), _MAX_CANDIDATES), fewest)
    floor, given = median_of(scores), np.asarray(known, float).reshape(-1, 3)
    # The share of a peak's height that is left in the middle of a cell, if rays come from all sides.
    sampled = float(np.exp(-((np.pi / wavelength) ** 2) * (grid.step @ grid.step) / 3))
    least = minor_below(floor, float(scores.max()), sampled) if lone else -np.inf
    mapped = find_peaks(grid, scores, many, np.nextafter(np.float32(least), np.float32(-np.inf)))
    if lone and len(given):  # the map's peak in the same cell would climb to the same top
        mapped = mapped[(abs(mapped[:, None] - given) > grid.step / 2 + 1e-12).any(axis=2).all(axis=1)]
    positions = np.concatenate([given, interpolated(grid, scores, mapped)])
    if len(positions) > starts:
        positions = positions[np.argsort(-objective(np.concatenate([given, mapped])), kind="stable")[:starts]]
    heights, major, step = np.zeros(len(positions)), np.ones(len(positions), bool), STEP * wavelength
    if lone and len(positions) > 1:
        heights = objective(positions)
        major = heights >= minor_below(floor, heights.max(), min(NEAR_TOP, sampled**0.5))
    positions[major], heights[major] = polish(
        objective, positions[major], grid.bounds, step, _RIVAL if lone else 0.0
    )
    return Peaks.ranked((positions, heights), grid, scores, step)


def minor_below(floor: float, best: float, seen: float = 1.0) -> float:
    """The score below which a peak is minor, if it may show only the share ``seen`` of its height."""
    return float(min(floor + MINOR_HEIGHT * seen * (best - floor), best))


def median_of(scores: NDArray[np.floating]) -> float:
    """Of a sample of a map: what a place without a source scores."""
    sample = scores.reshape(-1)[:: scores.size // _MEDIAN_OF + 1].copy()
    sample.partition(len(sample) // 2)
    return float(sample[len(sample) // 2])
