"""Reaching the tops of peaks with few points, for an objective whose every point is dear."""

from math import exp

import numpy as np

from tanklab.analysis.search.refine import (
    Objective,
    refine,
    stencil,
)
from tanklab.analysis.validation import Floats

# Lengths are in steps, as for ``refine``.
_STENCIL, _LONGEST_MOVE = 1 / 8, 1.0
_SETTLED, _ROUGHLY_SETTLED = 0.1, 0.5  # last moves, after which a 500th and a 50th of a step are left
_ROUNDS = 5
_ROUGHNESS = 1e-4  # share of the score by which a step may fall and still count as a rise
_NEARLY_TIED = 1e-3  # share of the score: a hundred times the error of a quadratic's top


def polish(
    objective: Objective, starts: Floats, bounds: Floats, step: float, rough_below: float = 0.0
) -> tuple[Floats, Floats]:
    """As ``refine``, with a quarter of the points, for positive scores and starts that are near their tops.

    It takes plain Newton's steps on the logarithm. A start that these do not suit is left to ``refine``.
    rough_below: the share of the best score under which a fiftieth of a step is close enough.
    """
    axes = step * np.eye(3)[bounds[:, 1] > bounds[:, 0]]
    room = bounds + _STENCIL * np.outer(axes.sum(axis=0), [1, -1])
    climbs = [_Climb(start, axes, room) for start in starts]
    for _ in range(_ROUNDS):
        if not (active := [each for each in climbs if len(each.asked)]):
            break
        values = objective(np.concatenate([each.asked for each in active]))
        rough = rough_below * max(float(values.max()), *(each.score for each in climbs))
        for each in active:
            own, values = values[: len(each.asked)], values[len(each.asked) :]
            each.step(own, rough)
    best = max(climbs, key=lambda each: each.score)
    leading = [each for each in climbs if each.score >= (1 - _NEARLY_TIED) * best.score]
    if any(abs(each.top - best.top).max() > step for each in leading):  # mirror images must tie exactly
        for each in leading:
            each.settled = False
    positions, scores = np.array([each.top for each in climbs]), np.array([each.score for each in climbs])
    if left := [index for index, each in enumerate(climbs) if not each.settled]:
        positions[left], scores[left] = refine(objective, positions[left], bounds, step)
    return positions, scores


class _Climb:
    """From one start, along (d, 3) axes that are a step long. asked: the points that it needs scored next."""

    def __init__(self, start: Floats, axes: Floats, room: Floats) -> None:
        self.top, self.score, self.settled = start, 0.0, False
        self._axes, self._room = axes, room
        self.asked: Floats
        self._ask(start)

    def step(self, values: Floats, rough: float) -> None:
        """With the scores of what was asked, and the score under which a rough top will do."""
        aim, self.asked = self.asked[0], self.asked[:0]
        if not (values.min() > 0 and values[0] > (1 - _ROUGHNESS) * self.score):
            return
        self.top, self.score, logs = aim, float(values[0]), np.log(values)
        _, to_gradient, to_hessian = stencil(len(self._axes))
        gradient = to_gradient @ logs / _STENCIL
        curvatures, directions = np.linalg.eigh(to_hessian @ logs / _STENCIL**2)
        if curvatures[-1] >= 0:
            return
        move = directions @ (gradient @ directions / -curvatures)
        distance, promised = float(abs(move).max()), self.score * exp(min(gradient @ move / 2, 1))
        aim = aim + move @ self._axes / max(distance / _LONGEST_MOVE, 1)
        if distance > (_ROUGHLY_SETTLED if promised < rough else _SETTLED):
            self._ask(aim)
        elif self._holds(aim):
            self.top, self.score, self.settled = aim, promised, True

    def _holds(self, aim: Floats) -> bool:
        return bool(len(self._axes) and ((self._room[:, 0] <= aim) & (aim <= self._room[:, 1])).all())

    def _ask(self, aim: Floats) -> None:
        offsets = stencil(len(self._axes))[0] if self._holds(aim) else np.empty((0, len(self._axes)))
        self.asked = aim + _STENCIL * offsets @ self._axes
