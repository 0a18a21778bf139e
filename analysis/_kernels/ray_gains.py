"""Alternating least squares for the three rays' gains and the waveform, at a fixed position."""

from typing import Any

from tanklab.analysis._kernels.jit import kernel

LOADING = 1e-6
"""Share of the first ray's energy that is added to each ray's, so that coinciding rays stay solvable."""


@kernel
def alternate(rays: Any, spectra: Any, rounds: int, waveform: Any, gains: Any) -> None:
    """Fills the (L, 3) gains, from (L, 3, N) rays of unit size and (L, N) spectra.

    The (N,) waveform is the first guess, and is overwritten.
    """
    receivers, bins = spectra.shape
    for _ in range(rounds):
        for row in range(receivers):
            own, ab, ac, bc, p, q, r = 0.0, 0j, 0j, 0j, 0j, 0j, 0j
            for k in range(bins):
                a, b, c = rays[row, 0, k], rays[row, 1, k], rays[row, 2, k]
                power, heard = (
                    waveform[k].real ** 2 + waveform[k].imag ** 2,
                    waveform[k].conjugate() * spectra[row, k],
                )
                own += power
                first, second = (
                    complex(power * a.real, -power * a.imag),
                    complex(power * b.real, -power * b.imag),
                )
                ab, ac, bc = ab + first * b, ac + first * c, bc + second * c
                p, q, r = p + a.conjugate() * heard, q + b.conjugate() * heard, r + c.conjugate() * heard
            # Gaussian elimination of the Hermitian matrix, whose diagonal is all alike.
            inverse = 1 / (own * (1 + LOADING) + 1e-200)
            ab, ac, bc, p, q, r = (
                ab * inverse,
                ac * inverse,
                bc * inverse,
                p * inverse,
                q * inverse,
                r * inverse,
            )
            pivot = 1 / (1 - (ab * ab.conjugate()).real)
            bc, q = bc - ab.conjugate() * ac, q - ab.conjugate() * p
            last = 1 / (1 - (ac * ac.conjugate()).real - (bc * bc.conjugate()).real * pivot)
            r = (r - ac.conjugate() * p - bc.conjugate() * q * pivot) * last
            q = (q - bc * r) * pivot
            gains[row, 0], gains[row, 1], gains[row, 2] = p - ab * q - ac * r, q, r
        for k in range(bins):
            total, matched = 0.0, 0j
            for row in range(receivers):
                response = (
                    gains[row, 0] * rays[row, 0, k]
                    + gains[row, 1] * rays[row, 1, k]
                    + gains[row, 2] * rays[row, 2, k]
                )
                total += response.real**2 + response.imag**2
                matched += response.conjugate() * spectra[row, k]
            waveform[k] = matched * (1 / max(total, 1e-200))
