import json
import math
import random
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tanklab
from benchmarks.peak_search import judge, random_case
from tanklab import InputError, TanklabError, plan_sweep
from tanklab.acquisition import searching
from tanklab.acquisition.capture import Measurer
from tanklab.acquisition.planning.peak_search import next_batch
from tanklab.config.paths import Peak
from tanklab.store import DamagedFileError
from tanklab.store.follower import RunFollower
from tanklab.store.search import Batch
from tests.benches import bench, sweep

LINE = {"kind": "peak", "x": [0.04, 0.06], "y": 0.12, "z": 0.06, "step": 0.02, "resolution": 0.01}


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    return tanklab.run_sweep(*random_case(random.Random(7)), tmp_path_factory.mktemp("beam") / "run")


def search(path, level):
    points, batch = path.positions(), Batch(np.empty((0, 3)), 0)
    levels = level(points)
    while batch.peak is None:
        batch = next_batch(path, points, levels, batch.halvings)
        points, levels = np.vstack([points, batch.points]), np.append(levels, level(batch.points))
    return points, batch


@given(st.integers(0, 10**6), st.integers(1, 3))
def test_a_noisy_tilted_top_is_found_without_leaving_the_region(seed, axes):
    draw = np.random.default_rng(seed)
    spans = dict(zip("xyz", [[0.05, 0.113]] * axes + [0.06] * (3 - axes), strict=True))
    path = Peak(**spans, step=0.015, resolution=0.001, scan_size=0.02, scan_step=0.005)
    low, high = path.region().T
    top, turn = draw.uniform(low, high), np.linalg.qr(draw.normal(size=(3, 3)))[0]
    widths = draw.uniform(0.01, 0.02, 3)

    def level(points):
        noise = 1 + draw.normal(0, 0.001, len(points))
        return np.exp(-np.sum(((points - top) @ turn / widths) ** 2, axis=1)) * noise

    points, last = search(path, level)
    assert math.dist(last.peak, top) < 0.002
    assert np.all((points >= low) & (points <= high))
    assert np.abs(last.points - last.peak).max() < 0.011 and len(last.points) >= 3**axes


@pytest.mark.slow
def test_a_pistons_beam_is_found_within_a_quarter_wavelength_in_a_tenth_of_the_stops(beam, cli):
    miss, share = judge(beam)
    assert (beam.status, miss < 0.25, share < 0.1) == ("complete", True, True)
    np.testing.assert_array_equal(beam.scene.receivers, beam.steps.position)
    assert beam.to_xarray().sizes["receiver"] == beam.planned > beam.sweep.path.size()
    assert json.loads(cli("info", beam.path, "--json", "--quick").stdout)["peak"] == list(beam.peak)
    assert searching.outcome_lines(beam)[1:] == []


def test_a_search_that_was_cut_short_goes_on_from_its_journal(beam, tmp_path):
    path = shutil.copytree(beam.path, tmp_path / "run")
    lines = (path / "search.jsonl").read_bytes().splitlines(keepends=True)
    (path / "search.jsonl").write_bytes(b"".join([lines[0], *lines[2:]]))
    with pytest.raises(DamagedFileError, match="a line is missing"):
        tanklab.open_run(path).stored()
    (path / "search.jsonl").write_bytes(b"".join(lines[:-1]) + lines[-1][:40])
    with pytest.raises(TanklabError, match="does not match the captures"):
        tanklab.resume_run(path)
    (path / "captures" / f"{beam.planned - 1:06d}.h5").unlink()  # as a kill within that line leaves it
    follower = RunFollower(path)
    resumed = tanklab.resume_run(path)
    assert (resumed.status, resumed.peak, resumed.stored()) == ("complete", beam.peak, beam.stored())
    assert follower.poll().outgrown


def test_each_step_is_journalled_before_it_is_taken(tmp_path, monkeypatch):
    measure, known = Measurer.measure, []

    def watched(measurer, holder):
        known.append(tanklab.open_run(tmp_path / "run").planned)
        return measure(measurer, holder)

    monkeypatch.setattr(Measurer, "measure", watched)
    run = tanklab.run_sweep(sweep(path=LINE, vary={"waveform.amplitude": [2, 4]}), bench(), tmp_path / "run")
    assert known == [4] * 4 + [6] * 2 + [8] * 2
    assert [shot.values["waveform.amplitude"] for shot in run.shots()] == [2, 4] * 4
    assert run.peak == (0.05, 0.12, 0.06)  # opposite the first receiver


def test_a_step_outside_the_workspace_is_neither_journalled_nor_taken(tmp_path, monkeypatch):
    monkeypatch.setattr(searching, "next_batch", lambda *_: Batch(np.array([[0.05, 0.05, 0.06]]), 1))
    with pytest.raises(InputError, match="of receiver 1"):
        tanklab.run_sweep(sweep(path=LINE), bench(), tmp_path / "run")
    run = tanklab.open_run(tmp_path / "run")
    assert (run.status, run.planned, run.stored()) == ("failed", 2, [0, 1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": [0.04, 0.245], "step": 0.15}, "the region's corner at .* too near its wall"),
        ({"x": [0.06, 0.2], "y": [0.1, 0.2], "step": 0.14}, "the region comes too near the keep-out 'post'"),
        ({"resolution": 2e-5}, "path.resolution: the stage skips such moves"),
        ({"scan_size": 0.01}, "path.scan_step: a scan round the peak needs both"),
    ],
)
def test_the_whole_region_is_checked_beforehand(changes, message):
    post = bench(keep_out=[{"name": "post", "center": [0.17, 0.15], "radius": 0.002}])
    with pytest.raises(InputError, match=message):
        plan_sweep(sweep(path=LINE | changes), post)
