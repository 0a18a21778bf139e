"""Searching only near where a track expects its source, and deciding whether that was enough.

A small search sees no distant rival. So its peak stands only if it explains about as much of the sound as
the source did when the whole region was searched, and had none: docs/theory/tracking.md.
"""

from dataclasses import dataclass

import numpy as np

from tanklab.analysis.results import Estimate, Located
from tanklab.analysis.validation import Floats

GATE_SIGMAS = 4.0
"""Of the prediction, on each axis, within which the source is looked for. A design choice."""
GATE_PULSES = 1 / 3
"""Pulse lengths that are added for the estimate's own error. The search reaches a whole one."""
MIN_SHARE_OF_EXPLAINED = 0.85
"""Of what the whole search explained. Derived: a rival within 15% of a peak makes it unreliable."""
MAX_SHARE_OF_REGION = 0.2
"""From which a search near a prediction saves too little to be worth a try. A design choice."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """position and sigma: (3,) metres. earlier: what the same ``Locator`` last found of this source."""

    position: Floats
    sigma: Floats
    earlier: Located

    @property
    def drifting(self) -> bool:
        """Whether the water then differed from the scene's."""
        drift = self.earlier.estimates[0].drift
        return drift is not None and bool(drift.sound_speed or drift.level)

    def region(self, whole: Floats, pulse: float) -> Floats | None:
        """(3, 2) metres within the ``whole`` region; None if it is no use. pulse: its length in metres."""
        reach = GATE_SIGMAS * self.sigma + pulse
        region = (self.position[:, None] + np.outer(reach, [-1, 1])).clip(whole[:, :1], whole[:, 1:])
        searched = whole[:, 1] > whole[:, 0]
        share = np.prod(np.ptp(region[searched], axis=1) / np.ptp(whole[searched], axis=1))
        vouched = self.earlier.estimates[0].reliable and self.earlier.explained is not None
        return region if vouched and 0 < share <= MAX_SHARE_OF_REGION else None

    def confirmed_by(self, found: Estimate, explained: float, pulse: float) -> bool:
        """Whether a peak in ``region``, which explains this share of the sound, needs no wider search."""
        assert self.earlier.explained is not None
        close = np.all(
            np.abs(found.position - self.position) <= GATE_SIGMAS * self.sigma + GATE_PULSES * pulse
        )
        return bool(found.reliable and close and explained >= MIN_SHARE_OF_EXPLAINED * self.earlier.explained)
