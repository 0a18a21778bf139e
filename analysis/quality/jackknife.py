"""How far a peak moves when part of the data is left out: a jackknife, which needs no model of the errors."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.search.refine import stencil
from tanklab.analysis.validation import Floats

Partial = Callable[[Floats], tuple[Floats, Sequence[Floats]]]
"""(S, 3) points -> their (S,) scores, and for each way of dividing the data into G parts, (G, S) scores
with one part left out."""


def leaving_out(count: int, min_groups: int, max_groups: int) -> list[NDArray[np.bool_]]:
    """(count,) masks that each leave out one group of receivers; none if there would be too few groups."""
    groups = min(count, max_groups)
    return [np.arange(count) % groups != group for group in range(groups)] if groups >= min_groups else []


def jackknife_sigma(values: Floats) -> Floats:
    """(G, ...) values, each found with one of G parts left out -> (...) standard deviations."""
    count = max(len(values), 1)
    return np.sqrt(((values - values.sum(axis=0) / count) ** 2).sum(axis=0) * (1 - 1 / count))


def peak_jackknife(partial: Partial, position: Floats, widths: Floats) -> Floats:
    """(3,) standard deviations of a peak, by whichever division shows the most; infinite if it is no peak.

    widths: (3,) metres well within the peak, and zero for a known coordinate.
    """
    free = np.flatnonzero(widths)
    sigma = np.zeros(3)
    if not len(free):
        return sigma
    offsets, to_slope, to_curvature = _quadratic_fit(len(free))
    points = position[None].repeat(len(offsets), axis=0)
    points[:, free] += offsets * widths[free]
    whole, divisions = partial(points)
    surfaces = np.array([whole, *(scores.sum(axis=0) / len(scores) for scores in divisions)])
    curvatures, directions = np.linalg.eigh((surfaces @ to_curvature.T).reshape(-1, len(free), len(free)))
    if curvatures[0, -1] >= 0:
        return np.where(widths > 0, np.inf, 0.0)
    for scores, bends, axes in zip(divisions, curvatures[1:], directions[1:], strict=True):
        moves = scores @ to_slope.T @ (axes / np.where(bends == 0, np.inf, bends)) @ axes.T
        sigma[free] = np.maximum(sigma[free], jackknife_sigma(moves) * widths[free])
    return sigma


@cache
def _quadratic_fit(dimensions: int) -> tuple[Floats, Floats, Floats]:
    """(S, d) offsets, and the least squares that make their scores a slope and a flattened curvature."""
    offsets = stencil(dimensions)[0]
    products = (offsets[:, :, None] * offsets[:, None]).reshape(len(offsets), -1) / 2
    fit = np.linalg.pinv(np.column_stack([np.ones(len(offsets)), offsets, products]))
    return offsets, fit[1 : 1 + dimensions], fit[1 + dimensions :]
