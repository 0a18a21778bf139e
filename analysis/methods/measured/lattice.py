"""The regular grid of a scan's stops, and sound between them: docs/theory/measured-replicas.md."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import i0

from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.validation import Floats

MARGIN = 2
"""Stops that are predicted beyond each edge, so that interpolation holds up to the edge."""

MIN_STOPS = 8
"""Along each axis that is scanned: the width of the interpolation's window."""

MAX_OFF_GRID = 0.2
"""Steps by which a stop may lie off the grid. At the coarsest step that is a tenth of a wavelength."""

MIN_BAND_KEPT = 0.25
"""Share of the band that a coarse scan must leave. Empirical: with less, peaks a cycle apart are alike."""

MAX_PREDICTION_ERROR = 0.25
"""Share of the sound's power that a predicted stop may be expected to get wrong. Past it lies a hole."""

_MIN_FILLED = 0.25  # share of the grid that must have been visited
_HALF_WINDOW = {1: 4, 2: 4, 3: 3}  # stops, by the number of scanned axes
_NEIGHBOURHOOD = {1: 4, 2: 3, 3: 2}  # stops each way that predict a missing one, likewise
_KAISER = 3.5  # flat up to 0.7 of the grid's Nyquist wavenumber, which few rays exceed on one axis
_NOISE = 0.003  # share of the power, which keeps a prediction from amplifying noise
_ON_A_GRID = "A scan's stops must lie on a regular grid along x, y and depth, as a plane or volume path's do."


@dataclass(frozen=True, eq=False)
class Lattice:
    """origin and step: (3,) metres; the step is zero on an axis that is not scanned. shape: stops."""

    origin: Floats
    step: Floats
    shape: tuple[int, ...]

    @classmethod
    def through(cls, positions: Floats) -> "Lattice":
        """The grid that (S, 3) stops lie on. Some may be repeated, and some missing."""
        from scipy.spatial import KDTree  # slow to import

        places = np.unique(positions.round(7), axis=0)
        if len(places) < MIN_STOPS:
            raise AnalysisError(f"A scan needs {MIN_STOPS} stops or more; this has {len(places)}.")
        spacing = float(np.median(KDTree(places).query(places, 2)[0][:, 1]))
        origin, step, shape = np.median(places, axis=0), np.zeros(3), [1, 1, 1]
        for axis, values in enumerate(np.sort(places, axis=0).T):
            breaks = np.flatnonzero(np.diff(values) > 2 * MAX_OFF_GRID * spacing) + 1
            if len(breaks):
                lines = np.array([line.mean() for line in np.split(values, breaks)])
                steps = int(np.round(np.diff(lines) / np.diff(lines).min()).sum())
                origin[axis], step[axis], shape[axis] = lines[0], np.ptp(lines) / steps, steps + 1
        lattice = cls(origin, step, tuple(shape))
        off = np.abs(origin + lattice.cells(places) * step - places).max()
        if off > MAX_OFF_GRID * spacing or len(places) < _MIN_FILLED * prod(shape):
            raise AnalysisError(_ON_A_GRID)
        for name, count in zip(("x", "y", "depth"), shape, strict=True):
            if 1 < count < MIN_STOPS:
                raise AnalysisError(
                    f"The scan has {count} stops along {name}, too few to interpolate between. Scan "
                    f"{MIN_STOPS} or more along it, or only one."
                )
        return lattice

    @cached_property
    def extent(self) -> Floats:
        """(3, 2) metres."""
        return np.column_stack([self.origin, self.origin + (np.array(self.shape) - 1) * self.step]).round(9)

    @cached_property
    def dimensions(self) -> int:
        return int(np.count_nonzero(self.step))

    @cached_property
    def padding(self) -> NDArray[np.intp]:
        return np.where(self.step > 0, MARGIN, 0)

    @cached_property
    def padded_shape(self) -> tuple[int, ...]:
        return tuple((self.shape + 2 * self.padding).tolist())

    def cells(self, points: Floats) -> NDArray[np.intp]:
        """(P, 3): the nearest stops' indices."""
        return self._in_steps(points).round().astype(np.intp)

    def places(self, points: Floats) -> NDArray[np.intp]:
        """(P,): the nearest stops' places in the padded grid, flattened."""
        return np.ravel_multi_index(tuple((self.cells(points) + self.padding).T), self.padded_shape, "clip")

    @property
    def taps(self) -> int:
        """How many stops each interpolated point draws on."""
        return int((2 * _HALF_WINDOW[self.dimensions]) ** self.dimensions)

    @cached_property
    def window(self) -> tuple[NDArray[np.intp], int, float]:
        """For ``scan_kernel``: the padded shape, the window's stops each way, and Kaiser's beta."""
        return np.array(self.padded_shape, np.intp), _HALF_WINDOW[self.dimensions], _KAISER

    def in_padded_steps(self, points: Floats) -> Floats:
        return self._in_steps(points) + self.padding

    def interpolation(self, points: Floats) -> sparse.csr_array:
        """(P, padded stops): the weights of a Kaiser-windowed sinc."""
        half, count = _HALF_WINDOW[self.dimensions], len(points)
        weights, places = np.ones((count, 1), np.float32), np.zeros((count, 1), np.int32)
        for at, size in zip(self.in_padded_steps(points).T, self.padded_shape, strict=True):
            if size > 1:
                stops = np.floor(at).astype(np.int32)[:, None] + np.arange(1 - half, half + 1, dtype=np.int32)
                gaps = stops - at[:, None]
                window = i0(_KAISER * np.sqrt(np.maximum(1 - (gaps / half) ** 2, 0))) / i0(_KAISER)
                taps = (np.sinc(gaps) * window * (stops >= 0) * (stops < size)).astype(np.float32)
                weights = (weights[:, :, None] * taps[:, None]).reshape(count, -1)
                places = (places[:, :, None] * size + stops.clip(0, size - 1)[:, None]).reshape(count, -1)
        rows = np.arange(count + 1) * weights.shape[1]
        return sparse.csr_array((weights.ravel(), places.ravel(), rows), (count, prod(self.padded_shape)))

    def prediction(self, known: NDArray[np.bool_], wavelength: float) -> tuple[sparse.csr_array, np.ndarray]:
        """Weights that give the padded grid's other stops from the ``known`` ones, and flags for its holes.

        This is kriging, for sound that comes from all directions and has no shorter ``wavelength``.
        """
        reach = np.where(self.step > 0, _NEIGHBOURHOOD[self.dimensions], 0)
        offsets = np.array(list(product(*(range(-most, most + 1) for most in reach))))
        spots = offsets * self.step * 2 * np.pi / wavelength
        among = _correlation(spots[:, None] - spots) + _NOISE * np.eye(len(spots))
        with_middle = _correlation(spots)
        wanted = np.flatnonzero(~known)
        windows = np.lib.stride_tricks.sliding_window_view(
            np.pad(known.reshape(self.padded_shape), reach[:, None].repeat(2, axis=1)), tuple(2 * reach + 1)
        )
        around = windows[np.unravel_index(wanted, self.padded_shape)].reshape(len(wanted), -1)
        _, firsts, kinds = np.unique(np.packbits(around, 1), axis=0, return_index=True, return_inverse=True)
        solved = np.zeros((len(firsts), len(offsets)), np.float32)
        for weights, there in zip(solved, around[firsts], strict=True):
            weights[there] = np.linalg.solve(among[np.ix_(there, there)], with_middle[there])
        holes = np.zeros(len(known), bool)
        holes[wanted] = (1 - solved @ with_middle > MAX_PREDICTION_ERROR)[kinds.ravel()]
        rows, taps = np.nonzero(around)
        strides = np.cumprod([1, *self.padded_shape[:0:-1]])[::-1]
        entries = solved[kinds.ravel()[rows], taps], (wanted[rows], wanted[rows] + (offsets @ strides)[taps])
        inner = np.pad(np.ones(self.shape, bool), self.padding[:, None].repeat(2, axis=1)).ravel()
        return sparse.csr_array(entries, (len(known), len(known))), holes & inner

    def _in_steps(self, points: Floats) -> Floats:
        return (points - self.origin) / self._divisors

    @cached_property
    def _divisors(self) -> Floats:
        return np.where(self.step > 0, self.step, np.inf)


def _correlation(gaps: Floats) -> Floats:
    """Across (..., 3) gaps in radians of the shortest wave, if every longer wave is as likely."""
    x = np.maximum(np.linalg.norm(gaps, axis=-1), 1e-3)
    return 3 * (np.sin(x) - x * np.cos(x)) / x**3


def usable_band(
    step: float, band: tuple[float, float], sound_speed: float
) -> tuple[tuple[float, float], str]:
    """The part of the band that stops ``step`` metres apart sample, and what to say if that is not all."""
    (low, high), highest = band, sound_speed / (2 * step)
    if highest >= high:
        return band, ""
    fault = (
        f"The scan's step, {1e3 * step:.3g} mm, is too coarse for a band that reaches {high / 1e3:.4g} kHz"
    )
    cure = f"Scan with a step under {1e3 * sound_speed / (2 * high):.3g} mm, half the shortest wavelength."
    if highest - low < MIN_BAND_KEPT * (high - low):
        raise AnalysisError(f"{fault}. {cure}")
    return (low, highest), f"{fault}, so only {low / 1e3:.4g} to {highest / 1e3:.4g} kHz is used. {cure}"
