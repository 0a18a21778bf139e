"""The table of a run's captures, planned or taken, and how they group into shots."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Position = tuple[float, float, float]


def position_or_none(values: NDArray[np.float64]) -> Position | None:
    """Files and tables hold NaN for a position that is not known."""
    x, y, z = values.tolist()
    return (x, y, z) if np.all(np.isfinite(values)) else None


@dataclass(frozen=True)
class Step:
    """One capture. ``receivers`` are rows of the scene's receivers, one for each recorded channel."""

    index: int
    shot: int
    condition: str
    source: Position | None
    receivers: tuple[int, ...]
    position: Position | None  # of the carriage's tool


@dataclass(frozen=True)
class Shot:
    """The captures that heard one source position under one condition, and so give one estimate."""

    index: int
    condition: str
    truth: Position | None
    captures: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Steps:
    """One row for each capture, in the order of taking. Shots are numbered from 0 without gaps."""

    conditions: tuple[str, ...]
    shot: NDArray[np.int64]  # (n,)
    condition: NDArray[np.int64]  # (n,) places in `conditions`
    source: NDArray[np.float64]  # (n, 3), NaN where unknown
    receivers: NDArray[np.int64]  # (n, channels)
    position: NDArray[np.float64]  # (n, 3), NaN without a carriage

    def __len__(self) -> int:
        return len(self.shot)

    def __iter__(self) -> Iterator[Step]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Step:
        return Step(
            index=range(len(self))[index],
            shot=int(self.shot[index]),
            condition=self.conditions[self.condition[index]],
            source=position_or_none(self.source[index]),
            receivers=tuple(self.receivers[index].tolist()),
            position=position_or_none(self.position[index]),
        )

    def shots(self) -> list[Shot]:
        order = np.argsort(self.shot, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(self.shot[order])) + 1)
        firsts = (self[int(group[0])] for group in groups)
        return [
            Shot(first.shot, first.condition, first.source, tuple(group.tolist()))
            for first, group in zip(firsts, groups, strict=True)
        ]
