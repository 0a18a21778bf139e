"""The steps of the descent in ``ml`` as whole-array NumPy, for when it is not compiled.

Each takes the arguments of its namesake there, and fills the same results.
"""

import numpy as np

from tanklab.analysis.propagation.three_ray import SHORTEST_RAY


def trace(
    frequencies: np.ndarray,
    spacing: float,
    images: np.ndarray,
    sound_speed: float,
    position: np.ndarray,
    rays: np.ndarray,
    gradients: np.ndarray,
) -> None:
    offsets = position - images
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    gradients[:] = offsets / (np.maximum(lengths, SHORTEST_RAY) * sound_speed)
    rays[:] = np.exp(-2j * np.pi / sound_speed * lengths * frequencies)


def match(
    spectra: np.ndarray,
    rays: np.ndarray,
    gains: np.ndarray,
    flat: bool,
    waveform: np.ndarray,
    signals: np.ndarray,
) -> float:
    responses = (gains[:, None] * rays).reshape(len(spectra), 3, -1).sum(axis=1)
    values = (responses.conj() * spectra).sum(axis=0)
    if flat:
        waveform[:] = np.exp(1j * np.angle(values)) / np.sqrt(len(values))
    else:
        waveform[:] = values / np.maximum((np.abs(responses) ** 2).sum(axis=0), 1e-200)
    signals[:] = responses * waveform
    return float((np.abs(spectra - signals) ** 2).sum())


def normal_equations(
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
    count, bins = rays.shape
    arrivals = (rays * waveform).reshape(-1, 3, bins)
    moves = (gains[:, None] * gradients).reshape(-1, 3, 3).swapaxes(1, 2) @ arrivals
    # (L, 9, N): each receiver's signal, differentiated by the nine unknowns that it depends on.
    changes = np.concatenate([-2j * np.pi * frequencies * moves, arrivals, 1j * arrivals], axis=1)
    directions = signals.conj() / np.maximum(np.linalg.norm(signals, axis=0), 1e-150)
    along = np.zeros((len(slope), bins), complex)
    matrix[:], slope[:] = 0.0, 0.0
    for row, change in enumerate(changes):
        own = 3 + 3 * row + np.arange(3)
        places = np.concatenate([np.arange(3), own, count + own])
        slope[places] += 2 * (change @ (spectra[row] - signals[row]).conj()).real
        matrix[np.ix_(places, places)] += 2 * (change @ change.conj().T).real
        along[places] += change * directions[row]
    along = along.imag if flat else along
    matrix -= 2 * (along @ along.conj().T).real


def damped_step(
    matrix: np.ndarray,
    slope: np.ndarray,
    position: np.ndarray,
    limits: np.ndarray,
    damping: float,
    scale: np.ndarray,
    factor: np.ndarray,
    step: np.ndarray,
) -> float:
    for part in (slice(3), slice(3, None)):
        scale[part] = 1 / np.sqrt(max(np.diag(matrix)[part].mean(), 1e-200))
    held = (position <= limits[0]) & (slope[:3] <= 0) | (position >= limits[1]) & (slope[:3] >= 0)
    scale[:3][held] = 0.0
    damped = matrix * scale * scale[:, None] + damping * np.eye(len(slope))
    step[:] = np.linalg.solve(damped, slope * scale) * scale
    return float(step @ slope)
