import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from nptdms import ChannelObject, TdmsWriter

from tanklab.errors import InputError
from tanklab.readers import ReadOptions, open_recording, read_records, time_base, waveform_file
from tests.readers.writers import WRITERS, signals

RATE = ReadOptions(sample_rate=1e6)


def assert_as_whole(paths, options=None):
    whole, recording = read_records(paths, options), open_recording(paths, options)
    count = whole.records.shape[1]
    assert (recording.n_samples, recording.sample_rate, recording.t0) == (count, whole.sample_rate, whole.t0)
    assert (recording.names, recording.units, recording.notes) == (whole.names, whole.units, whole.notes)
    cuts = np.sort(np.random.default_rng(0).integers(0, count, (6, 2))).tolist()
    for start, stop in [*cuts, (0, 3), (5, 5), (count - 2, count + 9), (count + 1, count + 2), (-4, count)]:
        part = recording.read(start, stop)
        assert part.dtype == whole.records.dtype
        np.testing.assert_allclose(part, whole.records[:, max(start, 0) : stop], atol=1e-6)
    assert recording.records(7, 9).t0 == pytest.approx(whole.t0 + 7 / whole.sample_rate)
    return recording


def test_any_range_of_any_format_is_that_part_of_the_whole(sample):
    recording = assert_as_whole(sample, RATE)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(recording)).read(3, 50), recording.read(3, 50))


def write_tdms(path, records, chunk, starts=(0.0, 0.0), unit="V"):
    with TdmsWriter(path) as writer:
        for first in range(0, records.shape[1], chunk):
            facts = [{"wf_increment": 1e-6, "wf_start_offset": t0, "unit_string": unit} for t0 in starts]
            rows = records[:, first : first + chunk]
            writer.write_segment([ChannelObject("g", f"c{n}", rows[n], facts[n]) for n in range(2)])


@pytest.mark.parametrize("name", ["sound.wav", "sound.flac", "array.npy", "v73.mat", "keysight.h5", "a.tdms"])
def test_a_long_file_stays_on_the_disk(tmp_path, monkeypatch, name):
    path, records = tmp_path / name, signals(length=400_000)
    WRITERS.get(name, lambda path, records: write_tdms(path, records, 5000))(path, records)
    expected = read_records(path, RATE).records[:, 300_000:301_000]
    for module in (waveform_file, time_base):
        monkeypatch.setattr(module, "MAX_SAMPLES", 250_000)
    with pytest.raises(InputError, match="the limit is"):
        read_records(path, RATE)
    recording = open_recording(path, RATE)
    tracemalloc.start()
    part = recording.read(300_000, 301_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(part, expected)
    assert peak < 400_000 and len(pickle.dumps(recording)) < 1000


@pytest.mark.parametrize("late", [40e-6, 40.5e-6])
def test_channels_that_start_apart_in_millivolts_and_long_chunks(tmp_path, late):
    write_tdms(path := tmp_path / "a.tdms", signals(length=150_000) + 3, 70_000, (late, 0.0), "mV")
    recording = assert_as_whole(path, ReadOptions(channels="c1,c0"))
    with ThreadPoolExecutor(4) as pool:
        parts = pool.map(lambda start: recording.read(start, start + 9000), range(0, 160_000, 9000))
    np.testing.assert_array_equal(np.hstack(list(parts)), recording.read(0, 160_000))


def test_files_of_other_lengths_and_rates(tmp_path):
    paths = [tmp_path / f"{name}.wav" for name in "abc"]
    for path, count, rate in zip(paths, (900, 700, 1800), (8000, 8000, 16000), strict=True):
        soundfile.write(path, signals(1, count)[0] / 4 + 0.1, rate)
    assert_as_whole(paths)


def test_a_recorder_that_stopped_suddenly(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", signals(2, 5000).T / 4, 8000)
    path.write_bytes((content := path.read_bytes())[:40] + bytes(4) + content[44:])
    assert assert_as_whole(path).n_samples == 5000


def test_clipping_and_bad_samples_count_only_in_their_range(tmp_path):
    records = np.zeros((2, 1000), np.int16)
    records[1, 500:505] = 32767
    soundfile.write(tmp_path / "a.wav", records.T, 8000)
    np.savez(tmp_path / "a.npz", v=records)
    for name in ("a.wav", "a.npz"):
        recording = open_recording(tmp_path / name, RATE)
        assert recording.records(0, 400).clipped == (False, False)
        assert recording.records(400, 600).clipped == (False, True)
    np.save(tmp_path / "a.npy", np.where(records, np.nan, 0))
    recording = open_recording(tmp_path / "a.npy", RATE)
    assert not recording.read(0, 400).any()
    with pytest.raises(InputError, match=r"Sample 501 of channel data\[1,:\]"):
        recording.read(400, 600)


def test_a_file_that_changes_is_read_anew_or_refused(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", np.zeros((900, 2)), 8000)
    first = pickle.loads(pickle.dumps(open_recording(path)))
    soundfile.write(path, np.zeros((500, 2)), 8000)
    assert pickle.loads(pickle.dumps(open_recording(path))).n_samples == 500
    with pytest.raises(InputError, match="truncated"):
        first.read(400, 900)
