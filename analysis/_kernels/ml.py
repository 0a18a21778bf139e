"""The compiled Levenberg-Marquardt descent of ``likelihood``.

The unknowns are the position, then the real and then the imaginary parts of the 3 L gains. The normal
equations are those of ``fisher.information_matrix``.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from tanklab.analysis._kernels import ml_numpy
from tanklab.analysis._kernels.jit import KernelError, helper, interpreted, kernel, summing_helper
from tanklab.analysis._kernels.small_jobs import left_to_numpy
from tanklab.analysis.propagation.three_ray import SHORTEST_RAY

_MAX_STEPS = 60
_NUMPY_SECONDS, _NUMPY_SECONDS_PER_VALUE = 5e-3, 5e-6  # for a usual descent


def scratch_for(receivers: int, bins: int) -> tuple[np.ndarray, ...]:
    """The kernel's working arrays, made out here because it then compiles sooner."""
    count, size = 3 * receivers, 3 + 6 * receivers
    matrices = [(count, 3), (size, size), (size, size), (10, 2 * bins), (size, 2 * bins)]
    vectors = [(size,), (size,), (size,), (bins,), (3,)]
    complexes = [(count, bins), (receivers, bins), (count,), (bins,)]
    return *map(np.empty, matrices), *map(np.empty, vectors), *(np.empty(s, complex) for s in complexes)


def descend(spectra: np.ndarray, *arguments: Any) -> float:
    """``_descend``, compiled if it can be and if that pays."""
    if not left_to_numpy(_descend, _NUMPY_SECONDS + spectra.size * _NUMPY_SECONDS_PER_VALUE):
        with suppress(KernelError):
            return _descend(spectra, *arguments)
    steps = {
        "_trace": ml_numpy.trace,
        "_match": ml_numpy.match,
        "_normal_equations": ml_numpy.normal_equations,
        "_damped_step": ml_numpy.damped_step,
    }
    return interpreted(_descend, **steps)(spectra, *arguments)


@kernel
def _descend(
    spectra: np.ndarray,
    frequencies: np.ndarray,
    spacing: float,
    images: np.ndarray,
    sound_speed: float,
    flat: bool,
    scratch: tuple[np.ndarray, ...],
    limits: np.ndarray,
    position: np.ndarray,
    gains: np.ndarray,
    waveform: np.ndarray,
) -> float:
    """Improve the (3,) ``position`` and (3 L,) ``gains``, fill the (N,) ``waveform``, and return the cost.

    spectra: (L, N). spacing: of the frequencies, or 0 if uneven. images: (3 L, 3). limits: (2, 3).
    """
    gradients, matrix, factor, local, mimicked, slope, step, scale, norms, moved = scratch[:10]
    rays, signals, new_gains, new_waveform = scratch[10:]
    count, bins = rays.shape
    for i in range(len(step)):
        step[i] = 0.0
    cost, damping, promising = math.inf, 1e-3, True
    for turn in range(_MAX_STEPS + 1):
        for axis in range(3):
            moved[axis] = min(max(position[axis] + step[axis], limits[0, axis]), limits[1, axis])
        for ray in range(count):
            new_gains[ray] = gains[ray] + complex(step[3 + ray], step[3 + count + ray])
        _trace(frequencies, spacing, images, sound_speed, moved, rays, gradients)
        trial = _match(spectra, rays, new_gains, flat, new_waveform, signals)
        better = turn == 0 or trial < cost
        if better:
            cost = trial
            for axis in range(3):
                position[axis] = moved[axis]
            for ray in range(count):
                gains[ray] = new_gains[ray]
            for k in range(bins):
                waveform[k] = new_waveform[k]
        if not promising:
            break
        if better:
            _normal_equations(
                spectra,
                frequencies,
                rays,
                gradients,
                gains,
                waveform,
                signals,
                flat,
                local,
                mimicked,
                norms,
                matrix,
                slope,
            )
        if turn:
            damping = max(damping * (0.1 if better else 30.0), 1e-10)
        # A step of a hundredth of a standard deviation is not worth another round.
        promise = _damped_step(matrix, slope, position, limits, damping, scale, factor, step)
        promising = promise > 1e-4 * cost / spectra.size + 1e-18
    return cost


@helper
def _trace(
    frequencies: np.ndarray,
    spacing: float,
    images: np.ndarray,
    sound_speed: float,
    position: np.ndarray,
    rays: np.ndarray,
    gradients: np.ndarray,
) -> None:
    """Fill each ray's (N,) factors exp(-j w tau), and the (3,) gradient of its delay."""
    for ray in range(len(images)):
        square = 0.0
        for axis in range(3):
            square += (position[axis] - images[ray, axis]) ** 2
        length = math.sqrt(square)
        for axis in range(3):
            gradients[ray, axis] = (position[axis] - images[ray, axis]) / (
                max(length, SHORTEST_RAY) * sound_speed
            )
        phase = -2 * math.pi * length / sound_speed
        turn = _phasor(phase * spacing)
        for k in range(len(frequencies)):
            if spacing != 0 and k % 32:  # a fresh start now and then keeps rounding from adding up
                rays[ray, k] = rays[ray, k - 1] * turn
            else:
                rays[ray, k] = _phasor(phase * frequencies[k])


@helper
def _match(
    spectra: np.ndarray,
    rays: np.ndarray,
    gains: np.ndarray,
    flat: bool,
    waveform: np.ndarray,
    signals: np.ndarray,
) -> float:
    """Fill the best waveform for these gains and the (L, N) signals that follow; return the energy left."""
    receivers, bins = spectra.shape
    cost = 0.0
    for k in range(bins):
        energy, value = 0.0, 0j
        for row in range(receivers):
            response = 0j
            for ray in range(3 * row, 3 * row + 3):
                response += gains[ray] * rays[ray, k]
            signals[row, k] = response
            energy += _abs2(response)
            value += response.conjugate() * spectra[row, k]
        if flat:
            value = _phasor(math.atan2(value.imag, value.real)) * (1 / math.sqrt(bins))
        else:
            value *= 1 / max(energy, 1e-200)
        waveform[k] = value
        for row in range(receivers):
            signals[row, k] *= value
            cost += _abs2(spectra[row, k] - signals[row, k])
    return cost


@helper
def _normal_equations(
    spectra: np.ndarray,
    frequencies: np.ndarray,
    rays: np.ndarray,
    gradients: np.ndarray,
    gains: np.ndarray,
    waveform: np.ndarray,
    signals: np.ndarray,
    flat: bool,
    local: np.ndarray,
    mimicked: np.ndarray,
    norms: np.ndarray,
    matrix: np.ndarray,
    slope: np.ndarray,
) -> None:
    """Fill the lower triangle of ``matrix``, and ``slope``."""
    count, bins = rays.shape
    size = len(slope)
    # Complex rows are held as their real parts followed by their imaginary parts.
    for i in range(size):
        slope[i] = 0.0
        for j in range(i + 1):
            matrix[i, j] = 0.0
        for k in range(2 * bins):
            mimicked[i, k] = 0.0
    for k in range(bins):
        energy = 0.0
        for row in range(len(signals)):
            energy += _abs2(signals[row, k])
        norms[k] = 1 / max(math.sqrt(energy), 1e-150)
    for row in range(len(signals)):
        # One receiver's signal, differentiated by the nine unknowns that it depends on; then its error.
        for i in range(10):
            place = _place(i, row, count)
            for k in range(bins):
                if i < 3:
                    value = 0j
                    for ray in range(3 * row, 3 * row + 3):
                        value += gains[ray] * gradients[ray, i] * rays[ray, k]
                    value *= waveform[k] * complex(0.0, -2 * math.pi * frequencies[k])
                elif i < 9:
                    value = rays[3 * row + i % 3, k] * waveform[k] * (1j if i >= 6 else 1 + 0j)
                else:
                    value = spectra[row, k] - signals[row, k]
                local[i, k], local[i, bins + k] = value.real, value.imag
                if i < 9:
                    # The waveform can mimic any change along the signals; a flat one, only its phase.
                    value *= signals[row, k].conjugate() * norms[k]
                    mimicked[place, k] += 0.0 if flat else value.real
                    mimicked[place, bins + k] += value.imag
        for i in range(9):
            slope[_place(i, row, count)] += 2 * _product(local, i, len(local) - 1)
            for j in range(i + 1):
                matrix[_place(i, row, count), _place(j, row, count)] += 2 * _product(local, i, j)
    for i in range(size):
        for j in range(i + 1):
            matrix[i, j] -= 2 * _product(mimicked, i, j)


@helper
def _damped_step(
    matrix: np.ndarray,
    slope: np.ndarray,
    position: np.ndarray,
    limits: np.ndarray,
    damping: float,
    scale: np.ndarray,
    factor: np.ndarray,
    step: np.ndarray,
) -> float:
    """Fill ``step``, by Cholesky's method, and return its product with the slope."""
    size = len(slope)
    # One scale for all coordinates and one for all gains: a weak ray must not earn a huge step.
    for first, last in ((0, 3), (3, size)):
        total = 0.0
        for i in range(first, last):
            total += matrix[i, i]
        for i in range(first, last):
            scale[i] = 1 / math.sqrt(max(total / (last - first), 1e-200))
    for axis in range(3):
        if position[axis] <= limits[0, axis] and slope[axis] <= 0:
            scale[axis] = 0.0
        if position[axis] >= limits[1, axis] and slope[axis] >= 0:
            scale[axis] = 0.0
    for i in range(size):
        rest = slope[i] * scale[i]
        for j in range(i + 1):
            value = matrix[i, j] * scale[i] * scale[j]
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = value / factor[j, j]
                rest -= factor[i, j] * step[j]
            else:  # rounding can leave a singular matrix slightly negative
                factor[i, i] = math.sqrt(max(value, 0.0) + damping)
        step[i] = rest / factor[i, i]
    promise = 0.0
    for i in range(size - 1, -1, -1):
        solved = step[i] / factor[i, i]
        for j in range(i):
            step[j] -= factor[i, j] * solved
        step[i] = solved * scale[i]
        promise += step[i] * slope[i]
    return promise


@summing_helper
def _product(rows: np.ndarray, first: int, second: int) -> float:
    total = 0.0
    for k in range(rows.shape[1]):
        total += rows[first, k] * rows[second, k]
    return total


@helper
def _place(unknown: int, row: int, count: int) -> int:
    """Where one of a receiver's nine unknowns stands among them all."""
    return unknown + (3 * row if unknown >= 3 else 0) + (count - 3 if unknown >= 6 else 0)


@helper
def _phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@helper
def _abs2(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
