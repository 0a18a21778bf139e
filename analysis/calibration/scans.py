"""Exhaustive scans of one boundary or one transducer, with everything else held.

A ruler errs by about a wavelength, so least squares alone would settle a cycle off. A scan correlates the
records with the echoes of every candidate, and so finds the right cycle.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tanklab.analysis.boundaries import MAX_SPEED_IN_GAS, Plate, plate_reflection, reflection_of
from tanklab.analysis.calibration.echoes import Echoes, Spectra, angle_rows, even_cosines, phasors, summed
from tanklab.analysis.calibration.geometry import Geometry
from tanklab.analysis.calibration.least_squares import Problem
from tanklab.analysis.calibration.model import (
    LEAN,
    LIMITS,
    SPEED,
    Paths,
    boundary_move,
    boundary_of,
    box_in,
    in_water,
    place_of,
    set_boundary,
)
from tanklab.analysis.calibration.signals import FitWindow
from tanklab.analysis.validation import Floats

_ANGLES, _BANDS = 46, 20  # of the table in which a boundary's echoes are gathered
_ORDER = 3  # of the paths that a scan uses
_OFFSET_STEP = 1 / 12  # wavelengths
_LEAN_STEP, _LEANS = 0.4, np.radians([-1.5, 5])  # in wavelengths over the depth; and its range
_THICKNESS_STEP, _THICKEST = 1 / 40, 2.6  # wavelengths in the water
_POSITION_STEP = 1 / 3  # wavelengths
_RESPONSE_LAGS = np.arange(-4, 5)  # in samples of the window


@dataclass(frozen=True, eq=False)
class Placing:
    """For each of C candidates for a boundary: the fall in cost, and the offset and lean that give it.

    The offset is metres outward of where the boundary stood. ``size`` is the echo's, against the candidate's.
    ``likeness`` is 1 for a candidate whose echo is the one that the boundary had.
    """

    gain: Floats
    offset: Floats
    lean: Floats
    size: Floats
    likeness: Floats

    def apply(self, values: Floats, boundary: int, candidate: int) -> None:
        values += self.offset[candidate] * boundary_move(boundary, len(values))
        if boundary < len(LEAN):
            values[LEAN[boundary]] = self.lean[candidate]


class BoundaryScan:
    """Candidate 0 is a real coefficient of either sign. The rest are ``plates``; a room has none."""

    def __init__(self, window: FitWindow, geometry: Geometry, band: tuple[float, float]) -> None:
        self._window, self._geometry, self.frequencies = window, geometry, np.linspace(*band, _BANDS)
        apart = np.abs(window.frequencies[:, None] - self.frequencies) / (
            self.frequencies[1] - self.frequencies[0]
        )
        self._pooling = np.maximum(1 - apart, 0).astype(np.complex64)
        speed = round(geometry.start[SPEED], -1)
        materials = np.exp(geometry.materials).tolist() if speed > MAX_SPEED_IN_GAS else []
        self.plates, self.tables = _catalogue(tuple(map(tuple, materials)), band, speed)

    def run(self, values: Floats, boundary: int, plates: bool = True) -> Placing:
        """Correlate what the other boundaries leave with the paths that meet this one once."""
        geometry, tables = self._geometry, self.tables if plates else self.tables[:1]
        leans = self._leans() if boundary < len(LEAN) else np.zeros(1)
        reach, cosines = geometry.length_sigma, even_cosines(_ANGLES)
        outward = boundary_move(boundary, len(values))[LIMITS[boundary]]
        back = float(outward * (geometry.start - values)[LIMITS[boundary]])
        steps = int(np.ceil(reach / (_OFFSET_STEP * geometry.wavelength)))
        away = np.linspace(-reach, reach, 2 * steps + 1)
        silent = values.copy()
        set_boundary(silent, boundary, 0.0)
        echoes, energies = self._gathered(silent, boundary, leans)
        met = energies.any(axis=(0, 2))  # the angles that no path takes add nothing
        echoes, energies, cosines = echoes[:, met], energies[:, met], cosines[met]
        tables = tables.reshape(len(tables), _ANGLES, -1).compress(met, axis=1).reshape(len(tables), -1)
        delays = 2 * np.outer(back + away, cosines) / values[SPEED]
        shifted = echoes[:, None] * phasors(-delays, self.frequencies)  # (leans, offsets, angles, bands)
        flat = np.ascontiguousarray(shifted).reshape(len(leans) * len(away), -1).view(np.float32)
        correlations = (tables.view(np.float32) @ flat.T).reshape(len(tables), len(leans), len(away))
        energy = ((tables.real**2 + tables.imag**2) @ energies.reshape(len(leans), -1).T.astype(np.float32))[
            ..., None
        ] + 1e-30
        sizes = np.maximum(correlations / energy, geometry.lowest_coefficient)
        sizes[1:] = sizes[1:].clip(0, 1)
        gains = sizes * (correlations - sizes * energy / 2) - 2 * (away / reach) ** 2
        best = gains.reshape(len(tables), -1).argmax(axis=1)
        at = (np.arange(len(tables)), *np.unravel_index(best, gains.shape[1:]))
        present = reflection_of(
            boundary_of(values, boundary), cosines, self.frequencies, values[SPEED]
        ).ravel()
        weights = energies.mean(axis=0).ravel()
        turns = phasors(delays, self.frequencies).reshape(len(away), -1)
        common = ((tables * turns[at[2]]) @ (weights * present.conj()).astype(np.complex64)).real
        norms = np.sqrt(energy.mean(axis=1)[:, 0] * (weights @ np.abs(present) ** 2)) + 1e-30
        likeness = np.sign(sizes[at]) * common / norms
        if boundary < len(LEAN):
            likeness[np.abs(leans[at[1]] - values[LEAN[boundary]]) > leans[1] - leans[0]] = 0
        return Placing(gains[at], back + away[at[2]], leans[at[1]], sizes[at], likeness)

    def left_over(self, values: Floats, boundary: int) -> tuple[Spectra, Floats]:
        """(angles, bands): the fit's residual gathered along a boundary's paths, and the energy on them."""
        lean = values[LEAN[boundary : boundary + 1]] if boundary < len(LEAN) else np.zeros(1)
        echoes, energies = self._gathered(values, boundary, lean)
        return echoes[0], energies[0]

    def _leans(self) -> Floats:
        step = _LEAN_STEP * self._geometry.wavelength / box_in(self._geometry.start).limits[2, 1]
        step = max(step, np.radians(0.25))
        return step * np.arange(np.floor(_LEANS[0] / step), np.ceil(_LEANS[1] / step) + 1)

    def _gathered(self, values: Floats, boundary: int, leans: Floats) -> tuple[Spectra, Floats]:
        """(leans, angles, bands): the residual's correlation with a perfect mirror, and that one's energy."""
        window, geometry = self._window, self._geometry
        mirror = values.copy()
        set_boundary(mirror, boundary, 1.0)
        problem = Problem(window, geometry, values)
        echoes = np.zeros((len(leans), _ANGLES, len(self.frequencies)), np.complex64)
        energies = np.zeros(echoes.shape)
        for index, match in problem.matches(values).items():
            rows, synthesis = geometry.rows[index], problem.synthesis(match.response)
            weighted = match.precision * match.residual * window.weights[rows]
            residual = weighted.astype(np.complex64) @ synthesis.conj().T
            # The comb of frequencies repeats after a period, which is longer than the window.
            period = 1 / ((window.frequencies[1] - window.frequencies[0]) * window.step)
            power = match.precision * period * np.mean(np.abs(synthesis) ** 2, axis=1)
            paths = Paths.within(
                window.times[-1] * values[SPEED], mirror, index, geometry.stops[rows], _ORDER
            )
            once = (paths.counts[..., boundary] == 1) & paths.heard
            stop, bounces = np.nonzero(once)[0], paths.bounces[once]
            gains = Echoes(paths, window.frequencies, geometry.start[SPEED]).plate_gains(mirror)
            others = paths.strengths(mirror)[0][once, None] * (1 if gains is None else gains[once])
            heard = (others.conj() * residual[stop]).astype(np.complex64)
            loudness = ((np.abs(others) ** 2 * power) @ self._pooling.real).astype(np.float32)
            for row, lean in enumerate(leans):
                if boundary < len(LEAN):
                    mirror[LEAN[boundary]] = lean
                ends = in_water(paths.stops[stop], mirror)
                rays = box_in(mirror).trace(bounces, mirror[place_of(index)], ends)
                angles = np.arccos(rays.cosines[bounces == boundary].clip(0, 1))
                weights = (angle_rows(angles, _ANGLES)[:, None] == np.arange(_ANGLES)) / rays.lengths[:, None]
                aligned = (heard * phasors(-rays.lengths / values[SPEED], window.frequencies)) @ self._pooling
                echoes[row] += summed(weights, aligned)
                energies[row] += (weights**2).T @ loudness
        return echoes, energies


def best_position(problem: Problem, values: Floats, transducer: int) -> Floats:
    """(3,): where, near its starting place, one fixed transducer explains the most of its records."""
    window, geometry, echoes = problem.window, problem.geometry, problem.echoes[transducer]
    rows, place, paths = geometry.rows[transducer], place_of(transducer), echoes.paths
    steps = max(int(geometry.length_sigma / (_POSITION_STEP * geometry.wavelength)), 2)
    away = np.linspace(-1, 1, 2 * steps + 1) * geometry.length_sigma
    moves = (in_water(geometry.start[place], values) - values[place])[:, None] + away  # (3, steps)
    signals = (window.signals[rows] * window.weights[rows]).astype(np.complex64)
    spectra = signals @ np.exp(-2j * np.pi * np.outer(window.times, window.frequencies)).astype(np.complex64)
    terms = echoes.terms(values) * paths.strengths(values)[0][..., None].astype(np.float32)
    products = (terms.conj() * spectra[:, None])[paths.heard].T  # (F, paths)
    slopes = paths.delay_jacobian(values)[paths.heard][:, place]
    # the response takes up a common delay
    slopes -= slopes[paths.counts[paths.heard].sum(axis=1) == 0].mean(axis=0)
    x, y, z = (
        phasors(-np.outer(moves[i], slopes[:, i]), window.frequencies).transpose(2, 0, 1) for i in range(3)
    )
    sums = np.array([((x[f] * products[f])[:, None] * y[f]) @ z[f].T for f in range(len(products))])
    lags = window.pulse * np.exp(2j * np.pi * np.outer(_RESPONSE_LAGS * window.step, window.frequencies))
    explained = np.sum(np.abs(lags @ sums.reshape(len(sums), -1)) ** 2, axis=0).reshape(sums.shape[1:])
    distances = np.sum(np.square(np.meshgrid(*[away / geometry.length_sigma] * 3, indexing="ij")), axis=0)
    best = np.unravel_index(np.argmax(explained * (1 - 0.03 * distances)), explained.shape)
    return np.asarray(values[place] + moves[np.arange(3), list(best)])


@lru_cache(maxsize=1)
def _catalogue(
    materials: tuple[tuple[float, ...], ...], band: tuple[float, float], speed: float
) -> tuple[list[Plate], Spectra]:
    """Each material in many thicknesses; and (1 + plates, angles * bands) tables, a mirror first."""
    thicknesses = np.arange(2, _THICKEST / _THICKNESS_STEP) * _THICKNESS_STEP * speed / np.mean(band)
    constants = [(thickness, *material) for material in materials for thickness in thicknesses.tolist()]
    tables = np.ones((1 + len(constants), _ANGLES * _BANDS), np.complex64)
    if constants:
        values = plate_reflection(constants, even_cosines(_ANGLES), np.linspace(*band, _BANDS), speed)
        tables[1:] = values.reshape(len(constants), -1)
    return [Plate(*each) for each in constants], tables
