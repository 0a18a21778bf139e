"""The tank method follows the water's sound speed and level."""

import numpy as np
import pytest

from tanklab.analysis import Drift, LocateSettings, Locator
from tanklab.analysis.methods.tank.search import TankSearch
from tanklab.analysis.methods.tank.walls import WallReplicas
from tanklab.analysis.propagation.image_sources import Box
from tanklab.analysis.propagation.water import speed_per_degree
from tanklab.sim import Cylinder
from tests.analysis.tanks import RECEIVERS, RECORDS, SCENE, SOURCE, TANK, miss


@pytest.fixture(scope="module")
def locator():
    return Locator(SCENE, LocateSettings("tank"))


def drifted(speed, drop, **changes):
    later = TANK.replace(sound_speed=TANK.sound_speed + speed, level_drop=drop, **changes)
    return later.record(SOURCE, RECEIVERS)


@pytest.mark.parametrize("cylinder", [None, Cylinder(center=(0.125, 0.115))])
@pytest.mark.parametrize(("speed", "drop"), [(2.1, 0.5e-3), (9.0, 2e-3), (-9.0, 1e-3), (4.0, 0.0)])
def test_the_source_and_the_drift_are_found_together(locator, speed, drop, cylinder):
    found = locator.locate(drifted(speed, drop, cylinder=cylinder), 1e6).estimates[0]
    assert found.reliable and miss(found) < 0.3
    assert found.position[2] == SOURCE[2]
    assert found.drift.sound_speed == pytest.approx(speed, abs=1.5)
    assert found.drift.temperature == pytest.approx(found.drift.sound_speed / 3, rel=0.08)
    assert found.drift.level == pytest.approx(-drop, abs=0.15e-3)


def test_depths_count_from_the_first_level():
    near = SOURCE[:, None] + [-0.008, 0.008]
    found = Locator(SCENE.replace(search=near)).locate(drifted(3.0, 1.5e-3), 1e6).estimates[0]
    assert found.reliable and miss(found) < 0.2


def test_still_water_has_no_drift_whatever_came_before(locator):
    alone = Locator(SCENE, LocateSettings("tank")).locate(RECORDS, 1e6).estimates[0]
    locator.locate(drifted(9.0, 2e-3), 1e6)
    after = locator.locate(RECORDS, 1e6).estimates[0]
    assert after.drift == alone.drift == Drift(0.0, 0.0, 0.0)
    assert after.position.tolist() == alone.position.tolist() and after.score == alone.score


def test_no_drift_is_claimed_where_nothing_fits(locator):
    found = locator.locate(TANK.replace(x=(-0.02, 0.27), depth=0.17).record(SOURCE, RECEIVERS), 1e6)
    assert not found.estimates[0].reliable and found.estimates[0].drift is None


def test_leaning_walls_stay_where_they_are_as_the_level_sinks():
    scene, drop = SCENE.replace(lean=[0.07, 0.03, -0.02, 0.05]), 2e-3
    model = WallReplicas(scene).lowered(drop).model(np.arange(4), np.linspace(2e5, 4e5, 16), 1e-4)
    before, after = Box.of(scene), Box.of(model.scene)
    moved = after.offsets + after.normals[:, 2] * drop - before.offsets
    np.testing.assert_allclose(moved[:6], [0, 0, 0, 0, -drop, 0], atol=1e-9)


def test_speed_per_degree_in_water_and_air():
    assert speed_per_degree(1482.4) == pytest.approx(3.07, abs=0.02)
    assert speed_per_degree(343.2) == pytest.approx(0.585, abs=0.005)


def test_misplaced_receivers_are_not_followed_as_drift(monkeypatch):
    ruler = SCENE.replace(receivers=RECEIVERS + np.random.default_rng(6).normal(0, 0.17e-3, (4, 3)))
    found = Locator(ruler, LocateSettings("tank")).locate(RECORDS, 1e6).estimates[0]
    monkeypatch.setattr("tanklab.analysis.methods.tank.search.TankSearch.follow", lambda _, still, *__: still)
    still = Locator(ruler, LocateSettings("tank")).locate(RECORDS, 1e6).estimates[0]
    assert found.drift.sound_speed != 0 and found.position.tolist() == still.position.tolist()


def test_a_peak_a_cycle_away_is_tried_in_a_volume():
    near = SOURCE[:, None] + [-0.008, 0.008]
    search = TankSearch(WallReplicas(SCENE), np.linspace(2e5, 4e5, 74), 3e-4, near, None, 0)
    spectra = search.model.replicas(SOURCE[None])[0]
    [best, *_], _ = search._neighbours(spectra, SOURCE + np.array([0, 2.7e-3, 0]))
    assert np.linalg.norm(best - SOURCE) < 0.5e-3
