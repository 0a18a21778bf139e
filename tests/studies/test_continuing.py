"""Stopping, continuing and sharing the work change no number."""

import json
import subprocess
import sys
import time
import zlib

import numpy as np
import pytest
import soundfile

from tanklab import InputError, TanklabError, run_study
from tanklab.config.toml_files import toml_text
from tanklab.studies.folder import open_folder
from tests.studies.small import small_study

pytestmark = pytest.mark.usefixtures("no_figures")
STUDY = small_study(methods=["sbl", "ml"], cases=[{"vary": "snr_db", "values": [10, 20]}])


def numbers(results):
    return (results.folder / "trials.csv").read_bytes()


def stop_at(count):
    def progress(label, done, total):
        if done == count:
            raise KeyboardInterrupt

    return progress


@pytest.mark.slow
def test_a_stopped_study_reports_what_it_has_and_continues(tmp_path):
    whole = run_study(STUDY, tmp_path / "whole", trials=5)
    stopped = run_study(STUDY, tmp_path / "parts", trials=5, progress=stop_at(3))
    assert not stopped.complete and [row["trials"] for row in stopped.rows] == [2, 2, 1, 1]
    continued = run_study(STUDY, tmp_path / "parts")  # the count that was asked for is remembered
    assert continued.complete and continued.reused == 3 and numbers(continued) == numbers(whole)


def test_a_study_says_when_other_code_has_run_it(tmp_path, monkeypatch):
    run_study(STUDY, tmp_path, trials=1)
    assert run_study(STUDY, tmp_path).notes == []
    monkeypatch.setattr("tanklab.studies.folder.source_digest", lambda *packages: "edited")
    assert "+edited, whose estimators may differ" in run_study(STUDY, tmp_path).notes[0]


def test_the_count_can_be_raised_to_the_papers_and_lowered_without_loss(tmp_path):
    first = numbers(run_study(STUDY, tmp_path / "out"))
    raised = run_study(tmp_path / "out", trials=10_000, progress=stop_at(8))
    assert (raised.reused, raised.done, raised.planned) == (6, 8, 20_000)
    assert numbers(run_study(tmp_path / "out", trials=3)) == first
    assert run_study(tmp_path / "out", trials=4).reused == 8


@pytest.mark.slow
def test_workers_and_a_kill_change_no_number(tmp_path):
    (tmp_path / "mine.toml").write_text(toml_text(STUDY))
    log = tmp_path / "killed" / "trials.log"
    command = ["study", tmp_path / "mine.toml", "--out", log.parent, "--trials", "10000", "--workers", "2"]
    process = subprocess.Popen([sys.executable, "-m", "tanklab", *command], stderr=subprocess.DEVNULL)
    try:
        deadline = time.monotonic() + 200
        while not log.exists() or log.read_bytes().count(b"\n") < 6:
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
    finally:
        process.kill()
        process.wait(30)
    continued = run_study(log.parent, trials=6, workers=1)
    assert continued.reused >= 6
    assert numbers(continued) == numbers(run_study(STUDY, tmp_path / "whole", trials=6, workers=1))


def test_torn_and_damaged_trials_are_run_again(tmp_path):
    whole, log = numbers(run_study(STUDY, tmp_path)), tmp_path / "trials.log"
    log.write_bytes(log.read_bytes().replace(b"250.5837", b"250.5838", 1)[:-20])
    mended = run_study(tmp_path)
    assert mended.reused == 4 and numbers(mended) == whole
    assert run_study(tmp_path).reused == 6


def test_a_study_of_format_1_is_continued(tmp_path):
    run_study(STUDY, tmp_path, trials=2)
    log, manifest = tmp_path / "trials.log", tmp_path / "study.json"
    trials = [json.loads(line)["trial"] for line in log.read_bytes().splitlines()]
    texts = [json.dumps(trial, separators=(",", ":")).encode() for trial in trials]
    log.write_bytes(b"".join(b"%08x %s\n" % (zlib.crc32(text), text) for text in texts))
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 1}))
    continued = run_study(tmp_path, trials=3)
    assert continued.reused == 4
    assert numbers(continued) == numbers(run_study(STUDY, tmp_path / "whole"))
    assert run_study(tmp_path).reused == 6


def test_a_changed_study_is_refused_and_nothing_is_touched(tmp_path):
    run_study(STUDY, tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.name != ".lock"}
    with pytest.raises(InputError, match=r"signal\.bins was 40 and is now 41"):
        run_study(STUDY | {"signal": STUDY["signal"] | {"bins": 41}}, tmp_path)
    with pytest.raises(InputError, match="seed was 0 and is now 1"):
        run_study(tmp_path, seed=1)
    assert before == {name: (tmp_path / name).read_bytes() for name in before}
    assert run_study(STUDY | {"title": "New", "tolerance": "1 m"}, tmp_path).reused == 6


def test_another_seed_gives_other_numbers(tmp_path):
    assert numbers(run_study(STUDY, tmp_path / "a")) != numbers(run_study(STUDY, tmp_path / "b", seed=1))


def test_recorded_noise_is_used_and_known_by_its_contents(tmp_path):
    for name, seed in (("sea", 0), ("moved", 0), ("other", 1)):
        soundfile.write(tmp_path / f"{name}.wav", np.random.default_rng(seed).normal(0, 0.1, 8000), 8000)
    first = run_study(STUDY, tmp_path / "out", noise=tmp_path / "sea.wav")
    assert numbers(first) != numbers(run_study(STUDY, tmp_path / "gaussian"))
    assert run_study(tmp_path / "out", noise=tmp_path / "moved.wav").reused == 6
    with pytest.raises(InputError, match="noise was"):
        run_study(tmp_path / "out", noise=tmp_path / "other.wav")


def test_other_folders_are_left_alone(tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="not a study's folder"):
        run_study(STUDY, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["summary.csv"]


def test_one_process_at_a_time(tmp_path):
    with open_folder(tmp_path), pytest.raises(TanklabError, match="Another process"):
        run_study(STUDY, tmp_path)


@pytest.mark.parametrize(("change", "message"), [({"format": 99}, "newer"), ({"trials": "many"}, "damaged")])
def test_a_manifest_that_cannot_be_read_is_refused(tmp_path, change, message):
    run_study(STUDY, tmp_path, trials=1)
    manifest = tmp_path / "study.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    with pytest.raises(InputError, match=message):
        run_study(tmp_path)
