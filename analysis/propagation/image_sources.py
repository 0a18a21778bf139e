"""Image sources: a box's boundaries unfolded, so that every echo is a straight line.

An image is named by its cell, (3,) whole numbers that say how many boxes away it lies on each axis. Mirrors
that are not square to each other do not commute, so a ray's image also depends on the order of its bounces.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Floats, checked_array

Cells = NDArray[np.int64]
Bounces = NDArray[np.int64]
"""(..., B): the boundaries that a ray meets on its way from the receiver, followed by ``NO_BOUNCE``."""

NO_BOUNCE = 6
THREE_RAYS = np.array([[0, 0, 0], [0, 0, -1], [0, 0, 1]])
"""The cells of the direct ray, the surface's and the bottom's."""


@dataclass(frozen=True, eq=False)
class Rays:
    """lengths: (...) metres. directions: (..., B + 1, 3) of each leg, heading away from the receiver.

    cosines: (..., B) of each angle of incidence; 0 where there is no bounce.
    """

    lengths: Floats
    directions: Floats
    cosines: Floats


@dataclass(frozen=True, eq=False)
class Box:
    """Six plane mirrors. limits: (3, 2) metres, at half depth.

    lean: (4,) radians by which each wall's top stands outward. rotation: radians by which all the walls are
    turned about the box's middle, from x towards y.
    """

    limits: Floats
    lean: Floats
    rotation: float = 0.0

    @classmethod
    def of(cls, scene: Scene) -> "Box":
        """In open water the walls stand at zero, and no cell uses them."""
        return cls(np.nan_to_num(scene.water(), posinf=0.0, neginf=0.0), np.array(scene.lean), scene.rotation)

    @cached_property
    def middle(self) -> Floats:
        return self.limits.mean(axis=1)

    @cached_property
    def normals(self) -> Floats:
        """(7, 3) outward unit vectors. That of ``NO_BOUNCE`` is zero, so it mirrors nothing."""
        cos, sin = np.cos(self.rotation), np.sin(self.rotation)
        normals = np.zeros((7, 3))
        normals[:4, :2] = np.cos(self.lean)[:, None] * [[-cos, -sin], [cos, sin], [sin, -cos], [-sin, cos]]
        normals[:6, 2] = [*np.sin(self.lean), -1, 1]
        return normals

    @cached_property
    def offsets(self) -> Floats:
        """(7,) metres: each boundary holds the points whose product with its normal is this."""
        halves = np.ptp(self.limits, axis=1).repeat(2) / 2 * np.cos(np.append(self.lean, [0, 0]))
        return self.normals @ self.middle + np.append(halves, 0)

    def upright_spans(self, cells: Cells, receivers: Floats, sources: Floats) -> Floats:
        """(..., 3) metres along each axis from the receivers to the sources' images, if no wall leaned."""
        size = np.ptp(self.limits, axis=1)
        return np.abs(
            cells * size + (1 - 2 * (cells % 2)) * (sources - self.middle) + self.middle - receivers
        )

    def bounces(self, cells: Cells, receivers: Floats, sources: Floats) -> Bounces:
        """The order of each ray's bounces, taken from the upright box. Arguments are (..., 3)."""
        size = np.maximum(np.ptp(self.limits, axis=1), 1e-12)
        start = (receivers - self.limits[:, 0]) / size
        span = self.upright_spans(cells, receivers, sources) / size + 1e-12
        left = np.abs(cells) + np.zeros(span.shape, int)
        high = (cells > 0) + np.zeros(span.shape, int)
        gap = np.where(high, 1 - start, start)
        bounces = np.full((*span.shape[:-1], left.sum(axis=-1).max(initial=0)), NO_BOUNCE)
        for step in range(bounces.shape[-1]):
            axis = np.where(left > 0, gap / span, np.inf).argmin(axis=-1)
            met = (axis[..., None] == np.arange(3)) & (left > 0)
            bounces[..., step] = np.where(met.any(axis=-1), 2 * axis + (high * met).sum(axis=-1), NO_BOUNCE)
            left, high, gap = left - met, high ^ met, gap + met
        return bounces

    def mirrored(self, points: Floats, bounces: Bounces) -> Floats:
        """(..., 3) points, mirrored in each of their (..., B) boundaries in turn."""
        points = points + np.zeros((*bounces.shape[:-1], 3))
        for boundary in np.moveaxis(bounces, -1, 0):
            normal = self.normals.take(boundary, axis=0)
            points = points + 2 * (self.offsets.take(boundary) - _dot(normal, points))[..., None] * normal
        return points

    def images(self, points: Floats, cells: Cells) -> Floats:
        """(..., 3) points -> (..., I, 3) images, for (I, 3) cells, as seen from the box's middle."""
        if not (self.rotation or self.lean.any()):  # the order of the bounces does not matter
            shifts = cells * np.ptp(self.limits, axis=1)
            return self.middle + (1 - 2 * (cells % 2)) * (points[..., None, :] - self.middle - shifts)
        return self.mirrored(points[..., None, :], self.bounces(cells, self.middle, self.middle))

    def trace(self, bounces: Bounces, receivers: Floats, sources: Floats) -> Rays:
        """The rays between (..., 3) receivers and sources that make the (..., B) bounces."""
        offsets = self.mirrored(sources, bounces[..., ::-1]) - receivers
        lengths = np.maximum(np.sqrt(_dot(offsets, offsets)), 1e-9)
        directions = np.empty((*lengths.shape, bounces.shape[-1] + 1, 3))
        cosines = np.empty((*lengths.shape, bounces.shape[-1]))
        directions[..., 0, :] = heading = offsets / lengths[..., None]
        for step in range(bounces.shape[-1]):
            normal = self.normals.take(bounces[..., step], axis=0)
            cosines[..., step] = cosine = _dot(normal, heading)
            directions[..., step + 1, :] = heading = heading - 2 * cosine[..., None] * normal
        return Rays(lengths, directions, cosines)


def cells_to_order(order: int, walled: bool) -> Cells:
    """(I, 3): every image with at most ``order`` bounces. Open water has only the surface and the bottom."""
    sides = range(-order, order + 1) if walled else (0,)
    cells = np.array(list(product(sides, sides, range(-order, order + 1))))
    return _fewest_bounces_first(cells[np.abs(cells).sum(axis=1) <= order])


def cells_within(box: Box, distance: float, most: int = 1000) -> Cells:
    """(I, 3): every image that can lie within ``distance`` metres of a point in the box.

    ``most`` limits the bounces on one axis.
    """
    size = np.ptp(box.limits, axis=1)
    counts = np.array([min(int(distance / length) + 1, most) if length else 0 for length in size])
    cells = np.indices((2 * counts + 1).tolist()).reshape(3, -1).T - counts
    gaps = np.maximum(np.abs(cells) - 1, 0) * size
    return _fewest_bounces_first(cells[np.linalg.norm(gaps, axis=1) <= distance])


def bounce_counts(cells: Cells) -> NDArray[np.int64]:
    """(..., 3) cells -> (..., 6): how often each ray meets each boundary."""
    return np.abs(np.stack([cells // 2, (cells + 1) // 2], axis=-1)).reshape(*cells.shape[:-1], 6)


def modelled_arrivals(scene: Scene, position: ArrayLike, order: int = 1) -> Floats:
    """(L, I) seconds from a source to each receiver, by every ray with at most ``order`` reflections.

    The columns are the direct ray, the surface's, the bottom's, and then the others'.
    """
    source = checked_array("position", position, (3,))
    receivers, box = scene.receivers[:, None], Box.of(scene)
    bounces = box.bounces(cells_to_order(order, scene.walls is not None), receivers, source)
    return box.trace(bounces, receivers, source).lengths / scene.sound_speed


def _fewest_bounces_first(cells: Cells) -> Cells:
    away = np.abs(cells)
    return cells[np.lexsort((cells[:, 2], away[:, :2].sum(axis=1), away.sum(axis=1)))]


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i->...", a, b)
