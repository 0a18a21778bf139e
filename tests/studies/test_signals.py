"""The simulated signals against the paper's formulas, and recorded noise."""

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from tanklab import InputError
from tanklab.config.toml_files import read_toml
from tanklab.studies.catalogue import study_file
from tanklab.studies.recorded_noise import RecordedNoise
from tanklab.studies.signals import draw_trial
from tests.analysis import three_rays
from tests.studies.small import SCENE, SOURCE, settings_of, small_study

PHYSICAL = three_rays.spreading(three_rays.SEA, np.array(SOURCE))


def draw(trial=0, noise=None, **signal):
    (setting,) = settings_of(small_study(signal))
    return draw_trial(setting.scene, setting.signal, 0, trial, noise)


def test_spectra_follow_the_three_ray_model_at_the_papers_frequencies():
    drawn = draw(bins=100, noise=np.zeros((4, 100)))
    expected = three_rays.clean(
        three_rays.SEA, np.array(SOURCE), three_rays.SEA_BINS, drawn.waveforms[0], PHYSICAL
    )
    np.testing.assert_allclose(drawn.spectra, expected, atol=1e-12)


def test_noise_has_the_variance_that_the_snr_says():
    noise = draw(bins=20_000, snr_db=7).spectra - draw(bins=20_000, noise=np.zeros((4, 20_000))).spectra
    np.testing.assert_allclose(np.var(noise, axis=1), three_rays.noise_variance(PHYSICAL, 7), rtol=0.03)


def test_the_snr_of_a_record_is_its_whole_energy_over_one_bins_noise():
    drawn = draw(snr_of="record", snr_db=10, spectrum="flat", gains="random")
    np.testing.assert_allclose(np.sum(np.abs(drawn.waveforms) ** 2) / drawn.noise_variance, 10, rtol=0.15)


@given(st.floats(0, 1), st.integers(0, 10_000))
def test_mismatch_stays_within_the_papers_limits(epsilon, trial):
    ratio = draw(trial, epsilon=epsilon).gains[0] / PHYSICAL
    assert np.all((np.abs(ratio) <= 1 + 1e-12) & (np.abs(ratio) >= 1 - epsilon / 2 - 1e-12))
    assert np.all((np.angle(ratio) + 1e-9) % (2 * np.pi) <= 2 * np.pi * epsilon + 2e-9)
    assert epsilon < 0.01 or not np.allclose(ratio, 1)


def test_occlusion_weakens_only_the_chosen_direct_rays():
    expected = np.ones((4, 3))
    expected[1:3, 0] = 0.3
    np.testing.assert_allclose(np.abs(draw(beta=0.3, occluded=[2, 3]).gains[0] / PHYSICAL), expected)


def test_without_redraw_only_the_noise_changes():
    first, second = (draw(trial, redraw=False, gains="random") for trial in (0, 1))
    assert np.array_equal(first.gains, second.gains) and np.array_equal(first.waveforms, second.waveforms)
    assert not np.array_equal(first.spectra, second.spectra)
    assert not np.array_equal(draw(0).waveforms, draw(1).waveforms)


def test_only_the_tailored_pair_cancels():
    settings = settings_of(read_toml(study_file("sources")))
    levels = {item.case: draw_trial(item.scene, item.signal, 0, 0).level_db for item in settings}
    assert levels.pop("The pair that cancels") < -200
    assert min(levels.values()) > -3


def recording(tmp_path, samples, frequency=None):
    soundfile.write(tmp_path / "noise.wav", samples, 8000, "FLOAT")
    return RecordedNoise(tmp_path / "noise.wav", frequency)


def test_a_tone_in_the_recording_lands_in_its_bin(tmp_path):
    tone = 0.3 + 0.1 * np.sin(2 * np.pi * 1250 * np.arange(16_000) / 8000)
    records = recording(tmp_path, tone, frequency=1500).records(settings_of(small_study())[0])
    power = np.mean(np.abs(records) ** 2, axis=0)
    assert power[10] == pytest.approx(40) and power.sum() == pytest.approx(40)  # 1000 Hz + 10 x 25 Hz


def test_no_record_serves_twice_until_all_have(tmp_path):
    noise, (setting,) = (
        recording(tmp_path, np.random.default_rng(0).normal(0, 0.1, 8000)),
        settings_of(small_study()),
    )
    used = np.vstack([noise.for_trial(setting, 0, trial) for trial in range(6)])
    assert len(np.unique(np.abs(used[:, 0]).round(9))) == 24
    assert not any("reuse" in note for note in noise.notes(setting, 6))
    assert any("lasts for 6 trials" in note for note in noise.notes(setting, 7))


def test_a_band_wider_than_the_recording_is_said_to_be_sped_up(tmp_path):
    (setting,) = settings_of(small_study(scene=SCENE | {"band": [200e3, 400e3]}))
    noise = recording(tmp_path, np.random.default_rng(0).normal(0, 0.1, 8000))
    assert any("100 times faster" in note for note in noise.notes(setting, 1))


@pytest.mark.parametrize(
    ("samples", "frequency", "message"),
    [
        (np.full(8000, 0.2), None, "silent"),
        (np.sin(np.arange(500.0) ** 2), None, "too short"),
        (np.sin(np.arange(8000.0) ** 2), 3900, "Give 500 to 3500 Hz"),
        (np.full(8000, np.nan), None, "non-finite|blank"),
    ],
)
def test_unusable_recordings_are_refused(tmp_path, samples, frequency, message):
    with pytest.raises(InputError, match=message):
        recording(tmp_path, samples, frequency).records(settings_of(small_study())[0])


def test_snapping_shrimp_stay_impulsive(shared):
    (setting,) = settings_of(small_study())
    spread = {}
    for name in ("GR01", "HI04"):
        records = RecordedNoise(next((shared / "data/ocean-noise").glob(f"*{name}*")), None).records(setting)
        spread[name] = np.mean(np.abs(records) ** 2, axis=1).std()
    assert spread["GR01"] > 2 * spread["HI04"]
