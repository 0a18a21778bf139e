import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from tanklab.analysis import AnalysisError, Estimate, Scene
from tanklab.analysis.tracking.kalman import smooth
from tanklab.analysis.tracking.tracker import Tracker

SEARCH = np.array([[0.02, 0.23], [0.15, 0.30], [0.06, 0.06]])
SCENE = Scene([[0.05, 0.05, 0.06], [0.1, 0.04, 0.06]], 1485.0, 0.15, band=(2e5, 4e5), search=SEARCH)


def line(start, end, count=40):
    return np.linspace([*start, 0.06], [*end, 0.06], count)


def heard(path, sigma, seed=0):
    sigmas = np.outer(sigma, [1, 1, 0])
    sigmas = np.broadcast_to(sigmas, path.shape)
    places = path + sigmas * np.random.default_rng(seed).normal(size=path.shape)
    return [Estimate(place, "tank", 1.0, each, True) for place, each in zip(places, sigmas, strict=True)]


def doubtful(position):
    return Estimate(np.array(position), "tank", 0.1, np.array([0.08, 0.06, 0]), False, ("no signal",))


def tracked(estimates, interval=1.0, scene=SCENE, **options):
    tracker = Tracker(scene, **options)
    for number, estimate in enumerate(estimates):
        tracker.add(number * interval, estimate)
    positions = np.array([each.position for each in estimates])
    for track in (tracks := tracker.tracks()):
        positions[track.indices] = track.positions
    return tracks, positions


def rms(positions, path):
    return np.sqrt(np.mean(np.sum((positions - path) ** 2, axis=1)))


def test_a_stiff_smoother_is_a_weighted_straight_line_fit():
    rng = np.random.default_rng(0)
    times, values, sigma = np.sort(rng.uniform(0, 9, 12)), rng.normal(size=(12, 3)), rng.uniform(0.5, 2, 12)
    state = smooth(times, values, np.outer(sigma**2, np.ones(3)), np.full(12, 1e-9), speed=10.0)
    (slope, offset), covariance = np.polyfit(times, values, 1, w=1 / sigma, cov="unscaled")
    assert state.position == pytest.approx(np.outer(times, slope) + offset, abs=1e-4)
    assert state.velocity_variance[5] == pytest.approx(np.full(3, covariance[0, 0]), rel=1e-3)


@pytest.mark.parametrize(("scale", "interval"), [(1, 1e-3), (1, 30.0), (30, 0.5)])
def test_the_process_noise_follows_from_the_estimates_at_any_scale(scale, interval):
    turn = np.linspace(0, 6, 60)
    path = scale * np.column_stack([0.12 + 0.05 * np.cos(turn), 0.22 + 0.05 * np.sin(turn), 0.06 + 0 * turn])
    estimates = heard(path, scale * 1e-3)
    (track,), positions = tracked(estimates, interval, SCENE.replace(search=scale * SEARCH))
    assert rms(positions, path) < 0.65 * rms(track.raw, path)
    assert 0.6 < rms(positions, path) / np.sqrt(np.mean(np.sum(track.sigma**2, axis=1))) < 1.4
    speed = np.median(np.linalg.norm(track.velocities, axis=1))
    assert speed == pytest.approx(scale * 0.05 * 6 / 59 / interval, rel=0.1)


def test_each_estimate_counts_by_its_sigma():
    path = line((0.04, 0.2), (0.2, 0.22))
    _, positions = tracked(heard(path, np.tile([5e-5, 5e-3], 20)))
    assert rms(positions, path) < 1e-4


def test_a_gap_is_bridged_and_a_sure_outlier_is_left_where_it_is():
    path = line((0.04, 0.2), (0.2, 0.22))
    estimates = heard(path, 2e-4)
    estimates[10:22] = map(
        doubtful, np.random.default_rng(1).uniform([0.02, 0.25, 0.06], SEARCH[:, 1], (12, 3))
    )
    estimates[30] = heard(path + np.array([0, 0.005, 0]), 2e-4)[30]
    (track,), positions = tracked(estimates)
    assert track.indices[track.bridged].tolist() == list(range(10, 22))
    assert 30 not in track.indices
    assert positions[30] == pytest.approx(estimates[30].position)
    assert np.abs(track.positions - path[track.indices]).max() < 3e-4


def test_no_gap_is_bridged_in_which_the_source_was_elsewhere():
    estimates = heard(line((0.1, 0.2), (0.1, 0.2), 12), 1e-4)
    estimates[5:7] = heard(line((0.2, 0.28), (0.2, 0.28), 1), 1e-4)[0], doubtful([0.2, 0.29, 0.06])
    (track,), _ = tracked(estimates)
    assert track.indices.tolist() == [0, 1, 2, 3, 4, 7, 8, 9, 10, 11]


def test_a_track_ends_after_the_longest_gap():
    tracker = Tracker(SCENE, max_gap=5.0)
    for number, estimate in enumerate(heard(line((0.1, 0.2), (0.1, 0.2), 10), 1e-4)):
        tracker.add(number + (10 if number > 4 else 0), estimate)
    assert [track.indices.tolist() for track in tracker.tracks()] == [[0, 1, 2, 3, 4], [5, 6, 7, 8, 9]]


@pytest.mark.parametrize("together", [True, False])
def test_tracks_that_cross_stay_apart(together):
    paths = line((0.04, 0.17), (0.2, 0.28), 31), line((0.04, 0.28), (0.2, 0.17), 31)
    tracker = Tracker(SCENE)
    for number, pair in enumerate(zip(heard(paths[0], 5e-4, 1), heard(paths[1], 5e-4, 2), strict=True)):
        if together:
            tracker.add(number, *sorted(pair, key=lambda each: each.position[1]))
        else:
            tracker.add(number, pair[0])
            tracker.add(number + 0.01, pair[1])
    for track, path in zip(tracker.tracks(), paths, strict=True):
        assert len(track.times) >= 30
        assert rms(track.positions, path[track.times.astype(int)]) < 5e-4


@pytest.mark.parametrize("kind", ["raster", "repeats", "random"])
def test_a_source_that_jumps_is_not_made_worse(kind):
    path = np.vstack(
        [line((0.04, 0.17 + 0.01 * row), (0.09, 0.17 + 0.01 * row), 6)[:: (-1) ** row] for row in range(4)]
    )
    if kind == "repeats":
        path = path.repeat(3, axis=0)
    elif kind == "random":
        path = np.random.default_rng(3).uniform(*SEARCH.T, (30, 3))
    estimates = heard(path, 1e-3)
    _, positions = tracked(estimates)
    assert rms(positions, path) <= rms(np.array([each.position for each in estimates]), path)


def test_a_given_process_noise_is_kept():
    (track,), _ = tracked(heard(line((0.04, 0.2), (0.2, 0.22), 8), 1e-4), process_noise=2e-4)
    assert track.process_noise == pytest.approx(2e-4)


def test_mistakes_are_named():
    with pytest.raises(AnalysisError, match="process_noise must be a number above zero"):
        Tracker(SCENE, process_noise=0)
    with pytest.raises(AnalysisError, match="search region"):
        Tracker(SCENE.replace(search=None))
    with pytest.raises(AnalysisError, match="Times must rise"):
        tracked(heard(line((0.1, 0.2), (0.1, 0.2), 2), 1e-4), interval=0)


def test_the_tracker_does_not_load_the_compiler():
    code = "import sys, tanklab.analysis.tracking.tracker; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60, check=False).returncode == 0


def test_sigmas_that_overstate_the_scatter_do_not_round_off_corners():
    path = np.repeat(line((0.1, 0.2), (0.107, 0.2), 8), 3, axis=0)
    estimates = [replace(each, sigma=6 * each.sigma) for each in heard(path, 5e-5)]
    (track,), positions = tracked(estimates)
    assert rms(positions, path) < 1.2 * rms(track.raw, path)  # by the stated sigmas, it is several times
    assert np.median(track.sigma[:, 0]) > 2e-4


def test_wrong_peaks_make_no_track_and_sparse_sure_ones_do():
    estimates = list(map(doubtful, np.random.default_rng(4).uniform(*SEARCH.T, (41, 3))))
    assert tracked(estimates)[0] == []
    path = line((0.04, 0.2), (0.2, 0.22), 41)
    estimates[::10] = heard(path[::10], 2e-4)
    assert rms(tracked(estimates)[1], path) < 1e-3
