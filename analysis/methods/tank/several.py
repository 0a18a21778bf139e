"""Several sources in a tank, each sought in what the others leave: docs/theory/several-sources.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from tanklab.analysis.dsp.conditioning import rms_of, whitened
from tanklab.analysis.methods.base import Search, Solution
from tanklab.analysis.methods.joint import JointFit, combined_map, no_sources, with_levels
from tanklab.analysis.methods.tank.projected import (
    FILTER_TERMS,
    ProjectedReplicas,
    with_source,
)
from tanklab.analysis.methods.tank.search import TankSearch
from tanklab.analysis.quality import thresholds
from tanklab.analysis.quality.flags import ModelFit, not_detected, resolution
from tanklab.analysis.results import Estimate, Heatmap
from tanklab.analysis.search.peaks import Peaks, distinct
from tanklab.analysis.search.refine import refine
from tanklab.analysis.validation import Complexes, Floats

_WHITENING_FLOOR = 0.3  # of the mean power in a bin of what is left
_CANDIDATES = 96  # of a map's peaks, which are scored again with the replicas renormalized
_PROBES = 192
_CLEAR = 9.0  # of prominence: the search goes on without a verdict, which comes at the end
_SWEEPS = 2  # of refining each source with the others held


@dataclass(frozen=True, eq=False)
class Segment:
    """The (L, M) spectra of one stretch of the records, as heard. gates: (L, 2) seconds, or None for all.

    drop: metres by which the surface has sunk. reach: if the gate is held open for a later source, the
    seconds for which the echoes of earlier ones are followed.
    """

    prepared: TankSearch
    heard: Complexes
    gates: Floats | None
    whiten: bool
    drop: float
    reach: float | None = None

    @cached_property
    def nothing(self) -> JointFit:
        """The spectra that the search sees, with no source fitted."""
        values = self.heard / rms_of(self.heard)
        return no_sources((whitened(values) if self.whiten else values)[self.prepared.rows], FILTER_TERMS)

    def with_source(self, fit: JointFit, source: "_Source") -> JointFit:
        model = self.prepared.lowered(self.drop)[1]
        if self.reach is not None and source.segment.reach is None:
            model = self.prepared.with_reach(self.drop, self.reach)
        return with_source(fit, model, source.position)

    def fitted(self, sources: Sequence["_Source"], most: int) -> tuple[JointFit, list["_Source"]]:
        """With up to ``most`` of the sources. One that sounds only at another time would waste a receiver."""
        fit = self.nothing
        kept: list[_Source] = []
        for source in sources:
            if len(kept) == most:
                break
            more, chance = self.with_source(fit, source), 1 / (len(fit.spectra) - len(kept))
            needed = chance + thresholds.MIN_EXPLAINED_TO_REMOVE * (1 - chance)
            if source.segment is self or more.residual < (1 - needed) * fit.residual:
                fit = more
                kept.append(source)
        return fit, kept


@dataclass(frozen=True, eq=False)
class _Source:
    position: Floats
    segment: Segment


@dataclass(frozen=True, eq=False)
class _Judged:
    """estimates: the source's, and then any lower peaks of its map that were asked for."""

    estimates: list[Estimate]
    fit: ModelFit
    peaks: Peaks

    @property
    def stands(self) -> bool:
        return self.fit.margin >= thresholds.MIN_MARGIN_OF_FURTHER_SOURCE


class _Remainder:
    """What a segment holds once the ``others`` are projected out of it."""

    def __init__(self, segment: Segment, others: Sequence[_Source], own: _Source | None = None) -> None:
        self.segment, self._prepared = segment, segment.prepared
        self._taken = np.reshape([other.position for other in others], (-1, 3))
        # Two dimensions must stay in each bin, or every replica would fit.
        known, removed = segment.fitted(others, len(self._prepared.rows) - 2)
        if own is not None and removed:
            known = segment.with_source(known, own).only(range(len(removed)))
        self._source = ProjectedReplicas(self._prepared.kept(segment.drop), known)
        self._model = self._source.projected
        self._left = whitened(known.left, _WHITENING_FLOOR) if removed and segment.whiten else known.left
        self._resolution = resolution(self._source.scene, self._model.frequencies)

    def refined(self, starts: Floats) -> Floats:
        objective = partial(self._model.scores, self._left)
        return refine(objective, starts, self._prepared.grid.bounds, self._prepared.peak_step)[0]

    def peaks(self, search: Search, count: int = 1, known: Floats | None = None) -> Peaks:
        """Those that are not another source's; there may be none.

        The map leaves the replicas as they are, so that it can use those that were kept.
        """
        prepared = self._prepared
        spectra = np.zeros(self.segment.heard.shape, complex)
        spectra[prepared.rows] = self._left
        scores = prepared.at_level(self.segment.drop).map(spectra, search.progress)
        starts = () if known is None else known
        peaks = prepared.peaks(self._model, self._left, scores, count, starts, _CANDIDATES)
        distances = np.linalg.norm(peaks.positions[:, None] - self._taken, axis=-1)
        apart = distances.min(axis=1, initial=np.inf) > self._resolution
        return replace(peaks, positions=peaks.positions[apart], scores=peaks.scores[apart])

    def prominence(self, peaks: Peaks) -> float:
        """Standard deviations by which the best peak stands over other places: enough to rank segments."""
        low, high = peaks.grid.bounds.T
        probes = np.random.default_rng(0).uniform(low, high, (_PROBES, 3))
        scores = self._model.scores(self._left, probes)
        return float((peaks.scores[0] - scores.mean()) / max(scores.std(), 1e-9))

    def judged(self, peaks: Peaks, method: str, count: int = 1) -> _Judged:
        quality = self._prepared.quality(self._source, self._model)
        null = quality.null_distribution(self._left, peaks)
        chosen = distinct(peaks.positions, self._resolution)[:count]
        verdicts = [quality.verdict(self._left, peaks, index, chosen, null) for index in chosen]
        estimates = [
            verdict.applied(
                Estimate(peaks.positions[index], method, float(peaks.scores[index])),
                peaks.grid,
                self._source.scene,
            )
            for index, verdict in zip(chosen, verdicts, strict=True)
        ]
        return _Judged(estimates, verdicts[0].fit, peaks)


@dataclass(frozen=True, eq=False)
class _Candidate:
    remainder: _Remainder
    peaks: Peaks
    prominence: float

    @property
    def source(self) -> _Source:
        return _Source(self.peaks.positions[0], self.remainder.segment)

    def judged(self, method: str, count: int = 1) -> _Judged:
        return self.remainder.judged(self.peaks, method, count)


class TankSources:
    """One shot's search for several sources. A lone source was sought in the first segment."""

    def __init__(self, segments: Sequence[Segment], search: Search, method: str) -> None:
        self._segments, self._search, self._method = segments, search, method

    def solution(self, alone: Solution) -> Solution:
        """The sources that stand, strongest first; or ``alone``, the answer for one, if no more do."""
        search, sources = self._search, [_Source(alone.estimates[0].position, self._segments[0])]
        if not alone.holds and (first := self._next([])):
            sources = [first.source]
        while len(sources) < search.sources and (found := self._next(sources)):
            if found.prominence < _CLEAR and not found.judged(self._method).fit.holds:
                break
            sources = self._refined([*sources, found.source])
        sources, judged = self._standing(sources, alone)
        solution = alone
        if judged:
            estimates = [replace(each.estimates[0], drift=alone.estimates[0].drift) for each in judged]
            solution = replace(alone, estimates=estimates, fit=judged[0].fit, gates=_spanned(sources))
        maps = [each.peaks.grid_scores for each in judged] or [alone.heatmap.scores]
        heights, estimates = [1.0] * len(maps), solution.estimates
        energies = [self._energy(source, sources) for source in sources]
        order = np.argsort(-np.array(energies), kind="stable").tolist()
        estimates, energies = [estimates[index] for index in order], [energies[index] for index in order]

        if not search.counted and len(sources) < search.sources and (doubtful := self._doubtful(sources)):
            rest, segment = doubtful
            maps.append(rest.peaks.grid_scores)
            heights.append(rest.fit.margin / thresholds.MIN_MARGIN_OF_FURTHER_SOURCE)
            for each in rest.estimates:
                extra = _Source(each.position, segment)
                estimates.append(not_detected(each, rest.peaks.grid))
                energies.append(self._energy(extra, [*sources, extra]))
        scores = combined_map(maps, heights) if len(maps) > 1 else maps[0]
        heatmap = Heatmap(alone.heatmap.axes, scores, alone.heatmap.method)
        return replace(solution, estimates=with_levels(estimates, energies), heatmap=heatmap)

    def _next(self, sources: list[_Source], count: int = 1) -> _Candidate | None:
        """The likeliest further source, in the first segment unless another shows one clearly better."""
        best, height = None, -np.inf
        for segment in self._segments:
            remainder = _Remainder(segment, sources)
            peaks = remainder.peaks(self._search, count)
            if len(peaks.scores) and (prominence := remainder.prominence(peaks)) > height:
                best, height = _Candidate(remainder, peaks, prominence), prominence
                if segment is self._segments[0]:
                    height *= thresholds.MIN_IMPROVEMENT
        return best

    def _refined(self, sources: list[_Source]) -> list[_Source]:
        """Alternating projection: each in turn moves to its peak in what all the others leave."""
        for index in [*range(len(sources))] * _SWEEPS:
            own = sources[index]
            position = _Remainder(own.segment, _but(sources, own), own).refined(own.position)[0]
            sources[index] = _Source(position, own.segment)
        return sources

    def _standing(self, sources: list[_Source], alone: Solution) -> tuple[list[_Source], list[_Judged]]:
        """Without those that the others explain away. No verdicts means that ``alone`` is the answer."""
        while len(sources) > 1 or not alone.holds:
            judged = [self._judged(own, _but(sources, own)) for own in sources]
            margins = [each.fit.margin if each else -np.inf for each in judged]
            if len(standing := [each for each in judged if each and each.stands]) == len(sources):
                moved = zip(standing, sources, strict=True)
                return [_Source(each.estimates[0].position, old.segment) for each, old in moved], standing
            if len(sources) == 1:
                break
            sources = _but(sources, sources[int(np.argmin(margins))])
        return [_Source(alone.estimates[0].position, self._segments[0])], []

    def _judged(self, own: _Source, others: list[_Source]) -> _Judged | None:
        remainder = _Remainder(own.segment, others, own)
        peaks = remainder.peaks(self._search, known=own.position)
        return remainder.judged(peaks, self._method) if len(peaks.scores) else None

    def _doubtful(self, sources: list[_Source]) -> tuple[_Judged, Segment] | None:
        """The highest peaks of what is left, to make up the number that was asked for."""
        count = self._search.sources - len(sources)
        found = self._next(sources, count)
        return (found.judged(self._method, count), found.source.segment) if found else None

    def _energy(self, own: _Source, sources: list[_Source]) -> float:
        """In its own segment; or in the whole record if any source needs that, so that all are alike."""
        segment = next((each.segment for each in sources if each.segment.gates is None), own.segment)
        fit, _ = segment.fitted(_but(sources, own), len(segment.prepared.rows) - 2)
        fit = segment.with_source(fit, own)
        heard = segment.heard[segment.prepared.rows]
        scales = np.abs(heard) / np.maximum(np.abs(fit.spectra), 1e-300) / np.sqrt(heard.shape[1])
        return float(fit.energies(scales)[-1])


def _but(sources: list[_Source], own: _Source) -> list[_Source]:
    return [source for source in sources if source is not own]


def _spanned(sources: list[_Source]) -> Floats | None:
    """(L, 2) seconds that hold every source's gate."""
    gates = [source.segment.gates for source in sources if source.segment.gates is not None]
    if len(gates) < len(sources):
        return None
    return np.column_stack([np.min(gates, axis=0)[:, 0], np.max(gates, axis=0)[:, 1]])
