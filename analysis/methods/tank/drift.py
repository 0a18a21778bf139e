"""Following the sound speed and the water level from one shot: docs/theory/drift.md.

Faster sound shortens every delay alike, which stretching the records' time undoes. Another level needs other
replicas. Both move in whole steps, so that a shot shares its spectra, and all shots share their models.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from math import exp

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.methods.tank.interface import ReplicaModel, ReplicaSource, Rows
from tanklab.analysis.methods.tank.replicas import agreement
from tanklab.analysis.methods.tank.sizing import wavelength
from tanklab.analysis.search.refine import stencil
from tanklab.analysis.validation import Complexes, Floats

Stretched = Callable[[float], Complexes]
"""The share by which sound is faster than the scene's -> a shot's (L, M) spectra, had it not been."""

MAX_STRETCH = 0.01
"""Share of the sound speed: five degrees Celsius in water at room temperature."""

# One step on any axis turns the echoes against each other by about a tenth of a radian.
_POSITION_STEP, _LEVEL_STEP = 1 / 32, 1 / 48  # wavelengths
_STRETCH_STEP = 1 / 18  # cycles, over the whole excess delay
_MAX_LEVEL = 30  # steps: 3.2 mm at 300 kHz
_WIDTH, _REACH = 2, 6  # steps: of the stencil, and of the longest move
_SCAN_STRETCH, _SCAN_LEVEL = 4, 5  # steps between the guesses that a poor fit tries
_MAP_STRETCH, _MAP_LEVEL = 8, 14  # steps between the maps in which it looks for peaks
_ROUNDS = 8
_SETTLED = 0.004  # share of the score that a further round must promise
_HOPELESS = 0.6  # share of the best score below which a start is given up


@dataclass(frozen=True, eq=False)
class DriftedPeaks:
    """Best first. positions: (K, 3). stretches: (K,) shares. drops: (K,) metres by which the level sank."""

    positions: Floats
    stretches: Floats
    drops: Floats
    scores: Floats

    def joined(self, other: "DriftedPeaks") -> "DriftedPeaks":
        order = np.argsort(-np.append(self.scores, other.scores), kind="stable")
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        return DriftedPeaks(*(np.concatenate(both)[order] for both in parts))


class DriftSearch:
    """Climbs over position, sound speed and level together. Several threads may share one.

    A place is five numbers of steps: x, y, z, stretch and the level's drop.
    """

    def __init__(
        self, source: ReplicaSource, rows: Rows, frequencies: Floats, max_excess_delay: float, region: Floats
    ) -> None:
        length = wavelength(source.scene, frequencies)
        stretch = _STRETCH_STEP * length / (source.scene.sound_speed * max_excess_delay)
        self._steps = np.array([*[_POSITION_STEP * length] * 3, stretch, _LEVEL_STEP * length])
        level = min(_MAX_LEVEL, source.max_level_change() // self._steps[4] - _WIDTH)
        most = np.array([min(MAX_STRETCH // stretch, 10 * _REACH), max(level, 0)])
        self._limits = np.vstack([region / self._steps[0], most[:, None] * [-1, 1]])
        self._axes = np.eye(5)[self._limits[:, 1] > self._limits[:, 0]]
        self._around = _WIDTH * stencil(len(self._axes))[0] @ self._axes
        self._rows, self._ones = rows, np.ones((len(rows), len(frequencies)), complex)

        @cache
        def lowered(level: int) -> tuple[ReplicaSource, ReplicaModel]:
            moved = source.lowered(level * self._steps[4]) if level else source
            return moved, moved.model(rows, frequencies, max_excess_delay)

        self._lowered = lowered

    def at(self, drop: float) -> tuple[ReplicaSource, ReplicaModel]:
        """The replicas, to the nearest step, once the level has sunk by ``drop`` metres."""
        return self._lowered(round(drop / self._steps[4]))

    @property
    def map_stretches(self) -> Floats:
        """With ``map_drops``: some map shows the peak, whatever the drift up to 3 degC and 2 mm."""
        return np.array([0, 1, -1]) * _MAP_STRETCH * self._steps[3]

    @property
    def map_drops(self) -> Floats:
        """Metres, besides none."""
        levels = np.array([_MAP_LEVEL, -_MAP_LEVEL])
        return levels[np.abs(levels) <= self._limits[4, 1]] * self._steps[4]

    def is_small(self, found: DriftedPeaks) -> bool:
        """Whether the best peak's drift is nearer to none than to that of another map."""
        stretch, level = abs(found.stretches[0]) / self._steps[3], abs(found.drops[0]) / self._steps[4]
        return bool(2 * stretch <= _MAP_STRETCH and 2 * level <= _MAP_LEVEL)

    def climb(self, stretched: Stretched, positions: Floats, rival: float = 0.0) -> DriftedPeaks:
        """From (K, 3) positions, and no drift. rival: the score that another climb has reached."""
        return self._climb(
            stretched, np.hstack([positions / self._steps[0], np.zeros((len(positions), 2))]), rival
        )

    def scan(self, stretched: Stretched, positions: Floats, starts: int) -> DriftedPeaks:
        """Try each of (P, 3) positions at a spread of speeds and levels, and climb from the best few."""
        guesses = [
            np.arange(-(most // gap), most // gap + 1) * gap
            for most, gap in zip(self._limits[3:, 1], (_SCAN_STRETCH, _SCAN_LEVEL), strict=True)
        ]
        points, spectra = positions / self._steps[0], self._spectra(stretched, guesses[0])
        scores = np.hstack([_every_score(self._conjugates(level, points), spectra) for level in guesses[1]])
        drifts = np.stack(np.meshgrid(*guesses), axis=-1).reshape(-1, 2)
        best = np.argsort(-scores.max(axis=1), kind="stable")[:starts]
        return self._climb(stretched, np.hstack([points[best], drifts[scores[best].argmax(axis=1)]]))

    def _climb(self, stretched: Stretched, places: Floats, rival: float = 0.0) -> DriftedPeaks:
        """Newton's steps on the logarithm of the score, which stays quadratic far down a peak."""
        (_, to_gradient, to_hessian), (low, high) = stencil(len(self._axes)), self._limits.T
        tops, bases, heights = places.copy(), places.copy(), [0.0] * len(places)
        active = list(range(len(places)))
        for _ in range(_ROUNDS):
            scores = self._scores(stretched, places[active, None] + self._around)
            logs = np.log(np.maximum(scores, 1e-12))
            curvatures, directions = np.linalg.eigh((to_hessian @ logs.T).T / _WIDTH**2)
            slopes = ((logs @ to_gradient.T / _WIDTH)[:, None] @ directions)[:, 0]
            lengths = slopes / np.maximum(np.abs(curvatures), np.abs(slopes) / _REACH + 1e-12)
            gains = ((slopes * lengths).sum(axis=1) / 2).tolist()
            aims = places[active] + (directions @ lengths[..., None])[..., 0] @ self._axes
            aims, hopes = np.minimum(np.maximum(aims, low), high), {}
            for index, score, gain, aim in zip(active, scores[:, 0].tolist(), gains, aims, strict=True):
                place = places[index]
                if score > heights[index]:
                    tops[index], bases[index] = aim if gain < 10 * _SETTLED else place, place
                    heights[index], unsettled = score, gain > _SETTLED
                else:  # a step that overshot is halved
                    aim, unsettled = (bases[index] + place) / 2, abs(place - bases[index]).max() > _WIDTH
                place[:3], place[3:] = aim[:3], np.rint(aim[3:])
                if unsettled:
                    hopes[index] = score * exp(min(2 * gain, 100))
            if not (
                active := [index for index, hope in hopes.items() if hope > _HOPELESS * max(*heights, rival)]
            ):
                break
        order = sorted(range(len(places)), key=lambda index: -heights[index])
        found = tops[order] * self._steps
        return DriftedPeaks(found[:, :3], found[:, 3], found[:, 4], np.array(heights)[order])

    def _scores(self, stretched: Stretched, places: Floats) -> Floats:
        """(..., 5) places -> (...) scores. A point's replicas serve all of its stretches."""
        points: dict[float, dict[tuple[float, ...], int]] = {}  # by level, each with its number there
        stretches: dict[float, int] = {}
        asked = []
        for x, y, z, stretch, level in places.reshape(-1, 5).tolist():
            own = points.setdefault(level, {})
            asked.append(
                (level, own.setdefault((x, y, z), len(own)), stretches.setdefault(stretch, len(stretches)))
            )
        replicas = np.concatenate(
            [self._conjugates(level, np.array(list(own))) for level, own in points.items()]
        )
        firsts = dict(zip(points, accumulate(map(len, points.values()), initial=0), strict=False))
        rows, columns = np.array([(firsts[level] + number, column) for level, number, column in asked]).T
        waveforms = replicas[rows] * self._spectra(stretched, stretches)[columns]
        return agreement(waveforms).sum(axis=(1, 2), dtype=float).reshape(places.shape[:-1])

    def _conjugates(self, level: float, points: Floats) -> NDArray[np.complex64]:
        """(P, L, M) of the replicas at (P, 3) steps: unit norm in each bin, whatever the model's scale."""
        replicas = (
            self._lowered(int(level))[1].waveforms(self._ones, points * self._steps[0]).astype(np.complex64)
        )
        return replicas * (
            1 / np.sqrt((replicas.real**2 + replicas.imag**2).sum(axis=1, keepdims=True) + 1e-30)
        )

    def _spectra(self, stretched: Stretched, stretches: Iterable[float]) -> NDArray[np.complex64]:
        """(S, L, M), each of unit energy, at so many steps of stretch."""
        spectra = np.array([stretched(stretch * self._steps[3]) for stretch in stretches])[:, self._rows]
        energies = (spectra.real**2 + spectra.imag**2).sum(axis=(1, 2), keepdims=True)
        return (spectra / np.sqrt(energies + 1e-300)).astype(np.complex64)


def _every_score(conjugates: NDArray[np.complex64], spectra: NDArray[np.complex64]) -> NDArray[np.float32]:
    """(P, L, M) conjugate replicas and (S, L, M) spectra -> (P, S): a product of matrices for each pair."""
    replicas, heard = conjugates.transpose(1, 0, 2), spectra.transpose(1, 2, 0)
    scores = np.zeros((len(conjugates), len(spectra)), np.float32)
    for row in range(len(heard)):
        pairs = np.abs((replicas[row:] * replicas[row].conj()) @ (heard[row:] * heard[row].conj()))
        scores += 2 * pairs.sum(axis=0) - pairs[0]
    return scores
