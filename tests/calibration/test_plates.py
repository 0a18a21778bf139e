"""Tanks of plastic, whose walls lean."""

import json

import numpy as np
import pytest

import tanklab
from tanklab import sim
from tanklab.analysis import LocateSettings, Locator, Plate, Reflection
from tanklab.analysis.calibration.least_squares import Problem
from tanklab.analysis.calibration.verdict import warnings
from tests.calibration.tanks import PLACED, SCENE, SENT, SIZES, STOPS, errors, fit, records

LEAN = np.radians([3.0, 2.5, 3.5, 2.0])
WALLS, FLOOR = sim.Plate("polypropylene", 2.2e-3), sim.Plate("acrylic", 5e-3)
BIN = sim.Tank(**SIZES, walls=WALLS, bottom=FLOOR, lean=tuple(LEAN), transducers=sim.Transducers(seed=3))

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def shots():
    return records(BIN)


@pytest.fixture(scope="module")
def found(shots):
    return fit(shots)


def test_a_leaning_bin_with_another_floor_is_measured_with_no_hint(found):
    metres, sigmas = errors(found, BIN)
    assert found.ok and not found.rough and metres.max() < 0.3e-3 and sigmas.max() < 4
    assert found.scene.lean == pytest.approx(LEAN, abs=np.radians(0.15))
    assert found.scene.reflection.walls.thickness == pytest.approx(2.2e-3, rel=0.15)
    assert found.scene.reflection.bottom.thickness == pytest.approx(5e-3, rel=0.15)
    assert found["walls.lean.y.low"].cells()[-1] == "deg" and "Walls: a plate like" in found.summary()


def test_the_measured_reflection_agrees_with_the_simulators(found):
    walls, floor = found.reflections
    for shown, plate in ((walls, WALLS), (floor, FLOOR)):
        true = plate.reflection(np.cos(shown.angles)[:, None], shown.frequencies, BIN.sound_speed)
        assert np.nanmedian(np.abs(shown.measured - true)) < 0.35


@pytest.mark.parametrize("method", ["tank", "ranging"])
def test_sources_are_found_in_the_measured_bin(found, method):
    receivers = np.vstack([PLACED, [0.1, 0.04, 0.06], [0.15, 0.05, 0.06]])
    scene = found.scene.replace(receivers=receivers, search=[[0.09, 0.15], [0.19, 0.25], [0.06, 0.06]])
    source = np.array([0.1234, 0.2171, 0.06])
    heard = BIN.record(source, receivers, *SENT[:2])
    [estimate] = Locator(scene, LocateSettings(method)).locate(heard, 1e6, transmitted=SENT).estimates
    assert estimate.reliable and np.linalg.norm(estimate.position - source) < 0.5e-3


def test_a_hint_serves_for_a_material_that_has_no_name():
    rubbery = (1900.0, 1900.0, 700.0, 0.08)
    plate, hint = sim.Plate(sim.Material(*rubbery), 4e-3), Plate(3.5e-3, *rubbery)
    tank = BIN.replace(walls=plate, bottom=plate, lean=0.0, plate_waves=False, transducers=None)
    result = fit(records(tank), scene=SCENE.replace(reflection=Reflection(-1, hint, hint)))
    assert result.misfit < 0.01 and result.scene.upright and errors(result, tank)[0].max() < 0.1e-3
    assert result["walls.thickness"].start == pytest.approx(3.5e-3)
    assert result.scene.reflection.bottom == result.scene.reflection.walls


def test_a_tank_that_is_turned_on_the_bed_is_measured_so():
    angle, middle = np.radians(2.5), np.array([0.125, 0.16, 0])
    turn = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    stops, stated = ((points - middle) @ turn + middle for points in (STOPS, PLACED))
    result = fit(records(sim.Tank()), stops, SCENE.replace(receivers=stated.round(3)))
    assert result.scene.rotation == pytest.approx(angle, abs=1e-3) and result.misfit < 0.01


def test_a_wall_in_the_wrong_place_is_not_called_good(shots, monkeypatch):
    def with_a_wall_moved(problem, values):
        moved = values.copy()
        moved[2] += 1.5e-3
        return warnings(Problem(problem.window, problem.geometry, moved), moved)

    monkeypatch.setattr("tanklab.analysis.calibration.fit.warnings", with_a_wall_moved)
    result = fit(shots)
    assert result.rough and "high x wall" in result.verdict


def test_a_bin_from_another_simulator_through_the_commands(shared, cli, tmp_path, undrawn):
    folder = shared / "reference" / "plate-bin"
    for name in ("calibration", "cylinder"):
        assert cli("import", folder / name, "--out", tmp_path / name).exit_code == 0
    reply = json.loads(cli("calibrate", tmp_path / "calibration", "--json").stdout)
    assert reply["ok"] and not reply["rough"] and reply["reflection_picture"].endswith("-reflection.png")
    options = {"scene": reply["scene"], "shots": range(4), "heatmaps": 0, "workers": 1}
    estimates = tanklab.locate(tmp_path / "cylinder", **options).estimates
    assert np.median([each.error for each in estimates]) < 0.5e-3
