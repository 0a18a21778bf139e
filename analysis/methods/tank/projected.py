"""Replicas with the known sources projected out of each bin: docs/theory/several-sources.md."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from tanklab.analysis._kernels.simd import WIDTH
from tanklab.analysis.methods.joint import JointFit, refined
from tanklab.analysis.methods.tank.interface import ReplicaModel, ReplicaSource, Rows
from tanklab.analysis.methods.tank.replicas import agreement
from tanklab.analysis.validation import Complexes, Floats

FILTER_TERMS = 3
"""Of each receiver's filter, a polynomial in frequency. It takes up its gain, delay and resonance."""

_FLOOR = 0.1  # of a replica's energy: what is left of one that is nearly a known source's is not magnified
_VALUES_PER_PIECE = 100_000
_KEPT_VALUES = 2_000_000  # for each model: 16 MB
_FEWEST_PROBES = 1024  # in one call; fewer points are a search's own, and will not come again
_ROUNDS = 6


def replicas_of(model: ReplicaModel, receivers: int, points: Floats) -> Complexes:
    """(P, L, M), of unit norm in each bin."""
    conjugates = model.waveforms(np.ones((receivers, len(model.frequencies)), complex), points)
    return conjugates.conj() / (np.linalg.norm(conjugates, axis=1, keepdims=True) + 1e-30)


class KeptReplicas:
    """One model of a source, which remembers its replicas at the probes: every verdict uses them again."""

    def __init__(self, source: ReplicaSource, rows: Rows, frequencies: Floats, delay: float) -> None:
        self.source = source
        self.model = model = source.model(rows, frequencies, delay)

        def computed(points: bytes) -> NDArray[np.complex64]:
            return replicas_of(model, len(rows), np.frombuffer(points).reshape(-1, 3)).astype(np.complex64)

        def variants(sources: list[ReplicaSource]) -> list[KeptReplicas]:
            return [KeptReplicas(each, rows, frequencies, delay) for each in sources]

        self._computed, self._kept = computed, lru_cache(_KEPT_VALUES // _VALUES_PER_PIECE)(computed)
        self.mismatched = cache(lambda distance: variants(source.mismatched(distance)))
        self.perturbed = cache(lambda: variants(source.perturbed()))

    def replicas(self, points: Floats, *, keep: bool) -> NDArray[np.complex64]:
        """(P, L, M)."""
        return (self._kept if keep else self._computed)(np.asarray(points, float).tobytes())


def with_source(fit: JointFit, model: ReplicaModel, position: Floats) -> JointFit:
    """With one more source at a (3,) position, and all the receivers' filters fitted again."""
    receivers, shapes = len(fit.spectra), _shapes(len(model.frequencies))
    terms = replicas_of(model, receivers, position[None])[:, :, None] * shapes
    if len(fit.gains):
        gains = fit.gains[0]
    else:
        waveforms = terms[0, :, 0].conj() * fit.spectra
        gains = np.zeros((receivers, FILTER_TERMS), complex)
        gains[:, 0] = np.linalg.eigh(waveforms @ waveforms.conj().T)[1][:, -1]
    return refined(fit.plus(position, gains, lambda _: terms), rounds=_ROUNDS)


def _shapes(bins: int) -> Floats:
    return legvander(np.linspace(-1, 1, bins), FILTER_TERMS - 1).T.astype(float)


@dataclass(frozen=True, eq=False)
class ProjectedModel:
    """A ``ReplicaModel`` for what the ``known`` sources leave. Its scores are shares of that."""

    kept: KeptReplicas
    known: JointFit

    @property
    def frequencies(self) -> Floats:
        return self.kept.model.frequencies

    @property
    def seconds_per_point(self) -> float:
        return self.kept.model.seconds_per_point

    def waveforms(self, spectra: Complexes, points: Floats, *, keep: bool = False) -> Complexes:
        replicas = self.kept.replicas(points, keep=keep) * self._phases
        left = self.known.without(replicas)
        energy = (left.real**2 + left.imag**2).sum(axis=1, keepdims=True)
        return left.conj() * spectra.astype(np.complex64) * (1 / np.sqrt(np.maximum(energy, _FLOOR)))

    def scores(self, spectra: Complexes, points: Floats) -> Floats:
        scores, size = np.empty(len(points)), WIDTH * max(1, _VALUES_PER_PIECE // spectra.size // WIDTH)
        unit, keep = spectra / (np.linalg.norm(spectra) or 1.0), len(points) >= _FEWEST_PROBES
        for first in range(0, len(points), size):
            waveforms = self.waveforms(unit, points[first : first + size], keep=keep)
            scores[first : first + size] = agreement(waveforms).sum(axis=(1, 2))
        return scores

    @cached_property
    def _phases(self) -> NDArray[np.complex64]:
        """(L, M). Projecting mixes the receivers, so their phases matter. The first source has shown them."""
        filters = self.known.gains[:1].sum(axis=0) @ _shapes(len(self.frequencies))
        return np.exp(1j * np.angle(filters)).astype(np.complex64)


class ProjectedReplicas(ReplicaSource):
    """Whatever judges a lone source can judge a further one through these. They have one design only."""

    def __init__(self, kept: KeptReplicas, known: JointFit) -> None:
        super().__init__(kept.source.scene, kept.source.note)
        self._kept, self._known = kept, known
        self.projected = ProjectedModel(kept, known)

    def model(self, rows: Rows, frequencies: Floats, max_excess_delay: float) -> ReplicaModel:
        return self.projected

    @property
    def calibrated(self) -> bool:
        return self._kept.source.calibrated

    def extent(self) -> Floats:
        return self._kept.source.extent()

    def mismatched(self, distance: float) -> list[ReplicaSource]:
        return [ProjectedReplicas(each, self._known) for each in self._kept.mismatched(distance)]

    def perturbed(self) -> list[ReplicaSource]:
        return [ProjectedReplicas(each, self._known) for each in self._kept.perturbed()]
