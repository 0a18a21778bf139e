"""How close the estimators come to the Cramer-Rao bound, in the paper's line-array setting.

Every trial searches the whole 100 x 200 x 96 m box through the public ``estimate``. The bound is the paper's,
which is told the magnitudes of the waveform's spectrum; the estimators are not.
"""

import argparse
import sys

import numpy as np

from benchmarks.sbl_kernel import setting as sea
from benchmarks.sbl_kernel.setting import BOX, SOURCE
from benchmarks.targets import verdict
from tanklab.analysis import confidence_region, crlb, estimate
from tanklab.analysis.validation import Complexes, Floats

SCENE, FREQUENCIES = sea.line_array(), sea.frequencies_of(100)
METHODS = ("sbl", "ml")


def bound(waveform: Complexes, snr_db: float) -> Floats:
    gains, noise = sea.true_gains(SCENE), sea.noise_variance(SCENE, snr_db)
    return crlb(SCENE, SOURCE, FREQUENCIES, waveform, gains, noise)


def trial(waveform: Complexes, snr_db: float, random: np.random.Generator) -> Floats:
    """(methods, 3): each method's error in metres, on the same spectra."""
    spectra = sea.observe(SCENE, FREQUENCIES, waveform, snr_db, random)
    return np.array([estimate(spectra, FREQUENCIES, SCENE, BOX, name).position - SOURCE for name in METHODS])


def miss_against_bound(snr_db: float, trials: int, random: np.random.Generator) -> bool:
    waveforms = sea.complex_normal(random, trials, len(FREQUENCIES))
    errors = np.array([trial(waveform, snr_db, random) for waveform in waveforms])
    sbl, ml = np.sqrt((errors**2).sum(axis=2).mean(axis=0))
    least = np.sqrt(np.mean([np.trace(bound(waveform, snr_db)) for waveform in waveforms]))
    print(
        f"Random spectrum, {snr_db:g} dB, {trials} trials: RMS miss {sbl:.3f} m for sbl, {ml:.3f} m for ml; "
        f"bound {least:.3f} m"
    )
    return verdict("ml over the bound", ml / least, most=1.25)


def share_in_ellipsoid(snr_db: float, trials: int, random: np.random.Generator) -> bool:
    waveform = np.exp(2j * np.pi * random.random(len(FREQUENCIES)))
    errors = np.array([trial(waveform, snr_db, random) for _ in range(trials)])
    sbl, ml = 100 * confidence_region(bound(waveform, snr_db)).contains(errors).mean(axis=0)
    print(
        f"Flat spectrum, {snr_db:g} dB, {trials} trials: {sbl:.1f}% of sbl's estimates in the 95% ellipsoid"
    )
    return verdict("percentage of ml's", ml, least=92, most=98)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    random = np.random.default_rng(parser.parse_args().seed)
    results = [miss_against_bound(snr_db, 200, random) for snr_db in (10, 20, 30)]
    results.append(share_in_ellipsoid(20, 1000, random))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
