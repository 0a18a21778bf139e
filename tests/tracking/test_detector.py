import pickle
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.tracking.noises import NOISES, SEA, TANK, gaussian, grunt, in_open_water, snaps, spikes
from tanklab.analysis import AnalysisError, Locator, Scene
from tanklab.analysis.detection import layout
from tanklab.analysis.detection.detector import Detector
from tanklab.sim import Tank

RATE = 4000.0
FISH = np.array([3.0, 1.0, 8.0])


def noise(count, scene=SEA, kind=gaussian, rate=RATE):
    return kind(np.random.default_rng(1), scene, rate, count).astype(float)


def call(seed=0, scene=SEA, source=FISH):
    return in_open_water(scene, source, grunt(np.random.default_rng(seed), RATE), RATE)


def strewn(samples, sound, starts, size=100):
    for start in starts:
        part = samples[:, start : start + sound.shape[1]]
        part += size * sound[:, : part.shape[1]] / np.abs(sound).max()
    return samples


def detect(samples, scene=SEA, rate=RATE, **options):
    return Detector(scene, rate, samples.shape[1], **options).detect(samples)


def assert_at(found, starts, rate=RATE, within=0.005):
    assert [each.time for each in found] == pytest.approx(np.divide(starts, rate), abs=within)
    assert not any(each.continuous for each in found)


@pytest.fixture(scope="module")
def shot():
    return Tank().record([0.07, 0.22, 0.06], TANK.receivers, duration=1.2e-3, snr_db=None)


@pytest.mark.parametrize("size", [30, 1e3, 3e4])
def test_a_shot_and_its_echoes_are_one_sound_and_the_next_is_another(shot, size):
    first = (np.abs(shot) > 0.1 * np.abs(shot).max()).any(axis=0).argmax()
    starts = np.array([0, 9000, 10_100, 29_500])
    found = detect(strewn(noise(30_000, TANK), shot, starts, size), TANK, 1e6)
    assert_at(found, starts + first, 1e6, within=4e-5)
    assert all(0 <= each.window[0] < each.time < each.window[1] <= 0.03 for each in found)
    assert found[1].time - found[1].window[0] > 1e-4
    assert found[1].snr == pytest.approx(20 * np.log10(size) - 4, abs=5)


@pytest.mark.parametrize("quiet", [0, 15_000])
def test_shots_joined_end_to_end_are_each_found(quiet):
    places = np.random.default_rng(0).uniform(*TANK.search.T, (10, 3))
    shots = [Tank().record(place, TANK.receivers, duration=5e-4, snr_db=None) for place in places]
    samples = noise(5000 + 2 * quiet, TANK)
    starts = quiet + 500 * np.arange(10)
    for start, sound in zip(starts, shots, strict=True):
        strewn(samples, sound, [start])
    found = detect(samples, TANK, 1e6)
    ranges = np.linalg.norm(places[:, None] - TANK.receivers, axis=-1).min(axis=1)
    assert_at(found, starts + 1e6 * ranges / TANK.sound_speed, 1e6, within=4e-5)
    assert all(one.window[1] <= other.window[0] < other.time for one, other in pairwise(found))


def test_noise_that_comes_back_after_each_of_many_dropouts_is_no_pulse_train():
    samples = noise(30_000, TANK)
    samples[:, np.arange(30_000) % 1000 > 800] = 0
    assert detect(samples, TANK, 1e6) == []


def test_the_filters_ripples_in_digital_silence_are_no_pulse_train(shot):
    starts = 5000 + 9100 * np.arange(20)
    assert len(detect(strewn(np.zeros((4, 200_000)), shot[:, :500], starts), TANK, 1e6)) == len(starts)


def test_bursts_on_each_channel_by_itself_are_no_pulse_train():
    loud = np.random.default_rng(0).random((4, 300)) < 0.3
    assert detect(noise(90_000, TANK) * np.where(loud, 4, 1).repeat(300, axis=1), TANK, 1e6) == []


def test_a_weak_sound_is_kept_apart_from_a_loud_one_that_follows():
    times = np.arange(60) / RATE
    knock = in_open_water(SEA, FISH, np.exp(-400 * times) * np.sin(3000 * times), RATE)
    weak, loud = found = detect(strewn(strewn(noise(9000), knock, [5000], 40), knock, [5200], 1000))
    assert_at(found, [5000, 5200])
    assert weak.window[1] < loud.time and loud.snr - weak.snr == pytest.approx(28, abs=2)


def test_the_window_is_what_the_locator_needs():
    scene = SEA.replace(search=[[1, 5], [-1, 3], [8, 8]])
    samples = strewn(noise(8000), call(), [5000])
    (found,) = detect(samples, scene, t0=100.0)
    first, last = np.round((np.array(found.window) - 100) * RATE).astype(int)
    located = Locator(scene).locate(samples[:, first:last], RATE)
    assert located.estimates[0].position == pytest.approx(FISH, abs=0.2)


def test_cuts_change_nothing(monkeypatch):
    monkeypatch.setattr(layout, "_MIN_FRAME", 1000)
    detector = pickle.loads(pickle.dumps(Detector(SEA, RATE, 160_000)))
    edges = [start for start, _ in detector.stretches()[1:]]
    starts = [edges[0] - 1, edges[0] + 3000, edges[1], edges[2] - 200]
    samples = strewn(noise(160_000), call(), starts)
    strewn(samples, in_open_water(SEA, FISH, noise(16_000)[0], RATE), [edges[3] - 8000], 20)
    whole = detector.detect(samples)
    assert_at(whole[:4], starts)
    assert [each.continuous for each in whole[4:]] == [True, True]
    assert whole[4].window[1] == whole[5].window[0]
    asked = []

    def read(first, last):
        asked.append(last - first)
        return samples[:, first:last]

    cuts = [0, edges[0] + 3001, edges[2] - 50, 160_000]
    assert [each for cut in pairwise(cuts) for each in detector.detect(read, *cut)] == whole
    assert max(asked) < 70_000


@pytest.mark.parametrize("name", NOISES)
def test_no_noise_passes_for_a_sound_or_hides_a_loud_one(name):
    samples = noise(120_000, kind=NOISES[name])
    assert_at(detect(strewn(samples, call(), [50_000], 100 * samples[0, 49_000:51_000].std())), [50_000])


@pytest.mark.parametrize("kind", [gaussian, snaps])
def test_the_false_alarm_rate_is_a_bound_and_not_far_off(kind):
    count = len(detect(noise(600_000, TANK, kind, 1e6), TANK, 1e6, false_alarms_per_hour=60 * 3600 / 0.6))
    assert 6 <= count <= 60


def test_snaps_make_no_sound_in_a_short_recording_of_a_wide_array():
    scene = Scene(30 * SEA.receivers[:4], 1500, 400, band=(2e3, 2e4))
    assert detect(noise(200_000, scene, snaps, 48e3), scene.replace(search=30 * SEA.search), 48e3) == []


def test_strong_noise_outside_the_band_makes_no_sound_at_the_ends_or_at_a_gap():
    samples = noise(160_000) + 300 * np.diff(noise(160_004)[::-1], 4) + 1e4
    samples[:, 60_000:70_000] = 0
    assert detect(samples, rate=32_000.0) == []


def test_a_source_as_far_from_each_receiver_is_no_spike():
    scene = Scene([[1, 0, 9], [0, 1, 9], [-1, 0, 9], [0, -1, 9]], 1500, 12, band=SEA.band, search=SEA.search)
    times = np.arange(-20, 20) / RATE
    click = in_open_water(
        scene, np.array([0, 0, 6]), np.exp(-((times * 900) ** 2)) * np.cos(4000 * times), RATE
    )
    samples = strewn(noise(40_000, scene, spikes), click, [22_000])
    samples[:, [30_000, 30_040]] += 200
    assert_at(detect(samples, scene), [22_020])


def test_a_recording_that_is_all_source_is_continuous():
    samples = noise(30_000) + 2 * in_open_water(SEA, FISH, noise(40_000)[0, ::-1], RATE)[:, 500:30_500]
    (found,) = detect(samples)
    assert found.continuous and found.window == (0, 7.5) and 0 < found.snr < 12
    before, during, after = detect(strewn(samples, call(), [15_000], 300))
    assert_at([during], [15_000])
    assert before.window[1] <= during.time and during.window[1] <= after.window[0]


def test_a_long_sound_is_not_broken_up_by_its_own_swells():
    sound = in_open_water(SEA, FISH, noise(40_000)[0, ::-1], RATE)
    (found,) = detect(strewn(noise(120_000), sound, [40_000], 300))
    assert found.continuous and found.window == pytest.approx((10, 20), abs=0.6)


@pytest.mark.parametrize(("seconds", "continuous"), [(0.2, False), (1.0, True)])
def test_a_sound_that_swells_is_one(seconds, continuous):
    sent = noise(round(seconds * RATE))[0] * np.hanning(round(seconds * RATE))
    (found,) = detect(strewn(noise(30_000), in_open_water(SEA, FISH, sent, RATE), [12_000], 300))
    assert found.continuous == continuous and found.time == pytest.approx(3, abs=0.2 * seconds)


def test_a_deep_bottom_does_not_join_sounds():
    assert_at(detect(strewn(noise(9000), call(), [3000, 4000]), SEA.replace(depth=3000)), [3000, 4000])


@pytest.mark.parametrize("count", [2, 3, 12])
def test_other_counts_of_receivers(count):
    scene = SEA.replace(receivers=np.random.default_rng(count).uniform([-2, -2, 8], [2, 2, 11], (count, 3)))
    assert_at(detect(strewn(noise(20_000, scene), call(scene=scene), [9000]), scene), [9000])


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_sounds_in_digital_silence_at_any_scale(scale):
    assert_at(detect(strewn(np.zeros((5, 30_000)), call(), [3000, 20_000], scale)), [3000, 20_000])


def test_clipped_codes_a_dead_channel_and_the_whole_band():
    samples = strewn(30 * noise(20_000), call(), [9000], 3e5).clip(-32768, 32767).astype(np.int16)
    samples[2] = 7
    assert_at(detect(samples, SEA.replace(search=None), band=(0, RATE / 2)), [9000])


@pytest.mark.parametrize("count", [1, 5, 60, 3000])
def test_short_or_silent_recordings_hold_nothing(count):
    assert detect(noise(count)) == detect(np.zeros((5, count))) == []


def test_one_shot_is_a_recording_too(shot):
    assert len(detect(strewn(noise(500, TANK), shot, [0]), TANK, 1e6)) == 1


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (np.zeros((4, 99)), {}, "has 5 receivers"),
        (np.full((5, 99), np.nan), {}, "Channel 1 holds a NaN"),
        (np.zeros((5, 99), complex), {}, "real samples"),
        (np.zeros((5, 99)), {"rate": 2000.0}, "Nyquist"),
        (np.zeros((5, 99)), {"false_alarms_per_hour": 0}, "above zero"),
        (np.zeros((5, 99)), {"scene": SEA.replace(band=None)}, "Give band"),
        (np.zeros((1, 99)), {"scene": SEA.replace(receivers=SEA.receivers[:1])}, "two receivers"),
    ],
)
def test_bad_input_is_named(samples, options, message):
    with pytest.raises(AnalysisError, match=message):
        detect(samples, **options)
