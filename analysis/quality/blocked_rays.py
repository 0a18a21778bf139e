"""Which of the three rays were blocked, as far as their fitted strengths can tell."""

from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.propagation.image_sources import modelled_arrivals
from tanklab.analysis.propagation.three_ray import ray_delays
from tanklab.analysis.ray_fit import RayFit
from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Floats

# Empirical, in the simulated tank with and without its cylinder. An open ray that arrives alone stays over
# 0.5, and a blocked one is mostly under 0.3.
MAX_BLOCKED, MIN_OPEN = 0.35, 0.6
_ALONE = 1.5  # times 1 / bandwidth: an echo that is nearer strengthens a ray or cancels it


class RayState(StrEnum):
    OPEN = "open"
    BLOCKED = "blocked"
    UNSURE = "unsure"
    MIXED = "mixed with an echo"
    UNHEARD = "past the gate"


def ray_states(fit: RayFit, scene: Scene, position: Floats, heard: NDArray[np.bool_]) -> list[list[RayState]]:
    """For each receiver, of the direct, surface and bottom ray. heard: (L, 3), whether it is in the gate."""
    apart = np.abs(ray_delays(scene, position)[:, :, None] - modelled_arrivals(scene, position, 3)[:, None])
    # The nearest arrival to a ray is itself.
    mixed = (np.sort(apart, axis=2)[:, :, 1] * (fit.band[1] - fit.band[0]) < _ALONE) | np.isnan(fit.strengths)
    cases = [~heard, mixed, fit.strengths < MAX_BLOCKED, fit.strengths >= MIN_OPEN]
    names = [RayState.UNHEARD, RayState.MIXED, RayState.BLOCKED, RayState.OPEN]
    return [[RayState(name) for name in row] for row in np.select(cases, names, RayState.UNSURE)]
