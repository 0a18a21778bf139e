"""The compiled loops of ``tank``: replicas from image sources, and their match with the data.

``tank_scores`` in ``methods/tank/replicas.py`` is the readable definition.
"""

from typing import Any, NamedTuple

import numpy as np

from tanklab.analysis._kernels.simd import (
    abs2,
    add_product,
    any_less,
    broadcast,
    conj,
    helper,
    join,
    kernel,
    load,
    load_real,
    maximum,
    real,
    sqrt,
    storage,
    store,
)

FADE = 0.2  # the last share of the reach, over which images fade out so that the map stays smooth
_BYTE = 127.0
_ROUNDER = 1.5 * 2.0**23  # adding this to a single-precision number drops its fraction


class Physics(NamedTuple):
    """Per metre of path: cycles of the first bin, further cycles for each bin, and 1 / reach."""

    first: float
    spacing: float
    per_reach: float
    nearest: float
    bins: int


def scratch(values: int, images: int) -> tuple[Any, ...]:
    """Room for one group of points: the L * M values of its replicas, and its rays."""
    return storage(values).reshape(-1), storage(3 * (images + 3))


@kernel
def tank_kernel(
    points: Any,
    images: Any,
    counts: Any,
    physics: Physics,
    spectra: Any,
    kept: Any,
    scores: Any,
    replicas: Any,
    rays: Any,
) -> None:
    """points: (G, 3, WIDTH). images: (L, I, 4) of x, y, z and strength, the first ``counts`` (L,) in use.

    spectra: (L, M), padded to an even M. scores: (G, WIDTH). kept: (G, L * M * 2 * WIDTH) bytes; unless it is
    empty, it takes the replicas, and nothing is scored. A point that is NaN only pads its group.
    """
    receivers, bins = spectra.shape
    for group in range(len(scores)):
        for receiver in range(receivers):
            count = _trace(points, group, images, receiver, counts[receiver], physics, rays)
            _add_rays(rays, count, replicas, receiver * bins, bins)
            if physics.bins < bins:
                store(replicas, receiver * bins + physics.bins, broadcast(0j))
        score_group(replicas, spectra, kept, scores, group)


@helper
def score_group(replicas: Any, spectra: Any, kept: Any, scores: Any, group: int) -> None:
    """Keep or score one group of points, from the sums of their rays in ``replicas``."""
    receivers, bins = spectra.shape
    _normalize(replicas, receivers, bins)
    if len(kept):
        for i in range(len(replicas)):
            rounded = np.int32(replicas[i] * np.float32(_BYTE) + np.float32(128.5))
            kept[group, i] = np.int8(rounded - np.int32(128))
    else:
        store(scores, group, _match(replicas, spectra, receivers, bins))


@helper
def ray_size(length: Any, direct: Any, physics: Physics) -> Any:
    """Spherical spreading, faded out towards the end of the reach."""
    late = (length - direct) * physics.per_reach
    fade = 1.0 - maximum(1.0 - maximum(1.0 - late, 0.0) * (1 / FADE), 0.0)
    return fade / maximum(length, physics.nearest)


@helper
def _trace(
    points: Any, group: int, images: Any, receiver: int, count: int, physics: Physics, rays: Any
) -> int:
    """List the rays within reach: each one's value in the first two bins, and its recurrence factor."""
    x, y, z = load_real(points, 3 * group), load_real(points, 3 * group + 1), load_real(points, 3 * group + 2)
    listed, direct = 0, broadcast(0.0)
    for image in range(count):
        dx, dy = x - images[receiver, image, 0], y - images[receiver, image, 1]
        dz = z - images[receiver, image, 2]
        length = sqrt(dx * dx + dy * dy + dz * dz)
        if image == 0:
            direct = length
        if any_less((length - direct) * physics.per_reach, 1.0):
            size = images[receiver, image, 3] * ray_size(length, direct, physics)
            value, turn = size * turned(length * physics.first), turned(length * physics.spacing)
            store(rays, 3 * listed, value)
            store(rays, 3 * listed + 1, value * turn)
            store(rays, 3 * listed + 2, turn + turn)
            listed += 1
    for row in range(3 * listed, 3 * listed + 6):
        store(rays, row, broadcast(0j))
    return listed


@helper
def turned(cycles: Any) -> Any:
    """exp(-2 pi j cycles), from a series for a quarter of the angle."""
    angle = ((cycles + _ROUNDER) - _ROUNDER - cycles) * (np.pi / 2)
    square = angle * angle
    cosine = 1.0 + square * (-1 / 2 + square * (1 / 24 + square * (-1 / 720 + square * (1 / 40320))))
    sine = 1.0 + square * (-1 / 6 + square * (1 / 120 + square * (-1 / 5040 + square * (1 / 362880))))
    quarter = join(cosine, angle * sine)
    half = quarter * quarter
    return half * half


@helper
def _add_rays(rays: Any, count: int, replicas: Any, first: int, bins: int) -> None:
    """Sum the rays, three at a time. z[k + 1] = 2 cos(turn) z[k] - z[k - 1] costs half a complex product."""
    for k in range(first, first + bins):
        store(replicas, k, broadcast(0j))
    for row in range(0, 3 * count, 9):
        a0, a1, a = load(rays, row), load(rays, row + 1), real(load(rays, row + 2))
        b0, b1, b = load(rays, row + 3), load(rays, row + 4), real(load(rays, row + 5))
        c0, c1, c = load(rays, row + 6), load(rays, row + 7), real(load(rays, row + 8))
        for k in range(first, first + bins, 2):
            store(replicas, k, (load(replicas, k) + a0) + (b0 + c0))
            a0, b0, c0 = a * a1 - a0, b * b1 - b0, c * c1 - c0
            store(replicas, k + 1, (load(replicas, k + 1) + a1) + (b1 + c1))
            a1, b1, c1 = a * a0 - a1, b * b0 - b1, c * c0 - c1


@helper
def _normalize(replicas: Any, receivers: int, bins: int) -> None:
    """Unit energy for each receiver, and then unit norm for each bin."""
    for first in range(0, receivers * bins, bins):
        energy = broadcast(1e-30)
        for k in range(first, first + bins):
            energy = energy + abs2(load(replicas, k))
        scale = 1.0 / sqrt(energy)
        for k in range(first, first + bins):
            store(replicas, k, load(replicas, k) * scale)
    for k in range(bins):
        energy = broadcast(1e-30)
        for receiver in range(receivers):
            energy = energy + abs2(load(replicas, receiver * bins + k))
        scale = 1.0 / sqrt(energy)
        for receiver in range(receivers):
            store(replicas, receiver * bins + k, load(replicas, receiver * bins + k) * scale)


@helper
def _match(replicas: Any, spectra: Any, receivers: int, bins: int) -> Any:
    """Overwrites the replicas with each receiver's own estimate of the waveform, and compares those."""
    total = broadcast(0.0)
    for receiver in range(receivers):
        first = receiver * bins
        for k in range(bins):
            waveform = conj(load(replicas, first + k)) * spectra[receiver, k]
            store(replicas, first + k, waveform)
            total = total + abs2(waveform)
        for other in range(0, first, bins):
            even, odd = broadcast(0j), broadcast(0j)
            for k in range(0, bins, 2):
                even = add_product(even, load(replicas, first + k), conj(load(replicas, other + k)))
                odd = add_product(odd, load(replicas, first + k + 1), conj(load(replicas, other + k + 1)))
            total = total + 2.0 * sqrt(abs2(even + odd))
    return total
