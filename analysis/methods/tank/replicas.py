"""What each receiver would hear from a point in a tank, and how well that matches what it heard."""

import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis._kernels.simd import WIDTH, storage
from tanklab.analysis._kernels.tank import FADE, Physics, scratch, tank_kernel
from tanklab.analysis._kernels.tank_walls import ANGLES, Walls, walls_kernel, walls_scratch
from tanklab.analysis._kernels.threads import in_threads
from tanklab.analysis.boundaries import Plate, reflection_of
from tanklab.analysis.methods.tank.interface import Kept
from tanklab.analysis.propagation.image_sources import Box, Cells, bounce_counts, cells_within
from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Complexes, Floats

_FAINTEST = 0.01  # images weaker than this, before spreading, are left out
_SECONDS_PER_TERM = 2.5e-10
_COST_OF_WALLS = 6.0  # times that of upright walls with real coefficients
_SECONDS_PER_MATCH = 4e-10


@dataclass(frozen=True, eq=False)
class TankModel:
    """Image sources at (M,) rising frequencies. reach: seconds after the direct ray that echoes count for."""

    scene: Scene
    frequencies: Floats
    reach: float

    @cached_property
    def cells(self) -> list[Cells]:
        """For each receiver, (I, 3): the images that can be in reach and are not too faint."""
        cells, reached = self._reached
        return [cells[own] for own in reached]

    @cached_property
    def _reached(self) -> tuple[Cells, NDArray[np.bool_]]:
        """The (I, 3) images of any receiver, fewest bounces first, and (L, I) flags for each one's own."""
        box, extra, receivers = self._box, self.reach * self.scene.sound_speed, self.scene.receivers[:, None]
        size = np.ptp(box.limits, axis=1)
        cells = cells_within(box, extra + float(np.linalg.norm(size)))
        cells = cells[np.abs(self._strengths(cells)) >= _FAINTEST]
        gaps = np.maximum(np.abs(box.middle + cells * size - receivers) - size / 2, 0)
        furthest = np.linalg.norm(np.array(list(product(*box.limits))) - receivers, axis=2).max(axis=1)
        reached = np.linalg.norm(gaps, axis=2) < extra + furthest[:, None]
        return cells[reached.any(axis=0)], reached[:, reached.any(axis=0)]

    @cached_property
    def compiled(self) -> bool:
        """The kernel needs evenly spaced frequencies."""
        even = np.linspace(self.frequencies[0], self.frequencies[-1], len(self.frequencies))
        return bool(np.abs(self.frequencies - even).max() < 1e-6 * self.frequencies[-1])

    @property
    def nearest(self) -> float:
        """Metres within which a ray grows no stronger: a point on a receiver must stay finite."""
        return self.scene.sound_speed / float(self.frequencies[-1])

    @property
    def bytes_per_point(self) -> int:
        return 2 * len(self.scene.receivers) * self._bins

    @property
    def cache_key(self) -> "TankModel":
        return self

    @cached_property
    def seconds_per_point(self) -> float:
        """A rough cost on one core, for sizing the work."""
        rays = sum(map(len, self.cells)) / 2 * (1 if self._plain else _COST_OF_WALLS)
        if not self.compiled:
            return rays * self._bins * _SECONDS_PER_TERM * 200
        return rays * (self._bins + 30) * _SECONDS_PER_TERM + self._seconds_per_match

    def replicas(self, points: Floats) -> Complexes:
        """(P, L, M), in plain NumPy: unit energy for each receiver, and then unit norm for each bin."""
        speed, box, responses = self.scene.sound_speed, self._box, []
        for receiver, cells in zip(self.scene.receivers, self.cells, strict=True):
            bounces = box.bounces(cells, receiver, points[:, None])
            rays = box.trace(bounces, receiver, points[:, None])
            late = (rays.lengths - rays.lengths[:, :1]) / (speed * self.reach)
            sizes = self._strengths(cells) * ((1 - late) / FADE).clip(0, 1) / rays.lengths.clip(self.nearest)
            used = late < 1
            terms = np.exp(-2j * np.pi / speed * rays.lengths[used, None] * self.frequencies)
            for index, boundary in enumerate(self.scene.reflection.boundaries):
                if isinstance(boundary, Plate):
                    for column, cosines in zip(bounces[used].T, rays.cosines[used].T, strict=True):
                        met = column == index
                        terms[met] *= reflection_of(boundary, cosines[met], self.frequencies, speed)
            responses.append(np.add.reduceat(sizes[used, None] * terms, np.cumsum(used.sum(1)) - used.sum(1)))
        stacked = np.stack(responses, axis=1)
        stacked /= np.linalg.norm(stacked, axis=2, keepdims=True) + 1e-15
        return stacked / (np.linalg.norm(stacked, axis=1, keepdims=True) + 1e-15)

    def scores(self, spectra: Complexes, points: Floats) -> Floats:
        """``tank_scores``, compiled where the frequencies allow."""
        if not self.compiled or not len(points):
            return tank_scores(self, spectra, points)
        return self._run(self._data(spectra), self._lanes(points), _NOTHING)[: len(points)].astype(float)

    def empty_cache(self, points: int) -> Kept:
        return np.empty((-(-points // WIDTH), WIDTH * self.bytes_per_point), np.int8)

    def keep(self, points: Floats, cache: Kept) -> None:
        whole_groups = np.concatenate([points, points[-1:].repeat(-len(points) % WIDTH, axis=0)])
        self._run(np.zeros((len(self.cells), self._bins), np.complex64), self._lanes(whole_groups), cache)

    def waveforms(self, spectra: Complexes, points: Floats) -> Complexes:
        """(P, L, M): the spectra times each point's conjugate replicas, up to a common scale."""
        if not self.compiled:
            return self.replicas(points).conj() * spectra
        data, waveforms = self._data(spectra), np.empty((len(points), *spectra.shape), complex)
        for group, lanes in enumerate(self._lanes(points)):
            workspace = self._compute(lanes[None], data, _NOTHING, np.empty((1, WIDTH), np.float32))
            own = waveforms[group * WIDTH : (group + 1) * WIDTH]
            parts = workspace.reshape(*data.shape, 2, WIDTH)[:, : spectra.shape[1], :, : len(own)]
            own.real, own.imag = parts.transpose(2, 3, 0, 1)
        return waveforms

    def _run(self, data: np.ndarray, lanes: NDArray[np.float32], kept: Kept) -> NDArray[np.float32]:
        scores = np.empty((len(lanes), WIDTH), np.float32)

        def work(part: slice) -> None:
            self._compute(lanes[part], data, kept[part], scores[part])

        if len(lanes) == 1:
            work(slice(None))
        else:
            in_threads(work, len(scores), WIDTH * self.seconds_per_point)
        return scores.reshape(-1)

    def _compute(self, lanes: np.ndarray, data: np.ndarray, kept: Kept, scores: np.ndarray) -> np.ndarray:
        """Run the kernel that suits the walls. Returns its working copy of the last group's replicas."""
        task, room = (
            (self._physics, data, kept, scores),
            _scratch(threading.get_ident(), *self._scratch_sizes),
        )
        if self._plain:
            tank_kernel(lanes, *self._images, *task, *room)
        else:
            walls_kernel(lanes, self._walls, *task, *room)
        return room[0]

    @cached_property
    def _scratch_sizes(self) -> tuple[int, int, tuple[int, int] | None]:
        values = len(self.cells) * self._bins
        if self._plain:
            return values, 1 << max(map(len, self.cells)).bit_length(), None  # rounded up, to be shared
        bounces = int(np.abs(self._walls.cells[:, :3]).sum(axis=1).max())
        return values, 0, (self._walls.tables.shape[1], bounces)

    def _strengths(self, cells: Cells) -> Floats:
        """(I,): the product of the real coefficients along each ray."""
        coefficients = np.nan_to_num(self.scene.reflection.by_boundary().ravel(), nan=1.0)
        return np.prod(coefficients ** bounce_counts(cells), axis=1)

    @cached_property
    def _plain(self) -> bool:
        return has_plain_walls(self.scene)

    @cached_property
    def _box(self) -> Box:
        return Box.of(self.scene)

    def _lanes(self, points: Floats) -> NDArray[np.float32]:
        """(G, 3, WIDTH), padded with NaN, which costs the kernels less than a point would."""
        padded = np.full((len(points) + -len(points) % WIDTH, 3), np.nan, np.float32)
        padded[: len(points)] = points - self._origin
        return np.ascontiguousarray(padded.reshape(-1, WIDTH, 3).swapaxes(1, 2))

    def _data(self, spectra: Complexes) -> NDArray[np.complex64]:
        data = np.zeros((len(spectra), self._bins), np.complex64)
        data[:, : spectra.shape[1]] = spectra * (1 / (sqrt(np.vdot(spectra, spectra).real) or 1.0))
        return data

    @property
    def _bins(self) -> int:
        return len(self.frequencies) + len(self.frequencies) % 2

    @property
    def _seconds_per_match(self) -> float:
        return len(self.cells) ** 2 * self._bins * _SECONDS_PER_MATCH

    @cached_property
    def _origin(self) -> Floats:
        """Single precision needs coordinates near zero."""
        return self._box.middle

    @cached_property
    def _images(self) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
        """(L, I, 4): x, y, z and strength of each receiver's images; and (L,) how many it has."""
        counts = np.array([len(cells) for cells in self.cells], np.int64)
        packed = np.zeros((len(counts), counts.max(), 4), np.float32)
        for rows, receiver, cells in zip(packed, self.scene.receivers, self.cells, strict=True):
            rows[: len(cells), :3] = self._box.images(receiver, cells) - self._origin
            rows[: len(cells), 3] = self._strengths(cells)
        return packed, counts

    @cached_property
    def _walls(self) -> Walls:
        scene, box, boundaries = self.scene, self._box, self.scene.reflection.boundaries
        plates = tuple(dict.fromkeys(each for each in boundaries if isinstance(each, Plate)))
        rows = [(plates.index(each) if isinstance(each, Plate) else -2) * ANGLES for each in boundaries]
        planes = np.column_stack([box.normals[:6], (box.offsets - box.normals @ box.middle)[:6], rows])
        cells = self._reached[0]
        size = np.ptp(box.limits, axis=1)
        play = np.abs(box.lean).max() * size[2] + abs(box.rotation) * size[:2].max()
        images = np.column_stack([cells, self._strengths(cells), play * np.abs(cells[:, :2]).sum(axis=1)])
        tables = _reflection_tables(plates, tuple(self.frequencies), round(scene.sound_speed))
        receivers, size, planes, images = (
            np.ascontiguousarray(part, np.float32)
            for part in (scene.receivers - self._origin, size, planes, images)
        )
        return Walls(receivers, size, planes, images, tables)

    @cached_property
    def _physics(self) -> Physics:
        speed, bins = self.scene.sound_speed, self.frequencies
        spacing = float(bins[-1] - bins[0]) / (len(bins) - 1)
        return Physics(
            float(bins[0]) / speed, spacing / speed, 1 / (self.reach * speed), self.nearest, len(bins)
        )


_NOTHING: Kept = np.empty((0, 0), np.int8)


@lru_cache(maxsize=32)
def _scratch(thread: int, values: int, images: int, walls: tuple[int, int] | None) -> tuple[np.ndarray, ...]:
    """A thread's own room for a kernel. Making it afresh would cost as much as scoring a few points."""
    replicas, rays = scratch(values, images)
    return (replicas, rays) if walls is None else (replicas, *walls_scratch(*walls))


@lru_cache(maxsize=8)
def _reflection_tables(plates: tuple[Plate, ...], frequencies: tuple[float, ...], speed: int) -> np.ndarray:
    """``Walls.tables``. Models that differ only in geometry, or by under 1 m/s, share them."""
    groups = -(-len(frequencies) // WIDTH)
    values = np.zeros((max(len(plates), 1), ANGLES, groups * WIDTH), complex)
    for table, plate in zip(values, plates, strict=False):
        table[:, : len(frequencies)] = reflection_of(plate, np.linspace(0, 1, ANGLES), frequencies, speed)
    grouped = values.reshape(-1, groups, WIDTH)
    tables = storage(len(grouped) * groups).reshape(-1, groups, 2, WIDTH)
    tables[:, :, 0], tables[:, :, 1] = grouped.real, grouped.imag
    return tables


def has_plain_walls(scene: Scene) -> bool:
    """Whether each image has one place and one strength, wherever the source is."""
    return scene.upright and not scene.reflection.has_plates


def tank_scores(model: TankModel, spectra: Complexes, points: Floats) -> Floats:
    """(P,): the share of the (L, M) spectra's energy that each point's replicas explain, from 0 to 1."""
    scores = np.empty(len(points))
    size = max(1, 10_000 // spectra.size)
    for start in range(0, len(points), size):
        waveforms = model.replicas(points[start : start + size]).conj() * spectra
        scores[start : start + size] = agreement(waveforms).sum(axis=(1, 2))
    return scores / (np.linalg.norm(spectra) ** 2 or 1.0)


def agreement(waveforms: Complexes) -> Floats:
    """(..., L, M) -> (..., L, L): how alike each pair of receivers' estimates of the waveform are.

    A spectrum times its conjugate replica estimates the waveform. Only the magnitude of each pair's
    product counts, so that no receiver's sign or phase matters.
    """
    return np.abs(waveforms @ waveforms.conj().swapaxes(-1, -2))
