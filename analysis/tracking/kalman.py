"""The motion model: nearly constant velocity on each axis, with a process noise that the data choose.

Process noise is the RMS change of velocity in one second, in m/s. Its square is the spectral density of a
white acceleration.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc

from tanklab.analysis.validation import Floats

PROCESS_NOISES = np.logspace(-7, 3, 31)
"""m/s. Derived: from a micrometre in a minute, to centimetres between pulses a millisecond apart."""
SWITCH_PROBABILITY = 0.02
"""That the process noise rises one level between two estimates, and that it falls. Empirical."""

_UNKNOWN_SPEED = 100.0  # times that of the first step: a prior this wide says nothing
_TINY = 1e-300


class State(NamedTuple):
    """Gaussian beliefs, each (..., 3): the axes are independent."""

    position: Floats
    velocity: Floats
    position_variance: Floats
    covariance: Floats
    velocity_variance: Floats

    @classmethod
    def first(cls, position: Floats, variance: Floats, speed: float) -> Self:
        """At a first estimate. ``speed``, in m/s, is about that of the step to the second."""
        zero = np.zeros(3)
        return cls(position, zero, variance, zero, zero + (_UNKNOWN_SPEED * speed) ** 2)

    def after(self, seconds: float, noise: Floats | float) -> "State":
        x, v, xx, xv, vv = self
        added = noise**2 * seconds
        return State(
            x + v * seconds,
            v,
            xx + seconds * (2 * xv + seconds * (vv + added / 3)),
            xv + seconds * (vv + added / 2),
            vv + added,
        )

    def given(self, position: Floats, variance: Floats) -> "State":
        x, v, xx, xv, vv = self
        total, miss = xx + variance, position - x
        kept = variance / total
        return State(x + xx / total * miss, v + xv / total * miss, xx * kept, xv * kept, vv - xv**2 / total)


@dataclass(frozen=True, eq=False)
class FilterBank:
    """Interacting Kalman filters, one for each of (K,) process noises. The state's arrays are (K, 3)."""

    noises: Floats
    weights: Floats
    state: State

    @classmethod
    def begin(cls, noises: Floats, state: State) -> Self:
        copies = State(*(np.tile(part, (len(noises), 1)) for part in state))
        return cls(noises, np.full(len(noises), 1 / len(noises)), copies)

    def after(self, seconds: float) -> "FilterBank":
        """Each filter starts from those that it may have switched from, and then predicts."""
        joint = _switches(len(self.noises)) * self.weights
        weights = joint.sum(axis=1)
        mix = joint / weights[:, None]
        x, v, xx, xv, vv = self.state
        mean_x, mean_v = mix @ x, mix @ v
        dx, dv = x - mean_x[:, None], v - mean_v[:, None]
        spreads = np.einsum("kj,skja->ska", mix, np.array([xx + dx * dx, xv + dx * dv, vv + dv * dv]))
        mixed = State(mean_x, mean_v, *spreads)
        return FilterBank(self.noises, weights, mixed.after(seconds, self.noises[:, None]))

    def fit(self, position: Floats, variance: Floats, free: np.ndarray) -> tuple[Floats, float]:
        """Each filter's (K,) density of an estimate on the ``free`` axes, and the chance of a worse miss."""
        total = (self.state.position_variance + variance)[:, free]
        squares = ((position - self.state.position)[:, free] ** 2 / total).sum(axis=1)
        densities = np.exp(-squares / 2) / np.sqrt((2 * np.pi * total).prod(axis=1))
        return densities + _TINY, float(self.weights @ chdtrc(total.shape[1], squares))

    def given(self, position: Floats, variance: Floats, densities: Floats) -> "FilterBank":
        weights = self.weights * densities / densities.max() + _TINY
        return FilterBank(self.noises, weights / weights.sum(), self.state.given(position, variance))

    def expected(self) -> tuple[Floats, Floats]:
        """The (3,) position, and its sigma."""
        mean = self.weights @ self.state.position
        return mean, self.weights @ np.sqrt(self.state.position_variance + (self.state.position - mean) ** 2)


def likeliest_noises(
    times: Floats, positions: Floats, variances: Floats, noises: Floats, speed: float, free: np.ndarray
) -> Floats:
    """(N,): the mean of the (K,) process noises before each estimate, given all N. See ``smooth``."""
    switches, count = _switches(len(noises)), len(times)
    bank = FilterBank.begin(noises, State.first(positions[0], variances[0], speed))
    densities = np.ones((count, len(noises)))
    for step in range(1, count):
        bank = bank.after(times[step] - times[step - 1])
        if step > 1:
            densities[step] = bank.fit(positions[step], variances[step], free)[0]
        bank = bank.given(positions[step], variances[step], densities[step])
    likelihoods = densities / densities.max(axis=1, keepdims=True) + 1e-100
    forward, belief = np.empty_like(likelihoods), np.ones(len(noises))
    for step in range(count):
        belief = (switches @ belief) * likelihoods[step]
        forward[step] = belief = belief / belief.sum()
    means, later = np.empty(count), np.ones(len(noises))
    for step in reversed(range(count)):
        posterior = forward[step] * later + _TINY
        means[step] = posterior @ noises / posterior.sum()
        later = switches @ (later * likelihoods[step])
        later /= later.sum()
    return means


def smooth(times: Floats, positions: Floats, variances: Floats, noises: Floats, speed: float) -> State:
    """Rauch, Tung and Striebel's smoother: the (N, 3) states at rising times, given all the estimates.

    positions and variances: (N, 3), NaN at a time without an estimate, which the first is not.
    noises: (N,), each for the time before its estimate. speed: as for ``State.first``.
    """
    steps = np.diff(times)
    filtered, predicted = [State.first(positions[0], variances[0], speed)], []
    for step, position, variance, noise in zip(steps, positions[1:], variances[1:], noises[1:], strict=True):
        predicted.append(filtered[-1].after(step, noise))
        filtered.append(predicted[-1] if np.isnan(position[0]) else predicted[-1].given(position, variance))
    means, covariances = _matrices(filtered)
    prior_means, priors = _matrices(predicted)
    motion = np.eye(2) + steps[:, None, None, None] * np.array([[0, 1], [0, 0]])
    gains = np.linalg.solve(priors, motion @ covariances[:-1]).swapaxes(-1, -2)
    for index in reversed(range(len(steps))):
        gain = gains[index]
        means[index] += gain @ (means[index + 1] - prior_means[index])
        covariances[index] += gain @ (covariances[index + 1] - priors[index]) @ gain.swapaxes(-1, -2)
    xx, xv, vv = covariances[..., 0, 0], covariances[..., 0, 1], covariances[..., 1, 1]
    return State(means[..., 0, 0], means[..., 1, 0], xx.clip(0), xv, vv.clip(0))


def _matrices(states: list[State]) -> tuple[Floats, Floats]:
    """(N, 3, 2, 1) means and (N, 3, 2, 2) covariances."""
    parts = np.array(states).swapaxes(1, 2)
    return parts[..., :2, None].copy(), parts[..., [[2, 3], [3, 4]]]


@cache
def _switches(count: int) -> Floats:
    """(K, K), symmetric: the probability of each level after each other."""
    matrix = SWITCH_PROBABILITY * (np.eye(count, k=1) + np.eye(count, k=-1))
    return matrix + np.diag(1 - matrix.sum(axis=1))
