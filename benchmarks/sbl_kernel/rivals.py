"""What the SBL kernel is timed against: the paper's algorithm in batched NumPy, and Acoular."""

import os
from collections.abc import Callable

import numpy as np

from benchmarks.sbl_kernel.setting import path_lengths
from tanklab.analysis import Scene
from tanklab.analysis.validation import Complexes, Floats

_BATCH = 256  # points; much larger batches fall out of the cache and are slower


def batched_numpy(spectra: Complexes, frequencies: Floats, scene: Scene, points: Floats) -> Floats:
    """The paper's efficient form: Cholesky factors, then the largest eigenvalue of a 3 L x 3 L matrix."""
    scores = np.empty(len(points))
    for start in range(0, len(points), _BATCH):
        delays = path_lengths(scene, points[start : start + _BATCH]) / scene.sound_speed
        rays = np.exp(-2j * np.pi * delays[..., None] * frequencies)
        factors = np.linalg.cholesky(rays @ rays.conj().swapaxes(-1, -2))
        blocks = (np.linalg.inv(factors) @ rays) * spectra.conj()[:, None]
        blocks = blocks.reshape(len(delays), -1, len(frequencies))
        scores[start : start + _BATCH] = np.linalg.eigvalsh(blocks @ blocks.conj().swapaxes(-1, -2))[:, -1]
    return scores


def acoular_map(frequencies: Floats, scene: Scene, points: Floats) -> Callable[[Complexes], Floats]:
    """Acoular's ``BeamformerBase``, summed over the bins. Its geometry is prepared outside the timing."""
    # Without this promise, which the caller keeps with threadpoolctl, Acoular turns its own threads off.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    import acoular

    acoular.config.global_caching = "none"
    steering = acoular.SteeringVector(
        grid=acoular.ImportGrid(pos=points.T.copy()),
        mics=acoular.MicGeom(pos_total=scene.receivers.T.copy()),
        env=acoular.Environment(c=scene.sound_speed),
        steer_type="classic",
    )

    def beamform(spectra: Complexes) -> Floats:
        cross_spectra = np.einsum("ak,bk->kab", spectra, spectra.conj())
        data = acoular.PowerSpectraImport(csm=cross_spectra, frequencies=frequencies)
        # A new object each time, or it returns its stored result.
        beamformer = acoular.BeamformerBase(freq_data=data, steer=steering, r_diag=False, cached=False)
        return beamformer.result[:].sum(axis=0)

    return beamform


def one_ray_map(spectra: Complexes, frequencies: Floats, scene: Scene, points: Floats) -> Floats:
    """What Acoular should return, to show that it was asked the right question."""
    delays = path_lengths(scene, points)[..., :1] / scene.sound_speed
    return (np.abs((spectra * np.exp(2j * np.pi * delays * frequencies)).mean(axis=1)) ** 2).sum(axis=1)
