"""A scan's spectra as replicas, at any point between its stops."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tanklab.analysis._kernels.jit import KernelError
from tanklab.analysis._kernels.measured import scan_kernel
from tanklab.analysis._kernels.simd import WIDTH
from tanklab.analysis._kernels.small_jobs import left_to_numpy
from tanklab.analysis.boundaries import MAX_SPEED_IN_GAS
from tanklab.analysis.cache import cached_array
from tanklab.analysis.dsp.gating import EDGE
from tanklab.analysis.methods.measured.level import Singles, at_levels, shows_steepness
from tanklab.analysis.methods.measured.scan import Scan
from tanklab.analysis.methods.tank.interface import Kept, ReplicaModel, ReplicaSource, Rows
from tanklab.analysis.methods.tank.replicas import agreement
from tanklab.analysis.methods.tank.sizing import echo_gate
from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Complexes, Floats

_PIECE = 256  # points or stops at a time, which keeps the work in the processor's cache
_SECONDS_PER_TERM = 5e-10
_PARTS = 7  # of the echoes' time, within each of which a change of level acts alike
_DROPS = np.arange(-4, 5) / 10  # wavelengths: the levels that are kept, and interpolated between
_MAX_RECORDS_WITH_LEVELS = 72_000  # padded stops times receivers: the levels then take about 1 GB at most


class ScanReplicas(ReplicaSource):
    def __init__(self, scene: Scene, scan: Scan, band: tuple[float, float]) -> None:
        super().__init__(scene)
        self.scan, self._band = scan, band
        self._places = scan.lattice.places(scan.positions)
        self.fields = lru_cache(maxsize=2)(self._fields)
        self.drop, self.drops = 0.0, np.zeros(1)
        records = prod(scan.lattice.padded_shape) * len(scene.receivers)
        in_water = scene.sound_speed > MAX_SPEED_IN_GAS
        if in_water and shows_steepness(scan.lattice) and records <= _MAX_RECORDS_WITH_LEVELS:
            self.drops = _DROPS * scene.sound_speed / np.mean(band)

    def model(self, rows: Rows, frequencies: Floats, max_excess_delay: float) -> ReplicaModel:
        return ScanModel(self, tuple(rows.tolist()), frequencies, max_excess_delay)

    def extent(self) -> Floats:
        return self.scan.lattice.extent

    def max_level_change(self) -> float:
        return float(self.drops[-1])

    def lowered(self, drop: float) -> ReplicaSource:
        moved = copy(self)  # it shares the fields
        moved.drop = drop
        return moved

    @cached_property
    def counts(self) -> NDArray[np.intp]:
        """(L, padded stops): how many records each receiver has from each."""
        size = prod(self.scan.lattice.padded_shape)
        return np.array([np.bincount(self._places[heard], minlength=size) for heard in self.scan.heard.T])

    @cached_property
    def holes(self) -> Floats:
        """(H, 3) metres: the stops that most receivers lack, and that their neighbours cannot make up for."""
        lattice, flags = self.scan.lattice, np.array([holes for _, holes in self._predictions])
        cells = np.argwhere((2 * flags.sum(axis=0) >= len(flags)).reshape(lattice.padded_shape))
        return lattice.origin + (cells - lattice.padding) * lattice.step

    @cached_property
    def _predictions(self) -> list[tuple[sparse.csr_array, NDArray[np.bool_]]]:
        shortest = self.scan.scene.sound_speed / self._band[1]
        masks = {known.tobytes(): known for known in self.counts > 0}
        solved = {key: self.scan.lattice.prediction(known, shortest) for key, known in masks.items()}
        return [solved[known.tobytes()] for known in self.counts > 0]

    @property
    def cache_key(self) -> tuple[Any, ...]:
        scan = self.scan
        return scan.digest, scan.scene, scan.rate, scan.starts, self._band, self.drops

    def _fields(self, rows: tuple[int, ...], frequencies: tuple[float, ...], delay: float) -> Singles:
        """(drops, padded stops, L, M)."""
        key = ("fields", self.cache_key, rows, frequencies, delay)
        return cached_array(key, lambda: self._new_fields(rows, frequencies, delay))

    def _new_fields(self, rows: tuple[int, ...], frequencies: tuple[float, ...], delay: float) -> Singles:
        scan, bins, direct = self.scan, np.array(frequencies), self.scan.direct_delays
        fields = np.empty((len(self.drops), self.counts.shape[1], len(rows), len(bins)), np.complex64)
        times = np.linspace(direct.min(), direct.mean(axis=1).max() + delay, _PARTS)
        for column, row in enumerate(rows):
            if len(self.drops) == 1:
                fields[0, :, column] = self._spectra(row, bins, delay, times[:1], np.ones(1))
            else:
                parts = [self._spectra(row, bins, delay, times, shares) for shares in np.eye(_PARTS)]
                fields[:, :, column] = at_levels(parts, times, self.drops, bins, scan.lattice, scan.scene)
        return fields

    def _spectra(self, row: int, frequencies: Floats, delay: float, times: Floats, shares: Floats) -> Singles:
        """(padded stops, M), each gated as a shot from there would be, and weighted by shares at times."""
        scan, offsets = self.scan, frequencies - np.mean(self.scan.band)
        clock, direct = np.arange(scan.samples.shape[2]) / scan.rate, scan.direct_delays
        # Volts of any size must survive squaring in single precision.
        transform = np.exp(-2j * np.pi * np.outer(clock, offsets)) / np.abs(scan.samples[:, row]).max()
        edge = EDGE / (self._band[1] - self._band[0])
        field = np.zeros((self.counts.shape[1], len(offsets)), np.complex64)
        for first in range(0, len(direct), _PIECE):
            part = slice(first, first + _PIECE)
            starts, arrivals = scan.starts[part, None], direct[part]
            opens, closes = arrivals.min(axis=1) - edge, arrivals.mean(axis=1) + delay + edge
            gate = echo_gate(starts + clock, opens[:, None], closes[:, None], edge)
            spectra = (scan.samples[part, row] * gate * np.interp(starts + clock, times, shares)) @ transform
            distinct, which = np.unique(starts, return_inverse=True)
            spectra *= np.exp(-2j * np.pi * np.outer(distinct, offsets))[which.ravel()]
            np.add.at(field, self._places[part], spectra.astype(np.complex64))
        field /= np.maximum(self.counts[row], 1)[:, None]
        return field + self._predictions[row][0] @ field


@dataclass(frozen=True, eq=False)
class ScanModel:
    """A ``ReplicaModel`` and a ``CachingModel``. The scan's waveform cancels, as the source's does."""

    source: ScanReplicas
    rows: tuple[int, ...]
    frequencies: Floats
    reach: float

    compiled = True

    @property
    def bytes_per_point(self) -> int:
        return 4 * len(self.rows) * len(self.frequencies)

    @property
    def cache_key(self) -> tuple[Any, ...]:
        return self.source.cache_key, self.source.drop, self.rows, self.frequencies, self.reach

    @cached_property
    def seconds_per_point(self) -> float:
        terms = self.source.scan.lattice.taps + 8 * len(self.rows)
        return terms * self.bytes_per_point / 2 * _SECONDS_PER_TERM

    def waveforms(self, spectra: Complexes, points: Floats) -> Complexes:
        return self._conjugates(points) * spectra

    def scores(self, spectra: Complexes, points: Floats) -> Floats:
        scores = np.empty(len(points))
        for first in range(0, len(points), _PIECE):
            scores[first : first + _PIECE] = _matched(
                self._conjugates(points[first : first + _PIECE]), spectra
            )
        return scores

    def empty_cache(self, points: int) -> Kept:
        return np.zeros((-(-points // WIDTH), WIDTH * self.bytes_per_point // 2), np.int16)

    def keep(self, points: Floats, cache: Kept) -> None:
        points = np.concatenate([points, points[-1:].repeat(-len(points) % WIDTH, axis=0)])
        for first in range(0, len(points), _PIECE):
            parts = self._conjugates(points[first : first + _PIECE]).conj().view(np.float32)
            groups = np.rint(parts * np.iinfo(cache.dtype).max).reshape(len(parts) // WIDTH, WIDTH, -1)
            cache[first // WIDTH :][: len(groups)] = groups.swapaxes(1, 2).reshape(len(groups), -1)

    @cached_property
    def _fields(self) -> Singles:
        return self.source.fields(self.rows, tuple(self.frequencies.tolist()), self.reach)

    @cached_property
    def _levels(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """(D, padded stops, 2 L M) of the one or two fields that the level lies between; and their shares."""
        drop, drops = self.source.drop, self.source.drops
        shares = np.array([np.interp(drop, drops, own) for own in np.eye(len(drops))], np.float32)
        first, last = np.flatnonzero(shares > 1e-6)[[0, -1]]
        fields = self._fields[first : last + 1].view(np.float32)
        return fields.reshape(*fields.shape[:2], -1), shares[first : last + 1]

    def _conjugates(self, points: Floats) -> Singles:
        """(P, L, M) of the replicas: unit energy for each receiver, and then unit norm for each bin."""
        source, lattice, moved = self.source, self.source.scan.lattice, np.array(points, float, order="C")
        # The levels' fields shrink the water about its floor, which would carry the source down with it.
        moved[:, 2] -= source.drop * (1 - points[:, 2] / source.scan.scene.depth)
        conjugates = self._compiled(moved)
        if conjugates is None:
            conjugates = self._in_numpy(moved)
        # Off the scanned plane nothing is known.
        conjugates[(abs(points - lattice.origin) > self._known_within).any(axis=1)] = 0
        return conjugates

    @cached_property
    def _known_within(self) -> Floats:
        step = self.source.scan.lattice.step
        return np.where(step > 0, np.inf, step.max() / 2)

    def _compiled(self, points: Floats) -> Singles | None:
        if left_to_numpy(scan_kernel, len(points) * self.seconds_per_point):
            return None
        lattice, (fields, shares) = self.source.scan.lattice, self._levels
        parts, taps = (
            np.zeros((len(points), fields.shape[2]), np.float32),
            np.empty((3, 2 * lattice.window[1]), np.float32),
        )
        try:
            scan_kernel(
                lattice.in_padded_steps(points), *lattice.window, fields, shares, taps, len(self.rows), parts
            )
        except KernelError:
            return None
        return parts.view(np.complex64).reshape(len(points), len(self.rows), len(self.frequencies))

    def _in_numpy(self, points: Floats) -> Singles:
        weights = self.source.scan.lattice.interpolation(points)
        parts = np.sum(
            [share * (weights @ field) for field, share in zip(*self._levels, strict=True)], axis=0
        )
        replicas = parts.view(np.complex64).reshape(len(points), len(self.rows), len(self.frequencies))
        power = replicas.real**2 + replicas.imag**2
        gains = 1 / (power.sum(axis=2, keepdims=True) + np.float32(1e-15))
        norms = (power * gains).sum(axis=1, keepdims=True) + np.float32(1e-15)
        return replicas.conj() * np.sqrt(gains / norms)


def _matched(conjugates: Singles, spectra: Complexes) -> Floats:
    unit = (spectra / (np.vdot(spectra, spectra).real ** 0.5 or 1.0)).astype(np.complex64)
    waveforms: np.ndarray = conjugates * unit
    return agreement(waveforms).sum(axis=(1, 2), dtype=float)
