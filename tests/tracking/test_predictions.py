from dataclasses import replace

import numpy as np
import pytest

from tanklab.analysis import LocateSettings, Locator, Scene
from tanklab.analysis.methods.tank import maps as tank_maps
from tanklab.analysis.methods.tank import search as tank_search
from tanklab.analysis.search.prediction import Prediction
from tanklab.sim import Tank
from tests.benches import RECEIVERS

SEARCH = [[0.09, 0.15], [0.19, 0.24], [0.06, 0.06]]
OPEN = Scene(RECEIVERS, 1485.0, 0.15, band=(2e5, 4e5), search=SEARCH)
WALLED = OPEN.replace(walls=[[0, 0.25], [0, 0.32]])
SOURCE, SIGMA = np.array([0.12, 0.21, 0.06]), np.array([2e-4, 2e-4, 0])


@pytest.fixture(scope="module")
def tank():
    locator, records = Locator(WALLED), Tank().record(SOURCE, RECEIVERS)
    return locator, records, locator.locate(records, 1e6)


def test_a_search_near_a_prediction_agrees_and_prepares_nothing(tank, monkeypatch):
    locator, records, whole = tank
    monkeypatch.setattr(tank_maps, "cached_scores", lambda *_: pytest.fail("replicas were prepared"))
    monkeypatch.setattr(tank_search.TankSearch, "__init__", lambda *_: pytest.fail("a search was kept"))
    found = locator.locate(records, 1e6, near=[Prediction(SOURCE + SIGMA, SIGMA, whole)])
    assert found.near and not whole.near and found.estimates[0].reliable
    assert found.heatmap.scores.size < whole.heatmap.scores.size / 5
    assert found.estimates[0].position == pytest.approx(whole.estimates[0].position, abs=1e-5)


@pytest.mark.parametrize("miss", [0.004, 0.009, 0.02])
def test_a_wrong_prediction_leads_to_the_whole_search(tank, miss):
    locator, records, whole = tank
    found = locator.locate(records, 1e6, near=[Prediction(SOURCE + np.array([miss, 0, 0]), SIGMA, whole)])
    assert not found.near
    assert found.estimates[0].position == pytest.approx(SOURCE, abs=2e-4)


def test_only_a_reliable_search_that_explained_no_more_vouches_for_a_small_one(tank):
    locator, records, whole = tank
    rivalled = replace(whole, estimates=[replace(whole.estimates[0], reliable=False)])
    for earlier in (rivalled, replace(whole, explained=1.3 * whole.explained)):
        assert not locator.locate(records, 1e6, near=[Prediction(SOURCE, SIGMA, earlier)]).near


def test_drift_is_followed_near_a_prediction(tank):
    locator, records = tank[0], Tank(sound_speed=1489.0).record(SOURCE, RECEIVERS)
    found = locator.locate(records, 1e6, near=[Prediction(SOURCE, SIGMA, locator.locate(records, 1e6))])
    assert found.near
    assert found.estimates[0].drift.sound_speed == pytest.approx(4.0, abs=1.0)


@pytest.mark.parametrize("method", ["auto", "sbl"])
def test_the_three_ray_methods_search_near_a_prediction(method):
    locator, records = Locator(OPEN, LocateSettings(method)), Tank(walls=0.0).record(SOURCE, RECEIVERS)
    found = locator.locate(records, 1e6, near=[Prediction(SOURCE, SIGMA, locator.locate(records, 1e6))])
    assert found.near
    assert found.estimates[0].position == pytest.approx(SOURCE, abs=1e-3)
