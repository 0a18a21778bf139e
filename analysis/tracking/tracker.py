"""Deciding which estimates belong to one source, as they come."""

from collections.abc import Sequence
from numbers import Real
from typing import Protocol

import numpy as np

from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.quality.flags import Flag
from tanklab.analysis.scene import Scene
from tanklab.analysis.tracking.chains import Chain, Link, Observation
from tanklab.analysis.tracking.kalman import PROCESS_NOISES
from tanklab.analysis.tracking.tracks import Track, finished_tracks
from tanklab.analysis.validation import Floats, checked_array

MIN_TRACK_SCORE = 11.5
"""Natural log of the odds from which a chain is a track. Derived: a hundred thousand to one."""
MIN_TRACK_LENGTH = 3
"""Estimates. Derived: any two lie on a line."""
MIN_CHAIN_SCORE = -3.0
"""Natural log of the odds below which a chain is given up. Empirical: a raster's steps pass."""
MAX_MISSED = 50
"""Sounds in a row without an estimate of its own, after which a track ends. A design choice."""
MAX_MISSED_BY_CHAIN = 6
"""The same for a chain that is no track yet. After a sure estimate, only sounds with a sure one count."""
RIGHT_PEAK_SIGMA = 1 / 3
"""Pulse lengths: the most by which a doubtful peak misses if it is the right one. As among echoes."""

_DOUBTS = frozenset({Flag.NO_SIGNAL, Flag.SECONDARY_PEAK, Flag.MISFIT, Flag.NOT_DETECTED})
_MAX_CHAINS = 12  # besides those of one estimate
_SMALLEST_SIGMA = 1e-6  # of the region's width


class AnyEstimate(Protocol):
    """What the tracker reads of an ``Estimate`` or a ``SourceEstimate``."""

    @property
    def position(self) -> Floats: ...

    @property
    def sigma(self) -> Floats | None: ...

    @property
    def reasons(self) -> tuple[str, ...]: ...


class Tracker:
    """Links estimates into tracks: ``add`` each sound's in turn, and read ``tracks`` at any time.

    The scene needs a band and a search region. process_noise: m/s, the RMS change of velocity in one second;
    by default the estimates decide. max_gap: seconds without an estimate after which a track ends; by
    default it ends after 50 sounds without one.
    """

    def __init__(
        self, scene: Scene, *, process_noise: float | None = None, max_gap: float | None = None
    ) -> None:
        if scene.search is None or scene.band is None:
            raise AnalysisError("Tracking needs a scene with a band and a search region. Give it both.")
        for name, value in (("process_noise", process_noise), ("max_gap", max_gap)):
            if value is not None and not (isinstance(value, Real) and 0 < value < np.inf):
                raise AnalysisError(f"{name} must be a number above zero; got {value!r}.")
        self._region = scene.search
        self._widths: Floats = np.ptp(scene.search, axis=1)
        self._right_peak = RIGHT_PEAK_SIGMA * scene.sound_speed / (scene.band[1] - scene.band[0])
        self._noises = PROCESS_NOISES if process_noise is None else np.array([float(process_noise)])
        self._max_gap = max_gap or np.inf
        self._observations: list[Observation] = []
        self._sure: list[bool] = []  # for each sound, whether any of its estimates is
        self._chains: list[Chain] = []
        self._live: list[Chain] = []
        self._ended: list[Chain] = []

    def add(self, time: float, *estimates: AnyEstimate) -> None:
        """The estimates of one sound, one for each source in it. ``time`` is in seconds, and must rise."""
        time = float(checked_array("time", time, ()))
        last = self._observations[-1] if self._observations else None
        if last is not None and time <= last.time:
            raise AnalysisError(
                f"Times must rise, and {time:g} s follows {last.time:g} s. Add one time's estimates at once."
            )
        sound, count = len(self._sure), len(self._observations)
        new = [self._observation(each, count + place, sound, time) for place, each in enumerate(estimates)]
        if not new:
            return
        self._observations += new
        self._sure.append(not all(each.doubtful for each in new))

        def lasts(chain: Chain) -> bool:
            return sound - chain.newest.sound <= MAX_MISSED + 1 and time - chain.newest.time <= self._max_gap

        def is_open(chain: Chain) -> bool:
            since = range(chain.newest.sound + 1, sound)
            missed = len(since) if chain.newest.doubtful else sum(self._sure[each] for each in since)
            return lasts(chain) and missed <= MAX_MISSED_BY_CHAIN

        self._ended += [chain for chain in self._live if not lasts(chain)]
        self._live = list(filter(lasts, self._live))
        self._chains = list(filter(is_open, self._chains))
        self._begin_tracks(self._continue_tracks(new))

    def tracks(self) -> list[Track]:
        """All so far, smoothed, in the order of their starts. An estimate that fits no other is in none."""
        return finished_tracks(self._ended + self._live, self._observations, self._noises, self._region)

    def predictions(self, time: float) -> list[tuple[int, Floats, Floats]]:
        """For each track that goes on, the last heard first: its newest estimate's index, and the (3,)
        position and sigma that it expects at a later time."""
        return [
            (chain.newest.number, *chain.bank.after(time - chain.newest.time).expected())
            for chain in sorted(self._live, key=lambda chain: -chain.newest.number)
            if chain.bank is not None and 0 < time - chain.newest.time <= self._max_gap
        ]

    def _observation(self, estimate: AnyEstimate, number: int, sound: int, time: float) -> Observation:
        position = checked_array("position", estimate.position, (3,))
        doubtful = not _DOUBTS.isdisjoint(estimate.reasons)
        sigma = np.full(3, self._right_peak) if estimate.sigma is None else np.asarray(estimate.sigma, float)
        sigma = np.fmin(sigma, self._right_peak if doubtful else self._widths)
        variance = np.maximum(sigma, _SMALLEST_SIGMA * (self._widths.max() or 1.0)) ** 2
        return Observation(
            number, sound, time, position, variance, (sigma > 0) & (self._widths > 0), doubtful
        )

    def _continue_tracks(self, new: list[Observation]) -> list[Observation]:
        """Give the tracks the estimates that fit them best overall, and return the rest."""
        if not self._live:
            return new
        longer = [[chain.extended(each, self._widths, self._noises) for each in new] for chain in self._live]
        gains = np.zeros((len(self._live), len(new)))
        for row, column in np.ndindex(gains.shape):
            if (chain := longer[row][column]) is not None:
                gains[row, column] = max(chain.score - self._live[row].score, 0.0)
        left = dict(enumerate(new))
        for row, column in _best_pairs(gains):
            if gains[row, column] > 0 and (chain := longer[row][column]) is not None:
                self._live[row] = chain
                del left[column]
        return list(left.values())

    def _begin_tracks(self, loose: list[Observation]) -> None:
        """Every way to chain the loose estimates is kept open, until one of them is beyond doubt."""
        branches = (
            chain.extended(each, self._widths, self._noises) for chain in self._chains for each in loose
        )
        chains = self._chains + [chain for chain in branches if chain and chain.score > MIN_CHAIN_SCORE]
        chains += [Chain(Link(each, None)) for each in loose]
        chains.sort(key=lambda chain: -chain.score)
        taken: set[int] = set()
        for chain in chains:
            proven = chain.score >= MIN_TRACK_SCORE and chain.length >= MIN_TRACK_LENGTH
            if proven and taken.isdisjoint(chain.numbers):
                self._live.append(chain)
                taken |= chain.numbers
        chains = [chain for chain in chains if taken.isdisjoint(chain.numbers)]
        self._chains = [chain for chain in chains if chain.length > 1][:_MAX_CHAINS]
        self._chains += [chain for chain in chains if chain.length == 1]


def _best_pairs(gains: Floats) -> Sequence[tuple[int, int]]:
    """Rows and columns, each used once, with the greatest sum."""
    if gains.shape[1] == 1:  # the usual case does without SciPy's optimizers, which are slow to load
        return [(int(gains.argmax()), 0)]
    from scipy.optimize import linear_sum_assignment

    return list(zip(*linear_sum_assignment(gains, maximize=True), strict=True))
