"""The verdict that every method gives, and the words for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from tanklab.analysis.quality.thresholds import EDGE_DISTANCE, MAX_SIGMA_OF_RANGE
from tanklab.analysis.results import Estimate
from tanklab.analysis.scene import Scene
from tanklab.analysis.search.grid import Grid
from tanklab.analysis.validation import Floats


class Flag(StrEnum):
    """Why an estimate is not reliable. Users' scripts and stored results rely on the text."""

    NO_SIGNAL = "no signal"
    CLIPPING = "clipping"
    SECONDARY_PEAK = "a rival peak"
    EDGE = "a peak on the search edge"
    MISFIT = "the model does not fit"
    IMPRECISE = "sigma is too large"
    NOT_DETECTED = "no evidence of a further source"


@dataclass(frozen=True)
class ModelFit:
    """margin: the method's test of its own model, over what passes. explained: a share of the sound.

    probability: that the peak is the source's, from a method whose sigma does not tell.
    """

    margin: float
    explained: float
    probability: float | None = None

    @property
    def holds(self) -> bool:
        return bool(self.margin >= 1)


@dataclass(frozen=True, eq=False)
class Verdict:
    """On one peak. sigma: (3,) metres, infinite where the source could be anywhere."""

    sigma: Floats
    flags: Sequence[Flag]
    fit: ModelFit

    def applied(self, found: Estimate, grid: Grid, scene: Scene) -> Estimate:
        """The estimate with this verdict. Its sigma is never more than the search region itself allows."""
        reasons = [flag.value for flag in self.flags]
        gaps = np.abs(found.position[:, None] - grid.bounds).min(axis=1)
        if Flag.NO_SIGNAL not in reasons and (gaps < EDGE_DISTANCE * grid.step).any():
            reasons.append(Flag.EDGE.value)
        sigma = np.fmin(self.sigma, _widest_sigma(found.position, grid))
        distance = np.linalg.norm(scene.receivers - found.position, axis=1).mean()
        if not reasons and np.linalg.norm(sigma) > MAX_SIGMA_OF_RANGE * distance:
            reasons.append(Flag.IMPRECISE.value)
        return replace(found, sigma=sigma, reliable=not reasons, reasons=tuple(reasons))


def _widest_sigma(position: Floats, grid: Grid) -> Floats:
    """The RMS miss if the source could as well be anywhere in the region."""
    low, high = grid.bounds.T
    return np.hypot(position - (low + high) / 2, (high - low) / 12**0.5)


def not_detected(found: Estimate, grid: Grid) -> Estimate:
    """A peak that is reported only to make up the number of sources that was asked for."""
    sigma = _widest_sigma(found.position, grid)
    return replace(found, sigma=sigma, reliable=False, reasons=(Flag.NOT_DETECTED.value,))


def with_flag(found: Estimate, flag: str) -> Estimate:
    if flag in found.reasons:
        return found
    return replace(found, reliable=False, reasons=(*found.reasons, str(flag)))


def with_note(found: Estimate, note: str) -> Estimate:
    return replace(found, notes=(*found.notes, note))


def resolution(scene: Scene, frequencies: Floats) -> float:
    """Metres: the length of the band's shortest pulse. Peaks closer than this are one source."""
    return scene.sound_speed / float(np.ptp(frequencies))


def spread_among(position: Floats, others: Floats, odds: Floats) -> Floats:
    """(3,): the RMS miss that comes from (K, 3) other peaks, each with its odds against this one."""
    return np.sqrt(odds @ (others - position) ** 2 / (1 + odds.sum()))
