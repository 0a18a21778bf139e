import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tanklab.analysis import AnalysisError, estimate, score_map
from tanklab.config.waveforms import Chirp
from tanklab.sim import Cylinder, Tank
from tests.benches import RECEIVERS
from tests.calibration.tanks import SCENE, SENT

SOURCE = np.array([0.131, 0.212, 0.06])
BOUNDS = [[0.09, 0.17], [0.17, 0.25], [0.06, 0.06]]
FOUR = SCENE.replace(receivers=RECEIVERS)
BINS = np.arange(200, 401)
HERTZ = BINS * 1e3


def shot(tank=None, sent=SENT, **options):
    """Spectra of the records and of what was sent."""
    volts = (tank or Tank()).record(SOURCE, RECEIVERS, *sent[:2], **options)
    times = np.arange(len(sent[0])) / sent[1]
    return np.fft.rfft(volts, 1000)[:, BINS], np.exp(-2j * np.pi * np.outer(HERTZ, times)) @ sent[0]


def miss(spectra, waveform, scene=FOUR):
    found = estimate(spectra, HERTZ, scene, BOUNDS, method="ranging", waveform=waveform)
    assert found.blind is False
    return np.linalg.norm(found.position - SOURCE)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sent": (*Chirp().render(), 0.0)},
        {"tank": Tank(cylinder=Cylinder())},
        {"gains": [1, -0.1, 5, 1], "snr_db": 40},
    ],
    ids=["pulse", "chirp", "cylinder", "gains"],
)
def test_ranging_finds_the_source(options):
    assert miss(*shot(**options)) < 1e-3


def test_a_long_delay_must_be_in_the_scene():
    late = shot(start=-40e-6)
    assert miss(*late) > 5e-3
    assert miss(*late, FOUR.replace(delay=43e-6)) < 1e-3


def test_it_says_that_it_needs_the_waveform():
    spectra, waveform = shot()
    with pytest.raises(AnalysisError, match="not blind"):
        score_map(spectra, HERTZ, FOUR, [SOURCE], "ranging")
    with pytest.raises(AnalysisError, match="silent"):
        score_map(spectra, HERTZ, FOUR, [SOURCE], "ranging", waveform=0 * waveform)
    with pytest.raises(AnalysisError, match="evenly spaced"):
        score_map(spectra, np.geomspace(2e5, 4e5, 201), FOUR, [SOURCE], "ranging", waveform=waveform)


SPECTRA, WAVEFORM = shot()


@given(st.tuples(*[st.floats(-2, 2)] * 3), st.floats(-30, 30), st.floats(0, 6.3))
def test_scores_are_finite_anywhere_and_ignore_a_receivers_gain(point, exponent, phase):
    gains = np.array([[10**exponent * np.exp(1j * phase)], [1], [1], [1]])
    plain, scaled = (
        score_map(spectra, HERTZ, FOUR, [point, SOURCE, RECEIVERS[0]], "ranging", waveform=WAVEFORM)
        for spectra in (SPECTRA, SPECTRA * gains)
    )
    assert np.all((plain >= 0) & (plain < 1.5))
    assert scaled == pytest.approx(plain, abs=1e-4)
