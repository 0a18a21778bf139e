"""How much of each estimate's variance is scatter, which smoothing can remove.

A sigma also allows for errors of the scene, which neighbours share, and for a wrong cycle, which is rare.
Taken for scatter, those would let the smoother round off the corners of a path.
"""

import numpy as np
from scipy.special import chdtri

from tanklab.analysis.validation import Floats

SCATTER_QUANTILE = 0.3
"""Of the distances between neighbouring estimates. Empirical: a raster's corners and steps lie above it."""
MIN_SCATTER = 1e-3
"""Share of a variance that is taken for scatter, however well the estimates agree. A design choice."""

_POWERS = (1.0, 0.5, 0.0)  # of the stated variance, to which the scatter may be proportional
_FREEDOM = 2.0  # of Student's t: corners are far out in the tail


def scatter_variances(times: Floats, positions: Floats, stated: Floats) -> Floats:
    """(N, axes), from those of the positions and their ``stated`` variances, which are never exceeded.

    Motion only adds to an estimate's distance from the one before, and from the line between its neighbours.
    So either bounds the scatter, and the tighter bound is taken.
    """
    if len(times) < 3:
        return stated
    late = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    step = np.tile([-1.0, 1.0], (len(times) - 1, 1))
    bend = np.column_stack([late - 1, np.ones(len(late)), -late])
    fits = [_fitted(weights, positions, stated) for weights in (step, bend)]
    return min(fits, key=lambda variances: np.log(variances).sum()).clip(MIN_SCATTER * stated, stated)


def _fitted(weights: Floats, positions: Floats, stated: Floats) -> Floats:
    """The variances that best explain the sums of K neighbours with (N - K + 1, K) weights."""
    axes, rows = positions.shape[1], np.arange(len(weights))[:, None] + np.arange(weights.shape[1])
    differences, typical = np.einsum("nk,nka->na", weights, positions[rows]), np.median(stated, axis=0)
    fits = []
    for power in _POWERS:
        shape = typical * (stated / typical) ** power
        expected = np.einsum("nk,nka->na", weights**2, shape[rows])
        squares = (differences**2 / expected).sum(axis=1)
        scale = max(np.quantile(squares, SCATTER_QUANTILE) / chdtri(axes, 1 - SCATTER_QUANTILE), MIN_SCATTER)
        cost = np.log(scale * expected).sum() + (_FREEDOM + axes) * np.log1p(squares / scale / _FREEDOM).sum()
        fits.append((cost, scale * shape))
    return min(fits, key=lambda fit: fit[0])[1]
