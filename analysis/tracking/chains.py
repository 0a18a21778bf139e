"""A chain of estimates that may be one source's, and the evidence that it is."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tanklab.analysis.tracking.kalman import FilterBank, State
from tanklab.analysis.validation import Floats

GATE_PROBABILITY = 1e-3
"""That a source's own estimate misses the prediction by so much that it is left out. A design choice."""
RIGHT_PEAK_PROBABILITY = 0.2
"""That a doubtful peak is the source's. Empirical: a tenth to a third are, in a tank at low SNR."""

_FIRST_STEPS = np.logspace(-4, 0, 9)  # shares of the region's width, all as likely for a first step


@dataclass(frozen=True, eq=False, slots=True)
class Observation:
    """An estimate as the tracker weighs it. number: its place among all that were added.

    sound: how many times had estimates before its own. free: (3,), the axes that were searched.
    doubtful: the peak may be a wrong one, so ``variance`` holds only if it is the right one.
    """

    number: int
    sound: int
    time: float
    position: Floats
    variance: Floats
    free: np.ndarray
    doubtful: bool


class Link(NamedTuple):
    """Chains that branch share their past."""

    observation: Observation
    previous: Any


@dataclass(frozen=True, eq=False)
class Chain:
    """score: the log odds that one moving source made its estimates, and not sources strewn at random.

    bank: the filters at the last estimate; None until there are two.
    """

    last: Link
    length: int = 1
    score: float = 0.0
    bank: FilterBank | None = None

    @property
    def newest(self) -> Observation:
        return self.last.observation

    @cached_property
    def numbers(self) -> frozenset[int]:
        return frozenset(each.number for each in self.observations())

    def observations(self) -> list[Observation]:
        """Oldest first."""
        links = [self.last]
        while links[-1].previous is not None:
            links.append(links[-1].previous)
        return [link.observation for link in reversed(links)]

    def extended(self, new: Observation, widths: Floats, noises: Floats) -> "Chain | None":
        """With a later estimate; None if that lies outside the gate. widths: (3,) metres, the region's."""
        old, free = self.newest, new.free
        if new.time <= old.time or not free.any():
            return None
        bank = self.bank
        if bank is None:
            bank = FilterBank.begin(noises, State.first(old.position, old.variance, first_speed(old, new)))
        bank = bank.after(new.time - old.time)
        if self.bank is None:
            # Nothing is known of the velocity yet, and so this step says nothing of its changes.
            densities, density = np.ones(len(noises)), _first_step_density(old, new, widths)
        else:
            densities, chance = bank.fit(new.position, new.variance, free)
            if chance < GATE_PROBABILITY:
                return None
            density = float(bank.weights @ densities)
        if new.doubtful:  # and each sound that was passed over was another chance for a wrong peak to fit
            density *= RIGHT_PEAK_PROBABILITY / (new.sound - old.sound)
        return Chain(
            Link(new, self.last),
            self.length + 1,
            self.score + float(np.log(density * widths[free].prod() + 1e-300)),
            bank.given(new.position, new.variance, densities),
        )


def first_speed(first: Observation, second: Observation) -> float:
    """m/s: about the most that two estimates allow."""
    squares = (second.position - first.position) ** 2 + first.variance + second.variance
    return float(np.sqrt(squares.sum())) / (second.time - first.time)


def _first_step_density(old: Observation, new: Observation, widths: Floats) -> float:
    total = ((_FIRST_STEPS[:, None] * widths.max()) ** 2 + old.variance + new.variance)[:, new.free]
    squares = ((new.position - old.position)[new.free] ** 2 / total).sum(axis=1)
    return float(np.mean(np.exp(-squares / 2) / np.sqrt((2 * np.pi * total).prod(axis=1))))
