import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tanklab import InputError, load_sweep
from tanklab.config.paths import Plane, Volume
from tanklab.config.toml_files import toml_text
from tanklab.config.waveforms import ArrayWaveform, Chirp, FlatNoise, GaussianPulse, ToneBurst
from tests import benches


@given(st.tuples(*[st.integers(2, 6)] * 3), st.integers(1, 30))
def test_a_volume_visits_every_node_once_by_single_steps(counts, millimetres):
    step = millimetres * 1e-3
    spans = {axis: [0.01, 0.01 + (count - 1) * step] for axis, count in zip("xyz", counts, strict=True)}
    positions = Volume(**spans, step=step).positions()
    assert len(np.unique(positions, axis=0)) == len(positions) == np.prod(counts)
    np.testing.assert_allclose(np.linalg.norm(np.diff(positions, axis=0), axis=1), step)


def test_an_upright_plane_stops_short_of_its_high_end():
    positions = Plane(x=0.1, y=[0, 0.025], z=[0.05, 0.06], step=0.01).positions()
    assert positions[:, 1].tolist() == [0, 0.01, 0.02, 0.02, 0.01, 0]
    assert positions[:, 2].tolist() == [0.05] * 3 + [0.06] * 3


def spectrum(waveform):
    samples, rate = waveform.render()
    return np.fft.rfftfreq(1 << 16, 1 / rate), np.abs(np.fft.rfft(samples, 1 << 16))


@pytest.mark.parametrize(
    "waveform", [GaussianPulse(), ToneBurst(cycles=10), Chirp(), FlatNoise(duration="200 us")]
)
def test_a_waveform_rests_at_zero_and_lies_in_its_band(waveform):
    samples, _ = waveform.render()
    assert (samples[0], samples[-1], np.abs(samples).max()) == (0, 0, 1)
    frequencies, magnitude = spectrum(waveform)
    in_band = (frequencies > 150e3) & (frequencies < 420e3)
    assert np.sum(magnitude[in_band] ** 2) > 0.95 * np.sum(magnitude**2)


def test_the_gaussian_bandwidth_is_at_half_amplitude():
    frequencies, magnitude = spectrum(GaussianPulse(frequency="300 kHz", bandwidth="100 kHz"))
    levels = np.interp([250e3, 300e3, 350e3], frequencies, magnitude / magnitude.max())
    np.testing.assert_allclose(levels, [0.5, 1, 0.5], atol=0.005)


def test_untapered_noise_is_flat_and_follows_its_seed():
    samples, _ = FlatNoise(taper=0, seed=3).render()
    magnitude = np.abs(np.fft.rfft(samples[1:-1]))[11:20]
    assert magnitude.max() / magnitude.min() < 1.001
    assert not np.array_equal(samples, FlatNoise(taper=0, seed=4).render()[0])


def test_an_array_file_is_found_beside_the_sweep(tmp_path):
    np.save(tmp_path / "mine.npy", np.array([1.0, -4.0, 2.0, 0.0]))
    waveform = {"kind": "array", "file": "mine.npy", "sample_rate": "10 MHz"}
    (tmp_path / "sweep.toml").write_text(toml_text(benches.sweep().to_dict() | {"waveform": waveform}))
    samples, rate = load_sweep(tmp_path / "sweep.toml").waveform.render()
    assert samples.tolist() == [0, 0.25, -1, 0.5, 0]
    assert rate == pytest.approx(10e6)


@pytest.mark.parametrize("waveform", [ArrayWaveform(samples=[0, 0], sample_rate=1e6), Chirp(duration=50)])
def test_an_unplayable_waveform_is_refused(waveform):
    with pytest.raises(InputError, match="waveform"):
        waveform.render()
