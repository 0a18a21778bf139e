"""The replicas of ``tank`` where walls lean or are plates. ``TankModel.replicas`` is the definition.

Geometry runs over a group of points, as in ``tank``. Each point's rays then take their own rows of the
reflection tables, so the sum over rays runs over groups of bins instead.
"""

from typing import Any, NamedTuple

import numpy as np

from tanklab.analysis._kernels.jit import borrowing_helper
from tanklab.analysis._kernels.simd import (
    WIDTH,
    add_product,
    any_less,
    broadcast,
    kernel,
    load,
    load_real,
    maximum,
    minimum,
    select,
    sqrt,
    storage,
    store,
)
from tanklab.analysis._kernels.tank import Physics, ray_size, score_group, turned

ANGLES = 512
"""Rows of a reflection table, evenly spaced in the cosine of incidence from 0 to 1."""

_NEVER = 1e30


class Walls(NamedTuple):
    """Single precision, with the origin in the middle of the box.

    receivers: (L, 3). size: (3,). planes: (6, 5) of each boundary's normal, offset and first table row,
    which is negative if it has no table. cells: (I, 5) of the cell, the product of its real coefficients,
    and the metres by which lean can shorten its ray. tables: (rows, groups of bins, 2, WIDTH).
    """

    receivers: Any
    size: Any
    planes: Any
    cells: Any
    tables: Any


def walls_scratch(groups: int, bounces: int) -> tuple[Any, ...]:
    """For so many groups of bins, and rays of so many bounces at most.

    Each point's sums; each bounce's normal and row; one image's values; and one ray's rows.
    """
    values = storage(4, 1)
    values[3] = np.arange(WIDTH)
    return storage(WIDTH * (groups + 1)), storage(4 * (bounces + 1), 1), values, storage(bounces + 5, 1)


@kernel
def walls_kernel(
    points: Any,
    walls: Walls,
    physics: Physics,
    spectra: Any,
    kept: Any,
    scores: Any,
    replicas: Any,
    sums: Any,
    bounces: Any,
    values: Any,
    rows: Any,
) -> None:
    """The arguments are those of ``tank_kernel``, and ``walls_scratch``."""
    receivers, bins = spectra.shape
    groups = walls.tables.shape[1]
    for group in range(len(scores)):
        for receiver in range(receivers):
            sums[:] = 0
            _add_images(points, group, walls, receiver, physics, sums, bounces, values, rows)
            for k in range(bins):
                first = 2 * WIDTH * (receiver * bins + k)
                used = np.float32(k < physics.bins)
                for lane in range(WIDTH):
                    row = lane * groups + k // WIDTH
                    replicas[first + lane] = used * sums[row, k % WIDTH]
                    replicas[first + WIDTH + lane] = used * sums[row, WIDTH + k % WIDTH]
        score_group(replicas, spectra, kept, scores, group)


@borrowing_helper
def _add_images(
    points: Any,
    group: int,
    walls: Walls,
    receiver: int,
    physics: Physics,
    sums: Any,
    bounces: Any,
    values: Any,
    rows: Any,
) -> None:
    x, y, z = load_real(points, 3 * group), load_real(points, 3 * group + 1), load_real(points, 3 * group + 2)
    at, size, cells, planes = walls.receivers[receiver], walls.size, walls.cells, walls.planes
    direct = broadcast(0.0)
    for image in range(len(cells)):
        cx, cy, cz = int(cells[image, 0]), int(cells[image, 1]), int(cells[image, 2])
        sx, sy, sz = _span(x, cx, size[0], at[0]), _span(y, cy, size[1], at[1]), _span(z, cz, size[2], at[2])
        upright = sqrt(sx * sx + sy * sy + sz * sz) + 0.0 * x  # padding stays NaN, and so out of reach
        if image == 0:
            direct = upright
        if not any_less((upright - direct - cells[image, 4]) * physics.per_reach, 1.0):
            continue

        # Mirror the receiver in the boundaries, in the order in which the upright ray meets them.
        tx, stride_x, high_x = _first_crossing(sx, cx, size[0], at[0])
        ty, stride_y, high_y = _first_crossing(sy, cy, size[1], at[1])
        tz, stride_z, high_z = _first_crossing(sz, cz, size[2], at[2])
        px, py, pz = broadcast(at[0]), broadcast(at[1]), broadcast(at[2])
        count = abs(cx) + abs(cy) + abs(cz)
        for step in range(count):
            on_z = select(tz, minimum(tx, ty), 1.0, 0.0)
            on_y = select(ty, tx, 1.0 - on_z, 0.0)
            on_x = 1.0 - on_y - on_z
            met = (on_x, high_x, on_y, high_y, on_z, high_z)
            nx, ny, nz = _of_plane(planes, 0, met), _of_plane(planes, 1, met), _of_plane(planes, 2, met)
            gap = 2.0 * (_of_plane(planes, 3, met) - nx * px - ny * py - nz * pz)
            px, py, pz = px + gap * nx, py + gap * ny, pz + gap * nz
            store(bounces, 4 * step, nx)
            store(bounces, 4 * step + 1, ny)
            store(bounces, 4 * step + 2, nz)
            store(bounces, 4 * step + 3, _of_plane(planes, 4, met))
            tx, ty, tz = tx + on_x * stride_x, ty + on_y * stride_y, tz + on_z * stride_z
            high_x, high_y = high_x + on_x * (1.0 - 2.0 * high_x), high_y + on_y * (1.0 - 2.0 * high_y)
            high_z = high_z + on_z * (1.0 - 2.0 * high_z)
        px, py, pz = px - x, py - y, pz - z
        length = sqrt(px * px + py * py + pz * pz)
        inverse = 1.0 / maximum(length, 1e-9)
        px, py, pz = px * inverse, py * inverse, pz * inverse
        for step in range(count - 1, -1, -1):
            nx, ny = load_real(bounces, 4 * step), load_real(bounces, 4 * step + 1)
            nz, first_row = load_real(bounces, 4 * step + 2), load_real(bounces, 4 * step + 3)
            cosine = nx * px + ny * py + nz * pz
            px, py, pz = px - 2.0 * cosine * nx, py - 2.0 * cosine * ny, pz - 2.0 * cosine * nz
            store(bounces, 4 * step + 3, first_row + minimum(maximum(cosine, 0.0), 1.0) * (ANGLES - 1) + 0.5)

        store(values, 0, turned(length * (WIDTH * physics.spacing)))
        _add_rays(walls.tables, physics, length, direct, cells[image, 3], count, sums, bounces, values, rows)


@borrowing_helper
def _add_rays(
    tables: Any,
    physics: Physics,
    length: Any,
    direct: Any,
    strength: float,
    count: int,
    sums: Any,
    bounces: Any,
    values: Any,
    rows: Any,
) -> None:
    """Add one image's ray to each point's sums."""
    groups = tables.shape[1]
    cycles = physics.first + physics.spacing * load_real(values, 3)
    store(values, 2, length)
    store(bounces, 4 * count, strength * ray_size(length, direct, physics))
    plates = 0
    for step in range(count):  # each point's rows, sorted so that the plates' come first
        row = load_real(bounces, 4 * step + 3)
        plates += bounces[4 * step + 3, 0] >= 0  # every point's ray meets as many
        for earlier in range(step):
            other = load_real(rows, earlier)
            store(rows, earlier, maximum(other, row))
            row = minimum(other, row)
        store(rows, step, row)
    for plate in range(plates):  # a point on an edge of the box may count fewer, and must not read astray
        store(rows, plate, maximum(load_real(rows, plate), 0.0))
    for lane in range(WIDTH):
        if bounces[4 * count, lane] != 0:
            store(sums, WIDTH * groups + lane, bounces[4 * count, lane] * turned(cycles * values[2, lane]))
    for lane in range(WIDTH):
        if bounces[4 * count, lane] == 0:
            continue
        ray, place = load(sums, WIDTH * groups + lane), lane * groups
        turn = broadcast(complex(values[0, lane], values[1, lane]))
        a, b = np.int32(rows[0, lane]) * groups, np.int32(rows[1, lane]) * groups
        c, d = np.int32(rows[2, lane]) * groups, np.int32(rows[3, lane]) * groups
        for part in range(groups):
            term = ray
            if plates > 0:
                gain = load(tables, a + part)
                if plates > 1:
                    gain = gain * load(tables, b + part)
                if plates > 2:
                    term = term * load(tables, c + part)
                if plates > 3:
                    gain = gain * load(tables, d + part)
                    for plate in range(4, plates):
                        term = term * load(tables, np.int32(rows[plate, lane]) * groups + part)
                store(sums, place + part, add_product(load(sums, place + part), term, gain))
            else:
                store(sums, place + part, load(sums, place + part) + term)
            ray = ray * turn


@borrowing_helper
def _span(points: Any, cell: int, size: float, receiver: float) -> Any:
    """Metres along one axis from the receiver to the points' images in the upright box."""
    span = (points * -1.0 if cell % 2 else points) + (cell * size - receiver)
    return maximum(maximum(span, span * -1.0), 1e-9)


@borrowing_helper
def _first_crossing(span: Any, cell: int, size: float, receiver: float) -> tuple[Any, Any, Any]:
    """Shares of the ray to an axis's first boundary and between its next ones; and 1 if that is the high."""
    if cell == 0:
        return broadcast(_NEVER), broadcast(0.0), broadcast(0.0)
    inverse = 1.0 / span
    gap = size / 2 - receiver if cell > 0 else size / 2 + receiver
    return gap * inverse, size * inverse, broadcast(1.0 if cell > 0 else 0.0)


@borrowing_helper
def _of_plane(planes: Any, column: int, met: Any) -> Any:
    """A column of ``planes``, for the boundary that each point's ray meets."""
    on_x, high_x, on_y, high_y, on_z, high_z = met
    return (
        on_x * select(high_x, 0.5, planes[0, column], planes[1, column])
        + on_y * select(high_y, 0.5, planes[2, column], planes[3, column])
        + on_z * select(high_z, 0.5, planes[4, column], planes[5, column])
    )
