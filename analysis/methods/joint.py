"""Several sources in one set of spectra: docs/theory/several-sources.md.

Each source reaches the L receivers through a response that a model gives, but for a few complex gains.
Its waveform is free in every bin, so neither its shape nor its time matters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.results import Estimate
from tanklab.analysis.validation import Complexes, Floats

Basis = Callable[[Floats], Complexes]
"""(P, 3) points -> (P, L, R, M): the R terms whose weighted sum is each receiver's response."""

_RIDGE = 1e-4  # of a response's mean power: bins in which two sources look alike stay finite
_DAMPING = 1e-3, 1e3  # the first, and that at which no step helps
_SETTLED = 1e-3  # share of the residual that a step must remove
_ROUNDS = 25
_FAINTEST = 1e-6  # share of the strongest source's energy at which levels end


@dataclass(frozen=True, eq=False)
class JointFit:
    """K sources in (L, M) spectra. positions: (K, 3). gains: (K, L, R). terms: (K, L, R, M) of the basis."""

    spectra: Complexes
    positions: Floats
    gains: Complexes
    terms: Complexes

    @cached_property
    def responses(self) -> Complexes:
        """(K, L, M)."""
        return (self.gains[:, :, None] @ self.terms)[:, :, 0]

    @cached_property
    def span(self) -> Complexes:
        """(M, L, K): orthonormal columns that span the responses in each bin."""
        return self.responses.T @ self._whitener

    @cached_property
    def waveforms(self) -> Complexes:
        """(K, M), by least squares."""
        return (self._whitener @ (_adjoint(self.span) @ self.spectra.T[..., None]))[..., 0].T

    @cached_property
    def left(self) -> Complexes:
        """(L, M): the spectra with every source projected out."""
        return self.without(self.spectra)

    @cached_property
    def residual(self) -> float:
        """The share of the energy that is left."""
        return float(np.linalg.norm(self.left) / (np.linalg.norm(self.spectra) or 1.0)) ** 2

    def without(self, values: np.ndarray) -> Complexes:
        """(..., L, M) values with the sources projected out of each bin."""
        for column in np.ascontiguousarray(self.span.T, values.dtype):
            values = values - column * (column.conj() * values).sum(axis=-2, keepdims=True)
        return values

    def only(self, kept: Sequence[int]) -> "JointFit":
        rows = list(kept)
        return JointFit(self.spectra, self.positions[rows], self.gains[rows], self.terms[rows])

    def others(self, index: int) -> "JointFit":
        return self.only([other for other in range(len(self.positions)) if other != index])

    def plus(self, position: Floats, gains: Complexes, basis: Basis) -> "JointFit":
        """With one more source, not yet fitted. gains: (L, R)."""
        return JointFit(
            self.spectra,
            np.vstack([self.positions, position]),
            np.concatenate([self.gains, gains[None]]),
            np.concatenate([self.terms, basis(position[None])]),
        )

    def alone(self, index: int) -> Complexes:
        """(L, M): the spectra less what the other sources sent."""
        return self.left + self.responses[index] * self.waveforms[index]

    def energies(self, scales: Floats) -> Floats:
        """(K,) received from each source, in spectra that are these times (L, 1) or (L, M) ``scales``.

        A fitted waveform also holds some of whatever is not modelled, which is taken off.
        """
        spare = max(len(self.spectra) - len(self.positions), 1)
        noise = (np.abs(self.left) ** 2).sum(axis=0) / spare * (np.abs(self._whitener) ** 2).sum(axis=2).T
        reach = (np.abs(self.responses * scales) ** 2).sum(axis=1)
        return np.maximum((reach * (np.abs(self.waveforms) ** 2 - noise)).sum(axis=1), 0.0)

    @cached_property
    def _whitener(self) -> Complexes:
        """(M, K, K), whose product with its adjoint inverts the responses' Gram matrix."""
        columns = self.responses.T
        ridge = _RIDGE * (np.abs(columns) ** 2).sum(axis=1).mean(axis=0) + 1e-200
        factors: np.ndarray = np.linalg.cholesky(_adjoint(columns) @ columns + np.diag(ridge))
        return _adjoint(np.linalg.inv(factors))


def no_sources(spectra: Complexes, terms: int) -> JointFit:
    receivers, bins = spectra.shape
    empty = np.empty((0, receivers, terms, bins), complex)
    return JointFit(spectra, np.empty((0, 3)), empty[..., 0], empty)


@dataclass(frozen=True, eq=False)
class Freedom:
    """How sources may move. bounds: (3, 2) metres. step: metres, far less than a peak's width."""

    basis: Basis
    bounds: Floats
    step: float

    @property
    def axes(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.bounds[:, 1] > self.bounds[:, 0])

    def slopes(self, fit: JointFit) -> Complexes:
        """(K * axes, L, M): how the fitted sound changes for each metre that a source moves."""
        points = fit.positions[:, None] + self.step * np.eye(3)[self.axes]
        moved = self.basis(np.vstack([*points, fit.positions[:1]]))[:-1]
        moved = moved.reshape(*points.shape[:2], *fit.terms.shape[1:])
        changes = (fit.gains[:, None, :, None] @ moved)[..., 0, :] - fit.responses[:, None]
        return (changes * fit.waveforms[:, None, None] / self.step).reshape(-1, *fit.spectra.shape)

    def moved(self, fit: JointFit, moves: Floats) -> JointFit:
        positions = fit.positions.copy()
        positions[:, self.axes] += moves.reshape(len(positions), len(self.axes))
        positions = positions.clip(*self.bounds.T)
        return replace(fit, positions=positions, terms=self.basis(positions))


def refined(fit: JointFit, freedom: Freedom | None = None, rounds: int = _ROUNDS) -> JointFit:
    """Levenberg-Marquardt on all the gains together and, given ``freedom``, on all the positions too."""
    damping, hopeless = _DAMPING
    for _ in range(rounds):
        equations = _NormalEquations(fit, freedom)
        while True:
            changes, moves, _ = equations.solved(damping)
            trial = replace(fit, gains=fit.gains + changes)
            trial = freedom.moved(trial, moves) if freedom else trial
            if trial.residual < fit.residual:
                break
            if (damping := 10 * damping) > hopeless:
                return fit
        settled = trial.residual > (1 - _SETTLED) * fit.residual
        fit, damping = trial, max(damping / 10, 1e-7)
        if settled:
            break
    return fit


def position_sigmas(fit: JointFit, freedom: Freedom) -> Floats:
    """(K, 3) metres, if the residual is white noise. Each allows for the others' unknowns."""
    (count, receivers, terms, bins), sigmas = fit.terms.shape, np.zeros(fit.positions.shape)
    information = _NormalEquations(fit, freedom).solved(1e-9)[2]
    variance = np.linalg.norm(fit.left) ** 2 / max((receivers - count) * bins - count * receivers * terms, 1)
    variances = np.abs(np.diag(np.linalg.inv(information))) * variance / 2
    sigmas[:, freedom.axes] = np.sqrt(variances).reshape(count, len(freedom.axes))
    return sigmas


def with_levels(estimates: Sequence[Estimate], energies: Sequence[float]) -> list[Estimate]:
    """Each with its level in decibels, relative to the greatest energy."""
    greatest = max(energies)
    shares = [max(energy / greatest, _FAINTEST) if greatest else 1.0 for energy in energies]
    return [
        replace(found, level=float(10 * np.log10(share)))
        for found, share in zip(estimates, shares, strict=True)
    ]


def combined_map(maps: Sequence[NDArray[np.floating]], heights: Sequence[float]) -> NDArray[np.floating]:
    """At each point the highest of the sources' own maps, each from 0 at its median to a height of at most 1.

    So a weak source shows as clearly as a strong one, and a doubtful one is fainter.
    """
    combined = np.zeros(maps[0].shape, np.float32)
    for scores, height in zip(maps, heights, strict=True):
        floor = float(np.median(scores))
        scale = np.clip(height, 0, 1) / (float(scores.max()) - floor or 1.0)
        np.maximum(combined, (scores - floor) * scale, out=combined, casting="same_kind")
    return combined


class _NormalEquations:
    """Of the residual, with the waveforms eliminated and the projection held still."""

    def __init__(self, fit: JointFit, freedom: Freedom | None) -> None:
        count, receivers, terms, bins = fit.terms.shape
        self._shape = (receivers, count, terms)
        # A gain acts on one receiver only, so just the part that the projection removes is dense.
        own = (fit.terms * fit.waveforms[:, None, None]).swapaxes(0, 1).reshape(receivers, -1, bins)
        removed = (own[..., None] * fit.span.conj().swapaxes(0, 1)[:, None]).reshape(-1, bins * count)
        blocks = own.conj() @ own.swapaxes(1, 2)
        whole = np.einsum("lij,lk->likj", blocks, np.eye(receivers)).reshape(len(removed), -1)
        self._gains = whole - removed.conj() @ removed.T
        sizes = np.diag(whole).real
        self._sizes = sizes + 1e-3 * sizes.mean() + 1e-200
        slopes = fit.without(freedom.slopes(fit)) if freedom else np.empty((0, receivers, bins))
        columns = np.concatenate([slopes, fit.left[None]])
        self._cross = (own.conj() @ columns.transpose(1, 2, 0)).reshape(-1, len(columns))
        flat = columns.reshape(len(columns), -1)
        self._moves = (flat[:-1].conj() @ flat.T).real

    def solved(self, damping: float) -> tuple[Complexes, Floats, Floats]:
        """The (K, L, R) changes of the gains, the moves, and the moves' normal matrix without the gains."""
        through = np.linalg.solve(self._gains + np.diag(damping * self._sizes), self._cross)
        reduced = self._moves - (_adjoint(self._cross[:, :-1]) @ through).real
        information = reduced[:, :-1] + np.diag(damping * np.diag(self._moves) + 1e-200)
        moves = np.linalg.solve(information, reduced[:, -1])
        changes = through[:, -1] - through[:, :-1] @ moves
        return changes.reshape(self._shape).swapaxes(0, 1), moves, information


def _adjoint(matrices: np.ndarray) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)
