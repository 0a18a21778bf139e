"""A scan's replicas between its stops. ``Lattice.interpolation`` and ``ScanModel`` are the definition."""

from math import floor, pi, sin, sqrt
from typing import Any

from tanklab.analysis._kernels.jit import kernel, summing_helper

_BESSEL_TERMS = 14  # of I0's series, which is then exact in single precision up to an argument of 5


@kernel
def scan_kernel(
    places: Any,
    sizes: Any,
    half: int,
    kaiser: float,
    fields: Any,
    shares: Any,
    taps: Any,
    receivers: int,
    out: Any,
) -> None:
    """Fills ``out``, (P, 2 L M) zeros, with the conjugate replicas at (P, 3) places in a grid of (3,) sizes.

    half: stops each way in the window. fields: (D, stops, 2 L M), which count with (D,) shares.
    taps: (3, 2 half) of room.
    """
    for point in range(len(places)):
        x0, x1, dx = _window(places[point, 0], sizes[0], half, kaiser, taps, 0)
        y0, y1, dy = _window(places[point, 1], sizes[1], half, kaiser, taps, 1)
        z0, z1, dz = _window(places[point, 2], sizes[2], half, kaiser, taps, 2)
        for x in range(x0, x1):
            for y in range(y0, y1):
                for z in range(z0, z1):
                    weight = taps[0, x - dx] * taps[1, y - dy] * taps[2, z - dz]
                    for level in range(len(shares)):
                        stop = (x * sizes[1] + y) * sizes[2] + z
                        share = weight * shares[level]
                        for k in range(out.shape[1]):
                            out[point, k] += share * fields[level, stop, k]
        _normalize(out, point, receivers)


@summing_helper
def _window(place: float, size: int, half: int, kaiser: float, taps: Any, axis: int) -> tuple[int, int, int]:
    """Fills an axis's taps, but for a common factor. Returns their range of stops, and the first tap's."""
    if size == 1:
        taps[axis, 0] = 1
        return 0, 1, 0
    first = floor(place) + 1 - half
    for tap in range(2 * half):
        gap = first + tap - place
        square, bessel = kaiser * kaiser / 4 * (1 - gap * gap / (half * half)), 1.0
        for n in range(_BESSEL_TERMS, 0, -1):
            bessel = 1 + bessel * square / (n * n)
        taps[axis, tap] = bessel * (sin(pi * gap) / (pi * gap) if gap else 1.0)
    return max(first, 0), min(first + 2 * half, size), first


@summing_helper
def _normalize(values: Any, point: int, receivers: int) -> None:
    """Unit energy for each receiver, and then unit norm for each bin; and the conjugate."""
    size = values.shape[1]
    width = size // receivers
    for first in range(0, size, width):
        energy = 1e-15
        for k in range(first, first + width):
            energy += values[point, k] * values[point, k]
        scale = 1 / sqrt(energy)
        for k in range(first, first + width):
            values[point, k] *= scale
    for first in range(0, width, 2):
        energy = 1e-15
        for k in range(first, size, width):
            energy += values[point, k] * values[point, k] + values[point, k + 1] * values[point, k + 1]
        scale = 1 / sqrt(energy)
        for k in range(first, size, width):
            values[point, k] *= scale
            values[point, k + 1] *= -scale
