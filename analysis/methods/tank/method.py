"""Blind matched-field localization with all of the echoes: eqs. (T1)-(T3) of docs/theory/tank.md."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import chain
from math import ceil
from typing import Any

import numpy as np

from tanklab.analysis.dsp.conditioning import Spectra, rms_normalized, soft_step, spectra_at, whitened
from tanklab.analysis.dsp.gating import EDGE, gates_from, noise_share, other_starts
from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.methods.base import Method, Search, Shot, Solution
from tanklab.analysis.methods.registry import MIN_RECEIVERS_TO_SEPARATE
from tanklab.analysis.methods.settings import LocateSettings
from tanklab.analysis.methods.tank.interface import ReplicaSource
from tanklab.analysis.methods.tank.maps import SHARES_LISTED
from tanklab.analysis.methods.tank.search import TankSearch
from tanklab.analysis.methods.tank.several import Segment, TankSources
from tanklab.analysis.methods.tank.sizing import (
    FIT_RECEIVERS,
    MAX_BINS,
    bin_count,
    echo_gate,
    frequency_grid,
    max_excess_delay,
)
from tanklab.analysis.methods.tank.walls import WallReplicas
from tanklab.analysis.methods.three_ray.method import gated_spectra, with_rays
from tanklab.analysis.quality import thresholds
from tanklab.analysis.quality.flags import Flag
from tanklab.analysis.scene import Scene
from tanklab.analysis.search.prediction import Prediction
from tanklab.analysis.search.refine import Objective
from tanklab.analysis.validation import Complexes, Floats, checked_array, unit_scaled, within_walls

MEMORY = 512e6
"""Bytes that the replicas of one grid may take. A larger grid is computed afresh for every shot."""

_MUCH_LONGER = 1.3  # than the gate: the whole record is then worth a search of its own
_MAX_FURTHER_GATES = 8
_MAX_SEARCHES = 2  # kept for the scene's own region, and as many for others


class Tank(Method):
    """Scores are the share of the spectra that a source at a point explains, from 0 to 1.

    For replicas from elsewhere, a subclass replaces ``replicas``, ``misfit_note``, ``_region`` and
    ``_echoes_wanted``.
    """

    coherent = True
    held_open: tuple[float, ...] = (0.6, 1.2, 1.8)
    """Excess delays by which a gate is prolonged for a later source."""

    misfit_note = (
        "The walls' echoes fit nowhere in the search region. Check that it holds the source, and measure the "
        "scene with `tanklab calibrate`."
    )

    def __init__(self, scene: Scene, settings: LocateSettings, **options: Any) -> None:
        super().__init__(scene, settings, **options)
        self._searches: dict[bool, dict[Any, TankSearch]] = {True: {}, False: {}}
        self._lock = threading.Lock()

    @cached_property
    def replicas(self) -> ReplicaSource:
        return WallReplicas(self.scene)

    def objective(self, spectra: Spectra) -> Objective:
        flat, delay = self._as_given(spectra)
        return partial(
            self.replicas.model(np.arange(len(flat.values)), flat.frequencies, delay).scores, flat.values
        )

    def solve(self, spectra: Spectra, search: Search) -> Solution:
        flat, delay = self._as_given(spectra)
        region = self._region(search.region)
        prepared = TankSearch(self.replicas, flat.frequencies, delay, region, search.step, memory=0)
        solution = prepared.run(flat, self.info.name, search)
        solution, prepared = self._best_alternative(solution, prepared, search)
        solution = prepared.judged(solution)
        if prepared.source.note:
            solution = solution.with_note(prepared.source.note)
        return self._flag_weak_fit(solution, noise=0.0)

    def check(self, search: Search) -> None:
        delay = self._max_excess_delay(np.inf)
        self._prepared(search, delay, delay)

    def locate(self, shot: Shot, search: Search) -> Solution:
        several = search.sources > 1 and len(self.scene.receivers) >= MIN_RECEIVERS_TO_SEPARATE
        solution, prepared, weights = self._highest_peaks(
            shot, replace(search, sources=1) if several else search
        )
        if several:
            segments = self._segments(shot, search, solution, prepared, weights)
            solution = TankSources(segments, search, self.info.name).solution(solution)
        if prepared.source.note:
            solution = solution.with_note(prepared.source.note)
        if shot.onsets.found or solution.holds:
            solution = self._flag_weak_fit(solution, noise_share(shot.records, shot.onsets, weights))
        else:
            silent = [replace(found, reasons=(Flag.NO_SIGNAL.value,)) for found in solution.estimates]
            solution = replace(solution, estimates=silent)
        if (count := len(self.scene.receivers)) > FIT_RECEIVERS:
            return solution.with_note(
                f"Of the {count} receivers, the {FIT_RECEIVERS} furthest apart were used."
            )
        return self._with_rays(solution, shot) if solution.holds else solution

    def locate_near(self, shot: Shot, search: Search, region: Floats, prediction: Prediction) -> Solution:
        """With the gate that served before. It fits no rays, and follows drift only if there was some."""
        choices = self._gates(shot, search)
        whole, weights, gates = [*choices][-1] if prediction.earlier.gates is None else next(choices)
        prepared, frequencies = whole.nearby(self._region(region)), whole.model.frequencies
        stretched = cache(partial(self._spectra, shot, weights, frequencies))
        search = replace(search, progress=None)
        solution = replace(
            prepared.run(Spectra(stretched(0.0), frequencies), self.info.name, search), gates=gates
        )
        if prediction.drifting:
            solution = prepared.follow(solution, stretched, search)
        return self._flag_weak_fit(prepared.judged(solution), noise_share(shot.records, shot.onsets, weights))

    def _highest_peaks(self, shot: Shot, search: Search) -> tuple[Solution, TankSearch, Floats]:
        """With the search and the gate's (N,) weights that gave them."""
        tried = []
        for prepared, weights, gates in self._gates(shot, search):
            solution = None if gates is None else self._from_early_echoes(shot, search, prepared, weights)
            solution = replace(solution or self._followed(shot, search, prepared, weights), gates=gates)
            tried.append((solution, prepared, weights))
            if _settled(solution, search.sources):
                break
        solution, prepared, weights = tried[-1] if _better(tried[-1][0], tried[0][0]) else tried[0]
        if shot.onsets.found:
            solution, prepared = self._best_alternative(solution, prepared, search)
        return prepared.judged(solution), prepared, weights

    def _followed(self, shot: Shot, search: Search, prepared: TankSearch, weights: Floats) -> Solution:
        frequencies = prepared.model.frequencies
        stretched = cache(partial(self._spectra, shot, weights, frequencies))
        still = prepared.run(Spectra(stretched(0.0), frequencies), self.info.name, search)
        return prepared.follow(still, stretched, search) if shot.onsets.found or still.holds else still

    def _from_early_echoes(
        self, shot: Shot, search: Search, prepared: TankSearch, weights: Floats
    ) -> Solution | None:
        """A large volume, from coarse to fine; None if it must be searched in full."""
        if search.sources > 1 or prepared.early is None:
            return None
        coarse, delay = prepared.early
        spectra = self._spectra(shot, _gate_after_onsets(shot, delay)[0], coarse.model.frequencies, 0.0)
        scores = coarse.scores(spectra, search.progress)
        for share in SHARES_LISTED:
            narrowed, shortlist = prepared.shortlisted(scores, share)
            found = self._followed(shot, search, narrowed, weights)
            if _settled(found, 1) and shortlist.singles_out(found.estimates[0].position):
                return found
        return None

    def _segments(
        self, shot: Shot, search: Search, alone: Solution, used: TankSearch, weights: Floats
    ) -> list[Segment]:
        """Where further sources may be: first with the one that was found ``alone``, and in its water."""
        drift = alone.estimates[0].drift
        stretch = drift.sound_speed / self.scene.sound_speed if drift else 0.0
        drop = -(drift.level or 0.0) if drift else 0.0

        def segment(
            prepared: TankSearch, weights: Floats, gates: Floats | None, reach: float | None
        ) -> Segment:
            heard = spectra_at(shot.records, weights, prepared.model.frequencies * (1 + stretch))
            return Segment(prepared, heard, gates, self.settings.whiten, drop, reach)

        segments, signs = [segment(used, weights, alone.gates, None)], used.source.note
        usual = ((*each, None) for each in self._gates(shot, search))
        for prepared, other, gates, reach in chain(usual, self._further_gates(shot, search)):
            alike = [prepared] if prepared.source.note == signs else prepared.alternatives
            if not np.array_equal(other, weights):
                segments += [
                    segment(each, other, gates, reach) for each in alike if each.source.note == signs
                ]
        return segments

    def _further_gates(
        self, shot: Shot, search: Search
    ) -> Iterator[tuple[TankSearch, Floats, Floats, float | None]]:
        """As ``_gates``, for sources that start before or after the onset, and with a ``Segment.reach``.

        Soon after the onset, the gate is held open so that the first source's echoes can be removed.
        """
        records, onsets = shot.records, shot.onsets
        if self.settings.gate is None or not onsets.found:
            return
        delay, edge = self._max_excess_delay(records.end - records.start), EDGE / records.bandwidth
        first, length = onsets.first - edge, onsets.mean - onsets.first + delay + 2 * edge
        spans: list[tuple[float, float, float | None]] = [
            (start, min(start + length, records.end), None)
            for start in other_starts(onsets, records, length, _MAX_FURTHER_GATES)
        ]
        for wait in (share * delay for share in self.held_open):
            if first + length + wait < records.end + delay / 4:
                spans.append((first, min(first + length + wait, records.end), delay + wait))
        for start, end, reach in spans:
            gates = np.tile([max(start, records.start), end], (len(onsets.times), 1))
            yield (
                self._prepared(search, delay, delay),
                echo_gate(records.times, start, end, edge),
                gates,
                reach,
            )

    def _region(self, region: Floats) -> Floats:
        """The part of (3, 2) limits that has replicas."""
        return within_walls(region, self.scene)

    def _echoes_wanted(self, bandwidth: float, duration: float) -> float:
        """Seconds after the direct ray."""
        return max_excess_delay(self.scene, bandwidth, duration)

    def _spectra(self, shot: Shot, weights: Floats, frequencies: Floats, stretch: float) -> Complexes:
        """(L, M), as they would be if sound were not faster than the scene's by the share ``stretch``."""
        values = rms_normalized(spectra_at(shot.records, weights, frequencies * (1 + stretch)))
        return whitened(values) if self.settings.whiten else values

    def _as_given(self, spectra: Spectra) -> tuple[Spectra, float]:
        """Normalizing and whitening are part of the objective. Of very many bins, a spread is used."""
        carrier = checked_array("carrier", self.options.get("carrier", 0.0), ())
        bins, order = np.unique(spectra.frequencies + carrier, return_index=True)
        if bins[0] < 0:
            raise AnalysisError(
                f"The {self.info.name} method needs true, positive frequencies. For baseband spectra, give "
                "carrier=."
            )
        stride = ceil(len(bins) / MAX_BINS)
        values = whitened(rms_normalized(unit_scaled(spectra.values)[0][:, order[::stride]]))
        delay = self._echoes_wanted(float(np.ptp(bins)), 1 / float(np.median(np.diff(bins))))
        return Spectra(values, bins[::stride]), delay

    def _gates(self, shot: Shot, search: Search) -> Iterator[tuple[TankSearch, Floats, Floats | None]]:
        """First the echoes after the onset and then, for a long waveform, the whole record.

        Each is a search, (N,) weights, and the (L, 2) span that they keep. One gate serves every receiver.
        """
        records, onsets, times = shot.records, shot.onsets, shot.records.times
        duration, edge = len(times) / records.rate, EDGE / records.bandwidth
        delay = self._max_excess_delay(duration)
        if self.settings.gate is not None and onsets.found:
            weights, start, end = _gate_after_onsets(shot, delay)
            gates = np.array([[max(start, records.start), end]] * len(onsets.times))
            yield self._prepared(search, delay, delay), weights, gates
            if self.settings.gate != "auto" or duration < _MUCH_LONGER * (end - start):
                return
        weights = soft_step((times - records.start) / edge) * soft_step((records.end - times) / edge)
        yield self._prepared(search, delay, duration), weights, None

    def _max_excess_delay(self, duration: float) -> float:
        delay, gate = self._echoes_wanted(self.band[1] - self.band[0], duration), self.settings.gate
        return min(delay, gate) if isinstance(gate, float) else delay

    def _prepared(self, search: Search, delay: float, duration: float) -> TankSearch:
        """The newest few are kept. A caller's passing regions do not push out the scene's own."""
        key = (delay, bin_count(self.band, duration), search.region.tobytes())
        kept = self._searches[key[2] == self._own_region]
        with self._lock:
            if key not in kept:
                first_choice = self.settings.gate is None or key[1] == bin_count(self.band, delay)
                frequencies, memory = (
                    frequency_grid(self.band, duration),
                    MEMORY if first_choice else MEMORY / 4,
                )
                kept[key] = TankSearch(
                    self.replicas, frequencies, delay, self._region(search.region), search.step, memory
                )
            kept[key] = kept.pop(key)
            if len(kept) > _MAX_SEARCHES:
                del kept[next(iter(kept))]
            return kept[key]

    @cached_property
    def _own_region(self) -> bytes | None:
        return None if self.scene.search is None else within_walls(self.scene.search, self.scene).tobytes()

    def _best_alternative(
        self, solution: Solution, prepared: TankSearch, search: Search
    ) -> tuple[Solution, TankSearch]:
        best = prepared
        if _settled(solution, search.sources):
            return solution, best
        for other in prepared.alternatives:
            guess = replace(other.run(solution.spectra, self.info.name, search), gates=solution.gates)
            if _better(guess, solution, thresholds.MIN_MARGIN_OF_OTHER_SIGNS):
                solution, best = guess, other
                if _settled(solution, search.sources):
                    break
        return solution, best

    def _flag_weak_fit(self, solution: Solution, noise: float) -> Solution:
        """Together, the sources must explain enough of what is not noise (a share, 0 to 1)."""
        assert solution.fit is not None
        explained = solution.fit.explained * len(solution.detected)
        if solution.holds and explained >= thresholds.MIN_EXPLAINED_BY_ECHOES * (1 - noise):
            return solution
        return solution.with_flag(Flag.MISFIT).with_note(self.misfit_note)

    def _with_rays(self, solution: Solution, shot: Shot) -> Solution:
        """For a lone source only: no gate keeps its three rays apart from another source's echoes."""
        if len(solution.detected) > 1:
            return solution
        first, *undetected = solution.estimates
        gates = (
            gates_from(first.position, shot.onsets, shot.records, self.scene) if shot.onsets.found else None
        )
        spectra = gated_spectra(shot, gates, self.scene)
        fitted = with_rays(replace(solution, estimates=[first]), spectra, self.scene, rough=True)
        return replace(fitted, estimates=[*fitted.estimates, *undetected])


def _gate_after_onsets(shot: Shot, delay: float) -> tuple[Floats, float, float]:
    """(N,) weights that keep so many seconds of echoes, and the times at which they open and close."""
    records, onsets, edge = shot.records, shot.onsets, EDGE / shot.records.bandwidth
    start, end = onsets.first - edge, min(onsets.mean + delay + edge, records.end)
    return echo_gate(records.times, start, end, edge), start, end


def _better(new: Solution, old: Solution, min_margin: float = 1.0) -> bool:
    assert new.fit is not None and old.fit is not None
    return new.fit.margin >= min_margin and new.fit.margin > thresholds.MIN_IMPROVEMENT * old.fit.margin


def _settled(solution: Solution, sources: int) -> bool:
    assert solution.fit is not None
    return solution.holds and solution.fit.explained >= thresholds.GOOD_EXPLAINED / sources
