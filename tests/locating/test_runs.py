"""Locating the sources of runs: every kind of run, and every choice."""

import json
import shutil

import numpy as np
import pytest

from tanklab import InputError, TanklabError, load_results, locate, save_scene
from tanklab.analysis.propagation.three_ray import physical_gains
from tanklab.locating.spec import scene_for_run
from tanklab.store import hdf5, layout
from tests.locating.runs import SEARCH, damage, empty_run, positions, quickly, take, whole_run


def test_the_command_prints_what_python_returns(cli, run):
    done = cli("locate", run.path, "--heatmaps", 1, "--json")
    estimates = json.loads(done.stdout)["estimates"]
    assert done.exit_code == 0
    assert [item["position"] for item in estimates] == positions(locate(run, save=False)).tolist()
    for item, shot in zip(estimates, run.shots(), strict=True):
        assert item["truth"] == list(shot.truth)
        assert item["error"] == pytest.approx(np.linalg.norm(np.subtract(item["position"], shot.truth)))
        assert (item["method"], item["blind"], item["reliable"]) == ("tank", True, True)
        assert item["error"] < 1e-3
        assert min(item["sigma"][:2]) > 0 == item["sigma"][2]
    assert (run.path / estimates[0]["heatmap"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("method", ["sbl", "mfp3", "gcc-phat", "ml", "tank", "ranging"])
def test_every_method_is_named_and_only_ranging_is_not_blind(cli, run, method):
    table = cli("locate", run.path, "--method", method, "--shots", 1, "--heatmaps", 0).stdout
    (found,) = load_results(run)[0].estimates
    assert found.method == method
    assert found.blind == (method != "ranging") == ("not blind" not in table)
    assert found.sigma is not None and found.reliable is not None
    assert found.error < 0.03


def test_the_true_position_does_not_reach_the_estimator(run):
    before = quickly(run)
    with hdf5.open_file(run.path / layout.STEPS) as file:
        steps = hdf5.read_group(file)
    hdf5.write_file(run.path / layout.STEPS, {"/": steps | {"source": steps["source"] + [0.02, 0, 0]}})
    after = quickly(run.path)
    np.testing.assert_array_equal(positions(after), positions(before))
    assert after.summary["median_error"] > 0.01 > before.summary["median_error"]


@pytest.mark.parametrize(
    "change",
    [
        {"band": ["220 kHz", "360 kHz"]},
        {"gate": "40 us"},
        {"gate": None},
        {"whiten": False},
        {"window": [0, "150 us"]},
        {"receivers": [1, 2, 4]},
    ],
    ids=str,
)
def test_each_choice_changes_the_answer_and_is_kept_beside_the_first(run, change):
    first, second = quickly(run, shots=[1]), quickly(run, shots=[1], **change)
    assert np.abs(positions(first) - positions(second)).max() > 1e-6
    assert [results.settings for results in load_results(run)] == [first.settings, second.settings]


def test_another_scene_keeps_the_run_s_band_and_search(run, tmp_path):
    shift = np.array([0.01, 0, 0])
    moved = run.scene.replace(receivers=run.scene.receivers + shift, band=None, search=None)
    save_scene(moved, tmp_path / "scene.toml")
    results = quickly(run, scene=tmp_path / "scene.toml", shots=[1])
    np.testing.assert_allclose(positions(results), positions(quickly(run, shots=[1])) + shift, atol=1e-3)
    np.testing.assert_array_equal(results.scene.search, run.scene.search)


def test_several_sources_are_ranked_and_only_the_best_is_judged_against_the_truth(run):
    results = quickly(run, sources=3, shots=[1])
    assert [(item.rank, item.error is None) for item in results.estimates] == [
        (1, False),
        (2, True),
        (3, True),
    ]
    assert results.summary["shots"] == 1
    assert str(results).split()[:2] == ["shot", "source"] and "level (dB)" in str(results)
    levels = [each["level"] for each in results.to_dict()["estimates"]]
    assert levels[0] == 0 and max(levels[1:]) < 0


def test_the_sweep_gives_the_number_of_sources_unless_the_command_does(cli, tmp_path):
    run = whole_run(tmp_path / "run", 2, analysis={"search": SEARCH, "sources": "auto"})
    options = ("locate", run.path, "--shots", 0, "--heatmaps", 0, "--json")
    counted, one = (json.loads(cli(*options, *more).stdout) for more in ((), ("--sources", 1)))
    assert (counted["settings"]["sources"], one["settings"]["sources"]) == ("auto", 1)
    assert [each.get("level") for each in counted["estimates"] + one["estimates"]] == [0, None]
    assert {stored.estimates[0].level for stored in load_results(run)} == {0, None}
    assert quickly(run, method="gcc-phat").settings["sources"] == 1
    with pytest.raises(InputError, match="gcc-phat cannot count"):
        quickly(run, method="gcc-phat", sources="auto")


def test_mfp3_takes_given_gains_and_cuts_them_to_the_receivers_used(run):
    gains = physical_gains(run.scene, np.array(run.shots()[1].truth)) + 0j
    right = quickly(run, method="mfp3", gains=gains, shots=[1], receivers=[1, 3, 4])
    gains[1] *= [1, -1, 1j]
    unused = quickly(run, method="mfp3", gains=gains, shots=[1], receivers=[1, 3, 4])
    gains[2] *= [1, -1, 1j]
    wrong = quickly(run, method="mfp3", gains=gains, shots=[1], receivers=[1, 3, 4])
    assert right.estimates[0].score == unused.estimates[0].score > wrong.estimates[0].score
    assert right.estimates[0].error < 0.005
    assert load_results(run)[-1].settings["gains"]["imag"] == gains.imag.tolist()


def test_passes_give_a_shot_for_each_point_and_condition(tmp_path):
    run = whole_run(tmp_path / "run", 2, mode="passes", conditions=["open", "cylinder"])
    everything = quickly(run)
    assert [item.condition for item in everything.estimates] == ["open"] * 2 + ["cylinder"] * 2
    assert all(item.receivers == (1, 2, 3, 4) and item.error < 0.015 for item in everything.estimates)
    assert "cylinder: 2 shots" in str(everything)
    assert [item.shot for item in quickly(run, condition="cylinder").estimates] == [2, 3]


def test_an_interrupted_run_is_located_from_what_it_has_and_again_once_resumed(tmp_path, worked):
    run = take(empty_run(tmp_path / "run", 2, mode="passes"), range(7))
    early = quickly(run)
    assert sorted(len(item.receivers) for item in early.estimates) == [3, 4]
    assert "was interrupted: it has 7 of 8" in early.warnings[0]
    assert "Located from 3 of the 4 receivers" in early.warnings[1]
    take(run, [7])
    assert "not in this analysis" in load_results(run)[0].warnings[-1]
    late = quickly(run)
    assert (late.warnings, late.reused, len(worked)) == ([], 1, 3)


def test_an_aperture_is_one_shot_whose_receivers_are_the_stops(tmp_path):
    stops = {"kind": "line", "start": [0.04, 0.05, 0.06], "stop": [0.21, 0.06, 0.06], "count": 6}
    run = whole_run(tmp_path / "run", mode="aperture", receivers=[], source=[0.11, 0.23, 0.06], path=stops)
    (found,) = quickly(run).estimates
    assert len(found.receivers) == 6
    assert found.error < 0.005
    own = run.scene.receivers
    for given, used in [(own[:4], own), (own[::-1], own), (own + 0.001, own + 0.001)]:
        np.testing.assert_array_equal(scene_for_run(run, run.scene.replace(receivers=given)).receivers, used)


def test_depth_is_searched_when_the_scene_gives_it_a_range(run):
    search = run.scene.search.copy()
    search[:] = [[0.10, 0.15], [0.19, 0.24], [0.03, 0.08]]
    (found,) = quickly(run, scene=run.scene.replace(search=search), shots=[1]).estimates
    assert found.sigma[2] > 0
    assert found.error < 0.01 and SEARCH["z"] != found.position[2]


def test_a_damaged_capture_costs_only_its_own_shot(cli, run):
    sound = shutil.copy(layout.capture_path(run.path, 1), run.path.parent)
    damage(run, 1)
    done = cli("locate", run.path, "--method", "sbl", "--heatmaps", 0)
    assert done.exit_code == 0
    assert "000001.h5 is damaged" in done.stderr
    assert [item.shot for item in load_results(run)[0].estimates] == [0, 2]
    with pytest.raises(TanklabError, match="damaged"):
        quickly(run, shots=[1])
    shutil.copy(sound, layout.capture_path(run.path, 1))
    assert quickly(run).summary["shots"] == 3


def test_a_silent_receiver_is_named_by_its_own_number_and_can_be_left_out(tmp_path):
    run = take(empty_run(tmp_path / "run", 2), change=lambda _, records: records * [[1], [1], [1], [0]])
    with pytest.raises(InputError, match=r"Shots 0-1.* 4 is silent"):
        quickly(run, receivers=[1, 3, 4])
    assert not load_results(run)
    assert quickly(run, receivers=[1, 2, 3]).summary["shots"] == 2


def test_noise_is_reported_as_unreliable_with_the_reason(tmp_path):
    noise = np.random.default_rng(0).normal
    results = quickly(take(empty_run(tmp_path / "run", 2), [0], lambda _, records: noise(size=records.shape)))
    assert results.estimates[0].reliable is False
    assert results.estimates[0].reasons[0] in str(results)


def test_hopeless_settings_end_at_the_first_shot(run, worked):
    with pytest.raises(InputError, match="too large"):
        quickly(run, step="1 um")
    assert worked == [0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--method music", "choose from auto"),
        ("--band 200kHz 900kHz", "Nyquist"),
        ("--band 200mm 400kHz", "band:"),
        ("--window 1 2", "holds none of the record"),
        ("--gate 50us --no-gate", "not both"),
        ("--receivers 0,1", "numbered 1 to 4"),
        ("--receivers 2", "at least 2"),
        ("--receivers 1,1,2", "twice"),
        ("--shots 3", "give 0 to 2"),
        ("--shots 2-1", "rising ranges"),
        ("--condition cylinder", "no condition 'cylinder'"),
        ("--sources 0", "whole number"),
        ("--heatmaps some", '"all"'),
        ("--channels 1,2", "not to a run"),
        ("--out map.png", "go to a folder"),
        ("--workers 0", "from 1 up"),
    ],
)
def test_a_mistake_is_explained_and_leaves_nothing_behind(cli, run, options, message):
    done = cli("locate", run.path, "--method", "sbl", *options.split(), "--json")
    assert done.exit_code == 2
    assert message in json.loads(done.stdout)["error"]
    assert not (run.path / "results").exists()


def test_what_is_not_a_run_with_captures_is_explained(run, tmp_path):
    for path, message in [
        (tmp_path / "absent", "does not exist"),
        (tmp_path, "tanklab import"),
        (layout.capture_path(run.path, 0), "part of a run"),
        (empty_run(tmp_path / "empty").path, "no captures yet"),
    ]:
        with pytest.raises(InputError, match=message):
            locate(path)


def test_workers_give_the_same_numbers(run):
    here, there = (quickly(run, workers=count, save=False) for count in (1, 2))
    assert [item.to_dict(fit=True) for item in here.estimates] == [
        item.to_dict(fit=True) for item in there.estimates
    ]
