"""Runs as scans: locating with them, storing the results, and planning them."""

import shutil

import numpy as np
import pytest

from tanklab import InputError, load_results, locate, open_run, plan_sweep
from tanklab.acquisition.planning.plan import make_plan
from tanklab.config.starter import TEMPLATES
from tanklab.gui.workers.tasks import MapOptions, map_shot
from tanklab.locating import load_scan
from tanklab.report.page import write_report
from tanklab.store.follower import RunFollower
from tests.benches import RECEIVERS, bench, points, sweep
from tests.locating.runs import damage, empty_run, positions, take, whole_run

PLANE = {"kind": "plane", "x": [0.11, 0.1265], "y": [0.21, 0.2265], "z": 0.06, "step": 1.5e-3}
SOURCES = points([0.1173, 0.2191, 0.06], [0.1204, 0.2158, 0.06], [0.16, 0.25, 0.06])
BAND = [2e5, 4e5]


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return whole_run(tmp_path_factory.mktemp("scans") / "scan", path=PLANE, analysis={"band": BAND})


@pytest.fixture
def shots(scan, tmp_path):
    return whole_run(tmp_path / "run", path=SOURCES, analysis={"band": BAND, "replicas": scan.path})


@pytest.mark.slow
def test_a_sweeps_scan_serves_offline_live_and_in_the_report(shots, scan, monkeypatch):
    monkeypatch.setattr("tanklab.report.page._MAX_HEATMAPS", 1)
    results = locate(shots, heatmaps=0)
    assert [(item.method, item.reliable) for item in results.estimates] == [
        ("measured", inside) for inside in (True, True, False)
    ]
    assert max(item.error for item in results.estimates[:2]) < 0.15e-3
    (mapped,) = map_shot(RunFollower(shots.path).load(1), MapOptions(replicas=scan.path), lambda *_: None)
    np.testing.assert_array_equal(mapped.estimates[0].position, results.estimates[1].position)
    assert load_results(shots)[0].settings["replicas"]["path"] == str(scan.path.resolve())
    assert "auto (measured), scan scan" in write_report(shots).read_text(encoding="utf-8")


@pytest.mark.slow
def test_results_are_keyed_by_the_scans_records_not_its_place(shots, scan, tmp_path):
    first = locate(shots, heatmaps=0, shots=[0])
    moved = open_run(shutil.copytree(scan.path, tmp_path / "moved"))
    assert locate(shots, replicas=moved.path, heatmaps=0, shots=[0]).reused == 1
    damage(moved, 77)
    other = locate(shots, replicas=moved, heatmaps=0, shots=[0])
    assert other.name != first.name and other.reused == 0
    assert "Of the scan's 144 stops, 1 are missing" in str(other)
    assert np.abs(positions(other) - positions(first)).max() < 0.1e-3
    shutil.rmtree(moved.path)
    assert len(load_results(shots)) == 2


@pytest.mark.slow
def test_a_scan_in_passes_serves_a_choice_of_receivers(tmp_path):
    small = PLANE | {"x": [0.1125, 0.123], "y": [0.2135, 0.224]}
    setup = {"receivers": RECEIVERS[1:], "analysis": {"band": BAND}}
    scan = load_scan(whole_run(tmp_path / "scan", mode="passes", path=small, **setup))
    run = whole_run(tmp_path / "run", path=SOURCES, **setup)
    for receivers in (None, [1, 3]):
        results = locate(run, replicas=scan, receivers=receivers, shots=[0], save=False)
        assert results.estimates[0].error < 0.2e-3


def test_mistakes_are_named(shots, scan, pristine, tmp_path):
    mistakes = {
        "needs a scan": lambda: locate(pristine, method="measured"),
        "not for sbl": lambda: locate(shots, method="sbl", replicas=scan),
        "no scan at": lambda: locate(shots, replicas=tmp_path / "none"),
        "8 stops or more": lambda: locate(shots, replicas=pristine),
        "no capture from a known": lambda: load_scan(take(empty_run(tmp_path / "empty"), [])),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(InputError, match=message):
            mistake()


def warnings_of(**changes):
    return " ".join(map(str, make_plan(sweep(**{"receivers": RECEIVERS} | changes), bench()).warnings))


def test_the_plan_names_a_coarse_step():
    scanning, wide = {"band": BAND, "scan": True}, PLANE | {"x": [0.1, 0.15], "y": [0.2, 0.25]}
    assert warnings_of(path=PLANE, analysis=scanning) == ""
    assert "2.5 mm, is too coarse" in warnings_of(path=wide | {"step": 2.5e-3}, analysis=scanning)
    with pytest.raises(InputError, match="5 mm, is too coarse"):
        warnings_of(path=wide | {"step": 5e-3}, analysis=scanning)


def test_a_scan_triggered_on_a_receiver_is_refused():
    scanning = sweep(path=PLANE, capture={"start": -1e-4}, analysis={"band": BAND, "scan": True})
    with pytest.raises(InputError, match="one clock"):
        make_plan(scanning, bench(scope={"trigger_channel": 1, "trigger_level": 0.01}))


def test_the_plan_checks_the_scan_that_a_sweep_will_use(scan, tmp_path):
    using = {"band": BAND, "replicas": scan.path}
    assert "1 of the 3 positions are outside the scan" in warnings_of(path=SOURCES, analysis=using)
    assert "scan has 4 receivers" in warnings_of(receivers=RECEIVERS[:2], analysis=using)
    assert "no scan at" in warnings_of(analysis={"replicas": tmp_path / "later"})


def test_the_starter_scan_says_truly_how_long_it_takes():
    plan = plan_sweep(TEMPLATES / "scan.toml", TEMPLATES / "bench.toml")
    assert not plan.warnings and plan.duration / 3600 == pytest.approx(1.5, rel=0.2)
    text = (TEMPLATES / "scan.toml").read_text()
    assert f"{len(plan.points):,} stops" in text and "about 1.5 hours" in text
