"""GCC-PHAT, steered over all receiver pairs, on the same tables as SBL."""

from typing import Any

import numpy as np

from .correlation_tables import correlation_tables
from .definitions import gcc_phat_scores, phases_of
from .inputs import Complexes, Floats
from .lanes import WIDTH, kernel, look_up, power, real, root, spread, store, to_ticks
from .rays import longest_lag
from .scene import Scene
from .threads import score_in_threads


class GccPhatObjective:
    """``definitions.gcc_phat_scores`` at (P, 3) points.

    Envelopes bear inverted receivers and complex baseband. The ``coherent`` sum is sharper, but needs
    true frequencies and receivers that agree in phase.
    """

    def __init__(
        self, spectra: Complexes, frequencies: Floats, scene: Scene, *, coherent: bool | None = False
    ) -> None:
        self._spectra, self._frequencies, self._scene = spectra, frequencies, scene
        self._coherent = bool(coherent)
        self._pairs = np.transpose(np.tril_indices(len(spectra), -1))
        self._tables = correlation_tables(
            phases_of(spectra), self._pairs, frequencies, longest_lag(scene), centred=not coherent
        )

    def __call__(self, points: Floats) -> Floats:
        if self._tables is None:
            return gcc_phat_scores(self._spectra, self._frequencies, self._scene, points, self._coherent)
        return score_in_threads(self._work, points, 3e-9 * len(self._pairs)) / len(self._pairs)

    def _work(self, coordinates: Floats, scores: Floats) -> None:
        tables, receivers = self._tables, np.array(self._scene.receivers, order="C")
        assert tables is not None
        sums, ticks = np.empty(len(scores), np.float32), np.empty((len(receivers), WIDTH), np.int32)
        per_metre = tables.ticks_per_second / self._scene.sound_speed
        _kernel(
            coordinates, sums, receivers, tables.coefficients, tables.bits, per_metre, self._coherent, ticks
        )
        scores[:] = sums


@kernel
def _kernel(
    coordinates: Any,
    sums: Any,
    receivers: Any,
    tables: Any,
    bits: int,
    ticks_per_metre: float,
    coherent: bool,
    ticks: Any,
) -> None:
    for group in range(len(sums) // WIDTH):
        total, pair = spread(0.0), 0
        for receiver in range(len(receivers)):
            x, y, z = receivers[receiver, 0], receivers[receiver, 1], receivers[receiver, 2]
            for lane in range(WIDTH):
                at = np.uint64(group * WIDTH + lane)
                square = (
                    (coordinates[0, at] - x) ** 2
                    + (coordinates[1, at] - y) ** 2
                    + (coordinates[2, at] - z) ** 2
                )
                ticks[receiver, lane] = to_ticks(np.sqrt(square) * ticks_per_metre)
            for other in range(receiver):
                value = look_up(tables, pair, bits, ticks, receiver, other)
                total = total + (real(value) if coherent else root(power(value)))
                pair += 1
        store(sums, group, total)
