import csv
import json

import numpy as np
import pytest
import soundfile
from PIL import Image

from tanklab import InputError, save_scene, track
from tanklab.analysis import Scene
from tanklab.sim import Tank
from tanklab.tracking import batches
from tests.benches import RECEIVERS
from tests.locating.runs import damage, whole_run

SEARCH = {"x": [0.09, 0.15], "y": [0.19, 0.24], "z": [0.06, 0.06]}
SCENE = Scene(
    RECEIVERS, 1485.0, 0.15, band=(2e5, 4e5), search=[*SEARCH.values()], walls=[[0, 0.25], [0, 0.32]]
)
PATH = np.linspace([0.1, 0.2, 0.06], [0.114, 0.207, 0.06], 8)
SENT = 0.005 + 0.006 * np.arange(8)


def write(file, sounds, starts):
    samples = np.zeros((4, 56_000))
    for sound, start in zip(sounds, starts, strict=True):
        samples[:, round(start * 1e6) :][:, : sound.shape[1]] += sound / np.abs(sound).max() / 3
    soundfile.write(
        file, (samples + 0.005 * np.random.default_rng(0).normal(size=samples.shape)).T, 1_000_000
    )
    return file


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tracking")
    save_scene(SCENE, folder / "scene.toml")
    return write(folder / "pass.wav", [Tank().record(place, RECEIVERS, snr_db=None) for place in PATH], SENT)


def test_the_command_finds_locates_and_links_each_sound(cli, recording, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = ("track", recording, "--scene", recording.with_name("scene.toml"))
    result = json.loads(cli(*command, "--json").stdout)
    events = result["events"]
    assert [event["time"] for event in events] == pytest.approx(SENT + 1.1e-4, abs=3e-5)
    for key in ("position", "raw_position"):
        assert np.array([event[key] for event in events]) == pytest.approx(PATH, abs=3e-4)
    assert all(event["reliable"] and event["track"] == 1 for event in events)
    assert [event["near"] for event in events] == [False] * 3 + [True] * 5
    assert events[4]["velocity"] == pytest.approx([1 / 3, 1 / 6, 0], abs=0.01)
    files = result["files"]
    assert (tmp_path / files["table"]).is_relative_to(tmp_path / "pass-tracks")
    rows = list(csv.DictReader((tmp_path / files["table"]).read_text("utf-8-sig").splitlines()))
    assert [float(row["x"]) for row in rows] == [event["position"][0] for event in events]
    assert json.loads((tmp_path / files["data"]).read_text()) == result
    with Image.open(files["animation"]) as animation, Image.open(files["picture"]) as picture:
        assert animation.n_frames >= 8 and picture.width > 1000

    again = cli(*command, "--no-pictures", "--process-noise", "0.01").stdout
    assert "8 events, 8 reliable. 8 are on 1 track" in again and "8 of the sounds were already done" in again
    assert not (tmp_path / files["picture"]).exists()


def test_stopped_work_is_continued_and_gives_the_same_events(recording, tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "MAX_BATCH_SOUNDS", 4)

    def stop(label, done, total):
        if (label, done) == ("Locating", 6):
            raise KeyboardInterrupt

    options = {"scene": SCENE, "out": tmp_path, "pictures": False}
    with pytest.raises(KeyboardInterrupt):
        track(recording, progress=stop, **options)
    with next(tmp_path.glob("*/work-*.jsonl")).open("ab") as journal:
        journal.write(b'{"format_version": 1, "batch": [{"sh')  # as a kill leaves it
    continued, whole = track(recording, **options), track(recording, redo=True, **options)
    assert (continued.reused, whole.reused) == (4, 0)
    assert continued.to_dict()["events"] == whole.to_dict()["events"]


def test_a_window_and_a_choice_of_receivers(recording):
    results = track(recording, scene=SCENE, window=("10 ms", "20 ms"), receivers=[1, 2, 4])
    assert np.array([event.position for event in results.events]) == pytest.approx(PATH[1:3], abs=3e-4)
    assert results.events[0].raw.receivers == (1, 2, 4) and results.folder is None


def test_a_channel_that_dies_is_left_out_and_the_files_own_clipping_is_flagged(recording, tmp_path):
    samples, rate = soundfile.read(recording, frames=15_000)
    samples[9000:, 2] = 0
    samples[5300:5310, 0] = [1, 0.9, 0.9] * 3 + [1]  # at full scale, but with no flat top
    soundfile.write(tmp_path / "faulty.wav", samples, rate)
    results = track(tmp_path / "faulty.wav", scene=SCENE)
    clipped, without = results.events
    assert clipped.raw.reasons == ("clipping on receiver 1",) and without.raw.receivers == (1, 2, 4)
    assert without.position == pytest.approx(PATH[1], abs=3e-4)
    assert "Receiver 3 is silent in 1 of the 2 sounds" in results.warnings[0]


def test_a_continuous_source_is_located_in_sliding_windows(tmp_path):
    hiss = np.random.default_rng(1).normal(size=12_000)
    heard = np.array([np.convolve(hiss, row) for row in Tank().record(PATH[0], RECEIVERS, snr_db=None)])
    file = write(tmp_path / "hiss.wav", [heard], [0.02])
    events = track(file, scene=SCENE, sliding_window="2 ms", interval="3 ms").events
    sliding = [event for event in events if event.continuous and 0.021 < event.time < 0.031]
    assert np.diff([event.time for event in sliding]) == pytest.approx([3e-3] * max(len(sliding) - 1, 1))
    assert all(np.linalg.norm(event.position - PATH[0]) < 5e-4 for event in sliding)


def test_noise_alone_gives_no_event(tmp_path):
    results = track(write(tmp_path / "noise.wav", [], []), scene=SCENE, out=tmp_path)
    assert results.events == [] and "No sound was found" in str(results)
    assert "loud throughout" in results.to_dict()["warnings"][0]
    assert sorted(results.files) == ["data", "table"] and len(results.to_dataframe()) == 0
    assert "0 events" in results._repr_html_()


def test_a_runs_shots_are_followed_in_order(tmp_path):
    path = {"kind": "line", "start": PATH[0].tolist(), "stop": PATH[5].tolist(), "count": 6}
    run = whole_run(tmp_path / "run", path=path, analysis={"search": SEARCH}, name="<b>")
    first = track(run, pictures=False)
    assert [(event.shot, event.track) for event in first.events] == [(shot, 1) for shot in range(6)]
    assert first.summary["max_error"] < 2e-4 and first.events[0].time == 0
    assert first.folder.parent == run.path / "results" and "simulated" in str(first)
    assert "&lt;b&gt;" in first._repr_html_()
    assert "Simulated" in [text.get_text() for text in first.plot().texts]
    assert first.to_dataframe()["truth_x"].tolist() == pytest.approx(PATH[:6, 0])
    damage(run, 3)
    second = track(run, pictures=False)
    assert second.reused == 0 and [event.shot for event in second.events] == [0, 1, 2, 4, 5]
    assert second.warnings[0].startswith("Shot 3")
    with pytest.raises(InputError, match="--false-alarms applies to a recording"):
        track(run, false_alarms=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"process_noise": "3 mm"}, "not a unit of speed"),
        ({"max_gap": 0}, "max-gap must be above zero"),
        ({"false_alarms": -1}, "false alarms per hour must be above zero"),
        ({"sliding_window": "1 us"}, "too short for the band"),
        ({"interval": "1 ns"}, "interval"),
        ({"window": (5, 6)}, "holds none of the recording"),
        ({"method": "ranging"}, "needs the waveform that was sent"),
        ({"out": "tracks.png"}, "go to a folder"),
        ({"channels": "1,2,3"}, "the files hold 3 channels"),
        ({"shots": [0]}, "applies to a run"),
    ],
)
def test_mistakes_are_named(recording, options, message):
    with pytest.raises(InputError, match=message):
        track(recording, scene=SCENE, **options)
