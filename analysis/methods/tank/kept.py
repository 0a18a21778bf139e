"""Replicas that are prepared once and kept as small integers, in memory and on disk."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis._kernels.jit import KernelError
from tanklab.analysis._kernels.simd import WIDTH
from tanklab.analysis._kernels.tank_kept import kept_kernel
from tanklab.analysis._kernels.threads import in_threads
from tanklab.analysis.cache import cached_array
from tanklab.analysis.methods.tank.interface import CachingModel, Kept, ReplicaModel
from tanklab.analysis.validation import Complexes, Floats

_SECONDS_PER_TERM = 4e-11  # for each pair of receivers, bin and point


@dataclass(frozen=True, eq=False)
class KeptScores:
    """The scores of ``size`` points, from their replicas."""

    kept: Kept
    size: int

    def __call__(self, spectra: Complexes) -> NDArray[np.float32]:
        return kept_scores(spectra, self.kept)[: self.size]

    def at(self, spectra: Complexes, places: NDArray[np.intp]) -> NDArray[np.float32]:
        """Of a few of the points."""
        groups, which = np.unique(places // WIDTH, return_inverse=True)
        return kept_scores(spectra, self.kept[groups])[which * WIDTH + places % WIDTH]


def cached_scores(
    model: ReplicaModel, pieces: Iterable[tuple[slice, Floats]], size: int, key: Any, memory: float = np.inf
) -> KeptScores | None:
    """For ``size`` points, given in pieces; None if their replicas cannot be kept.

    key: what determines the points. The pieces are not drawn if the replicas are on disk.
    """
    if not (isinstance(model, CachingModel) and model.compiled and size * model.bytes_per_point <= memory):
        return None

    def prepare() -> Kept:
        cache = model.empty_cache(size)
        for place, points in pieces:
            model.keep(points, cache[place.start // WIDTH :])
        return cache

    try:
        silence = np.zeros((1, 4 * WIDTH), model.empty_cache(0).dtype)
        kept_scores(np.ones((2, 1), complex), silence)  # replicas on disk need a kernel that runs
        return KeptScores(cached_array((model.cache_key, key), prepare), size)
    except KernelError:
        return None


def kept_scores(spectra: Complexes, kept: Kept) -> NDArray[np.float32]:
    """The scores of (L, M) spectra at the points that were kept, and at the padding up to a whole group."""
    receivers, one = len(spectra), 2 ** (8 * kept.itemsize - 1) - 1
    data = np.zeros(
        (max(4, receivers + receivers % 2), kept.shape[1] // (2 * WIDTH * receivers)), np.complex64
    )
    data[:receivers, : spectra.shape[1]] = spectra / (one * (np.vdot(spectra, spectra).real ** 0.5 or 1.0))
    scores = np.empty((len(kept), WIDTH), np.float32)

    def work(part: slice) -> None:
        kept_kernel(kept[part], receivers, data, scores[part])

    in_threads(work, len(kept), WIDTH * len(data) * data.size * _SECONDS_PER_TERM)
    return scores.reshape(-1)
