"""One model's scores on a grid: everywhere, in a small part, or from coarse to fine."""

import threading
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis._kernels.simd import WIDTH
from tanklab.analysis.methods.tank.interface import CachingModel, ReplicaModel, Rows
from tanklab.analysis.methods.tank.kept import KeptScores, cached_scores
from tanklab.analysis.progress import Progress
from tanklab.analysis.search.grid import Grid, highest
from tanklab.analysis.validation import Complexes, Floats

Scores = NDArray[np.float32]

_SECONDS_PER_PIECE = 0.2
_FEWEST_LISTED = 1000
_SHARE_SURROUNDED = 0.08  # of the listed points, by either score, whose neighbours are scored too
_LEADING, _LEADING_REACH = 6, 3  # points round which so many steps are scored, to take in the next cycles
_PROBES = 256

SHARES_LISTED = (0.0025, 0.05)
"""Of the coarse points, that are scored again with more echoes: at first, and if that did not do."""
MAX_SHARE_AHEAD = 0.1
"""Of the listed coarse points, that may outscore those round the estimate. A design choice: a rival that is
as good is then listed, even if it falls ten times as far behind."""


class GridMap:
    """Of the receivers in ``rows``. It keeps the replicas if they need at most ``memory`` bytes."""

    def __init__(self, model: ReplicaModel, rows: Rows, grid: Grid, memory: float) -> None:
        self.model, self.rows, self.grid, self.memory = model, rows, grid, memory
        self.kept: KeptScores | None = None
        self._lock = threading.Lock()

    @property
    def seconds(self) -> float:
        """A rough cost of computing all the replicas."""
        return self.grid.size * self.model.seconds_per_point

    def fits_in(self, memory: float) -> bool:
        return isinstance(self.model, CachingModel) and self.grid.size * self.model.bytes_per_point <= memory

    def prepare(self, progress: Progress | None) -> None:
        with self._lock:
            if self.kept is None:
                pieces, grid = self._pieces("Preparing the tank's echoes", progress), self.grid
                self.kept = cached_scores(self.model, pieces, grid.size, grid.axes, self.memory)

    def scores(self, spectra: Complexes, progress: Progress | None) -> Scores:
        """(nx, ny, nz), of all the receivers' (L, M) spectra."""
        self.prepare(progress)
        if self.kept is not None:
            return self.kept(spectra[self.rows]).reshape(self.grid.shape)
        scores = np.empty(self.grid.size, np.float32)
        for place, points in self._pieces("Searching", progress):
            scores[place] = self.model.scores(spectra[self.rows], points)
        return scores.reshape(self.grid.shape)

    def at(self, spectra: Complexes, places: NDArray[np.intp]) -> NDArray[np.floating]:
        """At a few places in the flattened grid, without preparing the rest."""
        if self.kept is not None:
            return self.kept.at(spectra[self.rows], places)
        return self.model.scores(spectra[self.rows], self.grid.points_at(places))

    def _pieces(self, label: str, progress: Progress | None) -> Iterator[tuple[slice, Floats]]:
        size = WIDTH * max(4, int(_SECONDS_PER_PIECE / self.model.seconds_per_point) // WIDTH)
        report = progress or (lambda label, done, total: None)
        report(label, 0, self.grid.size)
        for place, points in self.grid.pieces(min(size, 1 << 18)):
            yield place, points
            report(label, place.stop, self.grid.size)


class PartOfMap(GridMap):
    """The points of a whole map that cover a (3, 2) region, with whatever replicas that has kept."""

    def __init__(self, whole: GridMap, region: Floats) -> None:
        grid = whole.grid
        ends = (region - grid.bounds[:, :1]) / np.where(grid.step > 0, grid.step, 1.0)[:, None]
        first, last = np.floor(ends[:, 0]).astype(int), np.ceil(ends[:, 1]).astype(int)
        spans = [
            range(size)[max(low, 0) : high + 1]
            for low, high, size in zip(first, last, grid.shape, strict=True)
        ]
        super().__init__(whole.model, whole.rows, grid.part(spans), memory=0)
        self._whole, self._places = whole, np.ravel_multi_index(np.ix_(*spans), grid.shape).ravel()

    def scores(self, spectra: Complexes, progress: Progress | None) -> Scores:
        return self._whole.at(spectra, self._places).astype(np.float32).reshape(self.grid.shape)


class ShortlistMap(GridMap):
    """One shot's map of a volume, scored only where its early echoes fit: docs/theory/tank.md.

    coarse: the early echoes' scores at every other point of the whole grid. Elsewhere the map shows those.
    share: of these points, that are listed.
    """

    def __init__(self, whole: GridMap, coarse: Scores, share: float) -> None:
        super().__init__(whole.model, whole.rows, whole.grid, memory=0)
        self._coarse = coarse
        self._listed = highest(coarse.reshape(-1), max(int(share * coarse.size), _FEWEST_LISTED))

    def scores(self, spectra: Complexes, progress: Progress | None) -> Scores:
        shape, scores = self.grid.shape, self._backdrop(spectra)
        flat, done = scores.reshape(-1), np.empty(0, np.intp)

        def score_round(places: NDArray[np.intp], reach: int) -> NDArray[np.intp]:
            offsets = np.array(list(product(range(-reach, reach + 1), repeat=3))).T
            cells = np.array(np.unravel_index(places, shape))[:, :, None] + offsets[:, None]
            new = np.setdiff1d(np.ravel_multi_index(tuple(cells), shape, mode="clip"), done)
            flat[new] = self.at(spectra, new)
            return np.concatenate([done, new])

        cells = 2 * np.array(np.unravel_index(self._listed, self._coarse.shape))
        listed, count = np.ravel_multi_index(tuple(cells), shape), int(_SHARE_SURROUNDED * len(self._listed))
        done = score_round(listed, 0)
        done = score_round(np.append(listed[:count], listed[highest(flat[listed], count)]), 1)
        score_round(done[highest(flat[done], _LEADING)], _LEADING_REACH)
        return scores

    def singles_out(self, position: Floats) -> bool:
        """Whether the early echoes put this place so far ahead that they would not have missed its equal."""
        ahead = self._listed[: int(MAX_SHARE_AHEAD * len(self._listed))]
        cells = 2 * np.transpose(np.unravel_index(ahead, self._coarse.shape))
        gaps = np.abs(cells - (position - self.grid.bounds[:, 0]) / self.grid.step)
        return bool(gaps.max(axis=1).min() <= _LEADING_REACH)

    def _backdrop(self, spectra: Complexes) -> Scores:
        """The coarse scores on the whole grid, less their tops, with the model's own mean and spread."""
        coarse, (nx, ny, nz) = self._coarse, self.grid.shape
        probes = self.at(spectra, np.random.default_rng(0).integers(self.grid.size, size=_PROBES))
        capped = np.minimum(coarse, coarse.reshape(-1)[self._listed[-1]])
        scaled = (capped - coarse.mean()) * float(probes.std() / (coarse.std() + 1e-30)) + float(
            probes.mean()
        )
        return np.ascontiguousarray(scaled.repeat(2, 2)[..., :nz].repeat(2, 1)[:, :ny].repeat(2, 0)[:nx])
