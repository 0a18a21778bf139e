"""Finished tracks: chains that are smoothed, with their gaps bridged."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.tracking.chains import Chain, Observation, first_speed
from tanklab.analysis.tracking.kalman import likeliest_noises, smooth
from tanklab.analysis.tracking.scatter import scatter_variances
from tanklab.analysis.validation import Floats


@dataclass(frozen=True, eq=False)
class Track:
    """One source's path, with a row for each of its N estimates, in SI units.

    indices: (N,) places among all the estimates that were added. raw: (N, 3) as they were located.
    positions, sigma and velocities: (N, 3), smoothed. bridged: (N,), True where a doubtful estimate was left
    out, so that the position comes from its neighbours. process_noise: m/s, the median along the track.
    """

    indices: NDArray[np.intp]
    times: Floats
    raw: Floats
    positions: Floats
    sigma: Floats
    velocities: Floats
    bridged: NDArray[np.bool_]
    process_noise: float


def finished_tracks(
    chains: Sequence[Chain], observations: Sequence[Observation], noises: Floats, region: Floats
) -> list[Track]:
    """In the order of their starts. observations: all that were added, in order. region: (3, 2) metres."""
    linked = sorted((chain.observations() for chain in chains), key=lambda own: own[0].number)
    gaps = _bridgeable(linked, observations)
    tracks = [_smoothed(own, extra, noises, region) for own, extra in zip(linked, gaps, strict=True)]
    chosen = _nearest_claims(tracks, observations)
    return [_without(track, track.bridged & ~kept) for track, kept in zip(tracks, chosen, strict=True)]


def _bridgeable(
    linked: list[list[Observation]], observations: Sequence[Observation]
) -> list[list[Observation]]:
    """For each track, the doubtful estimates in its gaps that no track has.

    A gap that holds a sure estimate elsewhere is not bridged, since the source may have gone there and come
    back. One on a track that goes on at both ends of the gap is another source's. A track of nothing but
    doubtful estimates must hold more of them than it overrules.
    """
    spans = {}
    for own in linked:
        span = (own[0].time, own[-1].time)
        spans.update({each.number: span for each in own})
    times, found = [each.time for each in observations], []
    for own in linked:
        extra: list[Observation] = []
        for before, after in pairwise(own):
            start, end = before.time, after.time
            gap = observations[before.number : bisect_left(times, end)]
            gap = [each for each in gap if each.time > start]
            loose = [each for each in gap if each.number not in spans]
            others = {spans[each.number] for each in gap if each.number in spans}
            if all(each.doubtful for each in loose) and all(a <= start or end <= b for a, b in others):
                extra += loose
        vouched = len(own) > len(extra) or not all(each.doubtful for each in own)
        found.append(extra if vouched else [])
    return found


def _smoothed(own: list[Observation], extra: list[Observation], noises: Floats, region: Floats) -> Track:
    rows = sorted(own + extra, key=lambda each: each.number)
    indices = np.array([each.number for each in rows])
    used, free = np.isin(indices, [each.number for each in own]), np.any([each.free for each in own], axis=0)
    times, raw = np.array([each.time for each in rows]), np.array([each.position for each in rows])
    stated, sure = np.array([each.variance for each in rows]), np.array([not each.doubtful for each in rows])
    cells, variances, speed = np.ix_(sure, free), stated.copy(), first_speed(*own[:2])
    variances[cells] = scatter_variances(times[sure], raw[cells], stated[cells])

    levels = likeliest_noises(times[used], raw[used], variances[used], noises, speed, free)
    heard = np.where(used[:, None], raw, np.nan)
    state = smooth(times, heard, variances, levels[np.searchsorted(times[used], times)], speed)
    parts = (raw, variances, state.position, state.position_variance)
    back = sure[:, None] * _excess_smoothing(*(part[cells] for part in parts))
    positions = state.position + back * (raw - state.position)
    positions = np.where(free, positions.clip(*region.T), positions)
    spread = state.position_variance + back * (variances - state.position_variance)
    if sure.any():  # what the estimates share does not average out
        spread += np.median((stated - variances)[sure], axis=0)
        spread[sure] = np.minimum(spread, stated)[sure]
    sigma, velocities = np.where(free, [np.sqrt(spread), state.velocity], 0.0)
    return Track(indices, times, raw, positions, sigma, velocities, ~used, float(np.median(levels)))


def _excess_smoothing(raw: Floats, variances: Floats, smoothed: Floats, smoothed_variances: Floats) -> float:
    """The share of the way back to the raw values at which Stein's estimate of the squared error is least.

    It is about zero where the motion model suits, and keeps a path of jerks from being made worse.
    """
    moved = float(np.sum((raw - smoothed) ** 2 / variances))
    expected = float(np.sum(1 - smoothed_variances / variances))
    return 1 - expected / moved if moved > expected > 0 else 0.0


def _nearest_claims(tracks: list[Track], observations: Sequence[Observation]) -> list[NDArray[np.bool_]]:
    """Which bridged rows stay: an estimate goes to one track, which takes one estimate of a sound."""
    claims = sorted(
        (float(np.linalg.norm(track.raw[row] - track.positions[row])), number, int(row))
        for number, track in enumerate(tracks)
        for row in np.flatnonzero(track.bridged)
    )
    kept = [np.zeros(len(track.times), bool) for track in tracks]
    taken: set[int] = set()
    served: set[tuple[int, int]] = set()
    for _, number, row in claims:
        observation = observations[tracks[number].indices[row]]
        if observation.number not in taken and (number, observation.sound) not in served:
            kept[number][row] = True
            taken.add(observation.number)
            served.add((number, observation.sound))
    return kept


def _without(track: Track, dropped: NDArray[np.bool_]) -> Track:
    columns = {name: value[~dropped] for name, value in vars(track).items() if isinstance(value, np.ndarray)}
    return Track(**columns, process_noise=track.process_noise)
