from dataclasses import replace

import numpy as np
import pytest

from benchmarks import accuracy_shots as shots
from benchmarks.accuracy_rooms import room_shots
from tanklab.analysis import Estimate, LocateSettings, Locator, Scene
from tanklab.analysis.methods.tank.quality import TankQuality
from tanklab.analysis.quality import thresholds
from tanklab.analysis.quality.flags import ModelFit, Verdict
from tanklab.analysis.search.grid import Grid
from tests.analysis.tanks import RECORDS, SCENE, TANK, best, miss


def in_room(seed, number=0, fault=None, **settings):
    *_, shot = room_shots(seed, number + 1, fault)
    found = best(shot.records, shot.scene, shot.rate, **settings)
    return found, np.abs(found.position - shot.truth)


@pytest.mark.parametrize("distance", [0.2, 3.0, 500.0])
def test_a_useful_sigma_is_a_share_of_the_range_at_any_scale(distance):
    scene = Scene(distance * np.array([[-0.01, 0, 0.5], [0.01, 0, 0.5]]), 1500.0, distance)
    grid = Grid(distance * np.array([[-1, 1], [0, 2], [0.5, 0.5]]), distance / 10)
    found = Estimate(distance * np.array([0, 1, 0.5]), "sbl", 1.0)
    sharp, vague = (
        Verdict(distance * np.array([0.01, share, 0]), [], ModelFit(2, 1)).applied(found, grid, scene)
        for share in (0.04, 0.06)
    )
    assert sharp.reliable and (vague.reliable, vague.reasons) == (False, ("sigma is too large",))


def test_sbl_is_not_reliable_with_a_sigma_of_a_metre():
    found, _ = in_room(1, 2, method="sbl")
    assert np.linalg.norm(found.sigma) > 1 and not found.reliable


def test_sbl_is_reliable_within_a_few_millimetres_in_a_tank():
    locator = Locator(SCENE, LocateSettings("sbl"))
    trials = list(shots.bench_shots(TANK, SCENE, 8))
    found = [locator.locate(shot.records, shot.rate).estimates[0] for shot in trials]
    misses = [miss(each, shot.truth) for each, shot in zip(found, trials, strict=True) if each.reliable]
    assert len(misses) >= 7 and max(misses) < 8


@pytest.mark.parametrize("seed", [2, 23])
def test_a_compact_array_is_not_held_against_a_good_fit(seed):
    found, errors = in_room(seed)
    assert (found.method, found.reliable) == ("tank", True)
    assert errors.max() < 0.08 and np.all(errors <= 3 * found.sigma)


@pytest.mark.parametrize("fault", ["height", "outside"])
def test_a_compact_array_does_not_vouch_for_a_search_without_the_source(fault):
    assert not in_room(2, fault=fault)[0].reliable


def test_where_nothing_holds_auto_gives_the_likelier_answer_flagged(monkeypatch):
    monkeypatch.setattr(thresholds, "FALSE_ALARM_PROBABILITY", 1e-100)
    found, errors = in_room(23)
    assert (found.method, found.reasons) == ("tank", ("the model does not fit",))
    assert errors.max() < 0.08 and "likeliest" in found.notes[-1]
    assert in_room(23, method="sbl")[1].max() > 1


def test_sigma_covers_a_peak_a_cycle_away_that_is_nearly_as_high(monkeypatch):
    verdict, cycle = TankQuality.verdict, np.array([0, 2.5e-3, 0])

    def with_neighbour(self, spectra, peaks, *rest):
        score = 1 - (1 - peaks.scores[0]) ** 0.9  # nine tenths of the evidence
        positions = np.vstack([peaks.positions, peaks.positions[0] + cycle])
        return verdict(
            self, spectra, replace(peaks, positions=positions, scores=np.append(peaks.scores, score)), *rest
        )

    assert best(RECORDS).sigma[1] < 0.2e-3
    monkeypatch.setattr(TankQuality, "verdict", with_neighbour)
    found = best(RECORDS)
    assert found.reliable and found.sigma[1] > cycle[1] / 1.5 and found.sigma[0] < 0.2e-3


@pytest.mark.slow
def test_a_rough_calibration_keeps_a_good_survey():
    rng, stops = np.random.default_rng(0), []
    for shot in room_shots(29, 11):
        # Echoes that differ from place to place and that no scene explains.
        lags = rng.integers(10, 150, 10)
        clutter = sum(rng.normal(0, 0.25) * np.roll(shot.records, lag, 1) for lag in lags)
        stops.append(replace(shot, records=shot.records + clutter))
    survey, scene = stops[0].scene, shots.calibrated(stops, stops[:1])[0].scene
    np.testing.assert_allclose(scene.receivers, survey.receivers, atol=1e-6)
    np.testing.assert_allclose(scene.walls, survey.walls, atol=1e-6)
    assert scene.upright


def test_a_measured_room_with_a_compact_array(shared):
    places = shots.surveyed_shots(shared / "data" / "epfl-bc329")
    locator = Locator(places[0].scene)
    found = [locator.locate(shot.records, shot.rate).estimates[0] for shot in places]
    misses = np.array([miss(each, shot.truth) for each, shot in zip(found, places, strict=True)])
    reliable = np.array([each.reliable for each in found])
    assert np.median(misses) < 80 and np.sum(misses < 150) >= 11
    assert reliable.sum() > 6 and misses[reliable].max() < 250
