"""Matched-field processing with three rays whose gains are taken as known."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .inputs import Complexes, Floats, checked_array, unit_scaled
from .lanes import (
    WIDTH,
    add_product,
    conj,
    helper,
    join,
    kernel,
    larger,
    load,
    load_real,
    power,
    spread,
    storage,
    store,
)
from .rays import SHORTEST_RAY, longest_lag, mirrored_receivers
from .scene import Scene
from .threads import score_in_threads

# Within a run of evenly spaced bins, a ray's phase advances by one multiplication; rounding limits the run.
_LONGEST_RUN = 64


class Mfp3Objective:
    """``definitions.mfp3_scores`` at (P, 3) points.

    gains: (L, 3), the same at every point. Without them, each point has the physical ones: spherical
    spreading and the scene's reflection coefficients. carrier: Hz, to add to baseband frequencies.
    """

    def __init__(
        self,
        spectra: Complexes,
        frequencies: Floats,
        scene: Scene,
        *,
        gains: ArrayLike | None = None,
        carrier: float = 0.0,
    ) -> None:
        order = np.argsort(frequencies)
        scaled, self._scale = unit_scaled(spectra)
        self._spectra = np.ascontiguousarray(scaled[:, order], np.complex64)
        self._spreading = gains is None
        if gains is None:
            gains = np.tile([1.0, scene.reflection.surface, scene.reflection.bottom], (len(spectra), 1))
        given = checked_array("gains", gains, (len(spectra), 3), complex, "direct, surface and bottom ray")
        self._gains = np.ascontiguousarray(unit_scaled(given)[0], np.complex64)
        self._images = np.ascontiguousarray(mirrored_receivers(scene))
        bins = frequencies[order] + checked_array("carrier", carrier, ())
        self._runs = _even_runs(bins, tolerance=1e-6 / longest_lag(scene))
        self._cycles_per_metre = bins / scene.sound_speed

    def __call__(self, points: Floats) -> Floats:
        scores = score_in_threads(self._work, points, 7e-10 * self._spectra.size)
        with np.errstate(over="ignore"):
            return scores * self._scale * self._scale

    def _work(self, coordinates: Floats, scores: Floats) -> None:
        lengths = np.empty((3 * len(self._spectra), WIDTH))
        room = (
            storage(len(lengths)),
            storage(_LONGEST_RUN),
            storage(_LONGEST_RUN, parts=1),
            storage(1, parts=1),
        )
        model = self._images, self._gains, self._spreading, self._cycles_per_metre, self._runs
        _kernel(coordinates, scores, self._spectra, *model, lengths, *room)


def _even_runs(frequencies: Floats, tolerance: float) -> NDArray[np.int64]:
    """The edges of runs within which sorted frequencies are evenly spaced."""
    edges = [0]
    while edges[-1] < len(frequencies):
        run = frequencies[edges[-1] : edges[-1] + _LONGEST_RUN]
        even = np.abs(run - run[0] - (run[:2][-1] - run[0]) * np.arange(len(run))) <= tolerance
        edges.append(edges[-1] + (len(run) if even.all() else max(int(even.argmin()), 1)))
    return np.array(edges, np.int64)


@kernel
def _kernel(
    coordinates: Any,
    scores: Any,
    spectra: Any,
    images: Any,
    gains: Any,
    spreading: bool,
    cycles_per_metre: Any,
    runs: Any,
    lengths: Any,
    weights: Any,
    matches: Any,
    norms: Any,
    spare: Any,
) -> None:
    for start in range(0, len(scores), WIDTH):
        for ray in range(len(lengths)):
            image = images[ray // 3, ray % 3]
            x, y, z = image[0], image[1], image[2]
            for lane in range(WIDTH):
                at = np.uint64(start + lane)
                square = (
                    (coordinates[0, at] - x) ** 2
                    + (coordinates[1, at] - y) ** 2
                    + (coordinates[2, at] - z) ** 2
                )
                lengths[ray, lane] = np.sqrt(square)
                spare[0, lane] = max(lengths[ray, lane], SHORTEST_RAY) if spreading else 1.0
            store(weights, ray, gains[ray // 3, ray % 3] / load_real(spare, 0))

        total = spread(0.0)
        for run in range(len(runs) - 1):
            first, count = runs[run], runs[run + 1] - runs[run]
            lowest = cycles_per_metre[first]
            spacing = (cycles_per_metre[first + count - 1] - lowest) / max(count - 1, 1)
            for k in range(count):
                store(matches, k, spread(0j))
                store(norms, k, spread(1e-30))
            for receiver in range(len(spectra)):
                ray = 3 * receiver
                direct = load(weights, ray) * _delay_factor(lengths, ray, lowest, spare)
                surface = load(weights, ray + 1) * _delay_factor(lengths, ray + 1, lowest, spare)
                bottom = load(weights, ray + 2) * _delay_factor(lengths, ray + 2, lowest, spare)
                direct_turn = _delay_factor(lengths, ray, spacing, spare)
                surface_turn = _delay_factor(lengths, ray + 1, spacing, spare)
                bottom_turn = _delay_factor(lengths, ray + 2, spacing, spare)
                for k in range(count):
                    response = direct + surface + bottom
                    heard = spectra[receiver, np.uint64(first + k)]
                    store(matches, k, add_product(load(matches, k), conj(response), heard))
                    store(norms, k, load_real(norms, k) + power(response))
                    direct, surface, bottom = (
                        direct * direct_turn,
                        surface * surface_turn,
                        bottom * bottom_turn,
                    )
            part = spread(0.0)
            for k in range(count):
                part = part + power(load(matches, k)) / load_real(norms, k)
            total = total + part
        store(spare, 0, larger(total, 0.0))
        for lane in range(WIDTH):
            scores[start + lane] = spare[0, lane]


@helper
def _delay_factor(lengths: Any, ray: int, cycles_per_metre: float, spare: Any) -> Any:
    """exp(-2 pi j cycles): whole cycles go in double precision, then a series for a quarter of the angle."""
    for lane in range(WIDTH):
        cycles = lengths[ray, lane] * cycles_per_metre
        spare[0, lane] = np.floor(cycles + 0.5) - cycles
    angle = load_real(spare, 0) * (np.pi / 2)
    square = angle * angle
    cosine = 1.0 + square * (-1 / 2 + square * (1 / 24 + square * (-1 / 720 + square * (1 / 40320))))
    sine = 1.0 + square * (-1 / 6 + square * (1 / 120 + square * (-1 / 5040 + square * (1 / 362880))))
    quarter = join(cosine, angle * sine)
    half = quarter * quarter
    return half * half
