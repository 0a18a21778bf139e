"""What a calibration adjusts, as named blocks of one vector, and the rays that follow from it.

Sound travels between a carriage stop, which is known, and a fixed transducer, which is not; it does not
matter which of them sends. The carriage defines x and y. Depths count from the real surface, which need
not be where the carriage has its zero.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.boundaries import BOTTOM, SURFACE, Boundary, Plate, Reflection
from tanklab.analysis.propagation.image_sources import Bounces, Box, Cells, bounce_counts, cells_within
from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Floats

Places = NDArray[np.intp]

# Places in the vector. Boundaries are in the order of BOUNDARY_NAMES.
SPEED = 0
LIMITS = np.arange(1, 7)
DEPTH_ZERO, DEPTH = LIMITS[4:]  # in the surface's place: the depth of the carriage's zero
LEAN = np.arange(7, 11)
ROTATION = 11
COEFFICIENTS = np.arange(12, 18)  # 1 for a plate
PLATES = np.arange(18, 28).reshape(2, 5)  # logarithms of Plate's fields, for the walls and for the floor
PLATE_OF = np.arange(28, 34)  # each boundary's row of PLATES, or NO_PLATE; chosen, never adjusted
SHARED = 34  # then x, y and z of each fixed transducer

NO_PLATE, WALL_PLATE, FLOOR_PLATE = -1, 0, 1
ANGLES = np.append(LEAN, ROTATION)
_OF_THE_BOX = np.concatenate([LIMITS[:4], [DEPTH], ANGLES])
_MAX_BOUNCES = 12  # on one axis


def place_of(transducer: int) -> Places:
    return SHARED + 3 * transducer + np.arange(3)


def starting_values(scene: Scene, fixed: Floats) -> Floats:
    """The scene, with (L, 3) fixed transducers. Absent walls stand at zero; no image uses them."""
    values = np.append(np.zeros(SHARED), fixed)
    values[SPEED], values[LIMITS] = scene.sound_speed, Box.of(scene).limits.ravel()
    values[ANGLES] = *scene.lean, scene.rotation
    for index, boundary in enumerate(scene.reflection.boundaries):
        set_boundary(values, index, boundary)
    return values


def set_boundary(values: Floats, index: int, boundary: Boundary) -> None:
    """The walls share one plate, so a plate for one of them replaces the others' too."""
    if isinstance(boundary, Plate):
        row = FLOOR_PLATE if index == BOTTOM else WALL_PLATE
        values[PLATES[row]] = np.log(list(vars(boundary).values()))
        values[COEFFICIENTS[index]], values[PLATE_OF[index]] = 1, row
    else:
        values[COEFFICIENTS[index]], values[PLATE_OF[index]] = boundary, NO_PLATE


def boundary_of(values: Floats, index: int) -> Boundary:
    """To five digits."""
    row = int(values[PLATE_OF[index]])
    if row == NO_PLATE:
        return round(float(values[COEFFICIENTS[index]].clip(-1, 1)), 4)
    return Plate(*(float(f"{value:.5g}") for value in np.exp(values[PLATES[row]])))


def reflection_in(values: Floats) -> Reflection:
    *walls, _, bottom = (boundary_of(values, index) for index in range(6))
    surface = round(float(values[COEFFICIENTS[SURFACE]].clip(-1, 1)), 4)
    alike = isinstance(walls[0], Plate) and len(set(walls)) == 1
    return Reflection(surface, bottom, walls[0] if alike else (walls[0], walls[1], walls[2], walls[3]))


def box_in(values: Floats) -> Box:
    return _box(*values[_OF_THE_BOX].tolist())


@lru_cache(maxsize=32)  # every transducer's paths ask for the same
def _box(*sizes: float) -> Box:
    """From the values at ``_OF_THE_BOX``."""
    return Box(np.reshape([*sizes[:4], 0, sizes[4]], (3, 2)), np.array(sizes[5:9]), sizes[9])


@lru_cache(maxsize=1)
def _plane_derivatives(*sizes: float) -> Floats:
    """(10, 28): of each boundary's reversed normal and offset, by the values at ``_OF_THE_BOX``."""
    boxes = [_box(*row) for row in (sizes + 1e-7 * np.eye(len(sizes) + 1)[:, 1:]).tolist()]
    planes = np.array([np.column_stack([-box.normals, box.offsets]).ravel() for box in boxes])
    return (planes[1:] - planes[0]) / 1e-7


def in_water(stops: Floats, values: Floats) -> Floats:
    """(..., 3) positions by the carriage, with depths counted from the surface instead."""
    return stops + np.array([0, 0, values[DEPTH_ZERO]])


def boundary_move(boundary: int, size: int) -> Floats:
    """The change in the parameters that moves one boundary outward by a metre, and nothing else."""
    move = np.zeros(size)
    move[LIMITS[boundary]] = 1 if boundary % 2 or boundary == SURFACE else -1
    if boundary == SURFACE:
        move[DEPTH] = move[SHARED + 2 :: 3] = 1
    return move


@dataclass(frozen=True, eq=False)
class Paths:
    """The rays between one fixed transducer and K stops, I for each, shortest first.

    Their order of bounces and their angles are kept while the parameters change a little, so that the cost
    stays smooth.
    """

    transducer: int
    stops: Floats  # (K, 3)
    cells: Cells  # (K, I, 3)
    heard: NDArray[np.bool_]  # (K, I): False for those that only fill the array
    bounces: Bounces  # (K, I, B)
    angles: Floats  # (K, I, B) of incidence, in radians

    @classmethod
    def within(
        cls, reach: float, values: Floats, transducer: int, stops: Floats, order: int = 1000
    ) -> "Paths":
        """Paths up to ``reach`` metres long, with at most ``order`` bounces, off boundaries that reflect."""
        box, fixed, ends = box_in(values), values[place_of(transducer)], in_water(stops, values)[:, None]
        cells = cells_within(box, reach, min(order, _MAX_BOUNCES))
        silent = bounce_counts(cells)[:, values[COEFFICIENTS] == 0].any(axis=1)
        cells = cells[(np.abs(cells).sum(axis=1) <= order) & ~silent]
        lengths = np.linalg.norm(box.upright_spans(cells, fixed, ends), axis=-1)
        nearest = np.argsort(lengths.round(9), axis=1, kind="stable")
        nearest = nearest[:, : max(1, (lengths <= reach).sum(axis=1).max())]
        heard = np.take_along_axis(lengths, nearest, axis=1) <= reach
        cells = cells[nearest] * heard[..., None]
        bounces = box.bounces(cells, fixed, ends)
        angles = np.arccos(box.trace(bounces, fixed, ends).cosines.clip(0, 1))
        return cls(transducer, stops, cells, heard, bounces, angles)

    @cached_property
    def counts(self) -> NDArray[np.int64]:
        """(K, I, 6): how often each path meets each boundary."""
        return bounce_counts(self.cells)

    def lengths(self, values: Floats) -> Floats:
        """(K, I) metres."""
        fixed, ends = values[place_of(self.transducer)], in_water(self.stops, values)[:, None]
        offsets = box_in(values).mirrored(fixed, self.bounces) - ends
        return np.maximum(np.linalg.norm(offsets, axis=-1), 1e-6)

    def delay_jacobian(self, values: Floats) -> Floats:
        """(K, I, P): seconds for a unit of each parameter.

        By Fermat's principle, a mirror that gives way by d where a ray meets it adds 2 d cos(incidence).
        """
        box, at = box_in(values), values[place_of(self.transducer)]
        rays = box.trace(self.bounces, at, in_water(self.stops, values)[:, None])
        changes = _plane_derivatives(*values[_OF_THE_BOX].tolist())
        levers = np.zeros((rays.lengths.size, 7, 4))
        at, each = np.broadcast_to(at, (rays.lengths.size, 3)), np.arange(rays.lengths.size)
        for step in range(self.bounces.shape[-1]):
            met, cosine = self.bounces[..., step].ravel(), rays.cosines[..., step].reshape(-1, 1)
            gap = box.offsets.take(met) - np.einsum("ni,ni->n", box.normals.take(met, axis=0), at)
            at = at + rays.directions[..., step, :].reshape(-1, 3) * gap[:, None] / np.maximum(cosine, 1e-3)
            levers[each, met] += 2 * np.column_stack([cosine * at, cosine])
        jacobian = np.zeros((*rays.lengths.shape, len(values)))
        jacobian[..., _OF_THE_BOX] = levers.reshape(*rays.lengths.shape, 28) @ changes.T
        jacobian[..., SPEED] = -rays.lengths / values[SPEED]
        jacobian[..., DEPTH_ZERO] = rays.directions[..., -1, 2]
        jacobian[..., place_of(self.transducer)] = -rays.directions[..., 0, :]
        return jacobian / values[SPEED]

    def strengths(self, values: Floats) -> tuple[Floats, Floats]:
        """(K, I) products of the real coefficients, and their (K, I, 6) derivatives."""
        coefficients = np.where(np.abs(values[COEFFICIENTS]) < 1e-9, 1e-9, values[COEFFICIENTS])
        powers: Floats = coefficients[:, None] ** np.arange(self.counts.max() + 1, dtype=np.float64)
        products = powers[np.arange(6), self.counts].prod(axis=-1) * self.heard
        return products, products[..., None] * self.counts / coefficients
