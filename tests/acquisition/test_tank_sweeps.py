"""The calibration sweep and the scan that are made for a bench, and whether old ones still suit it."""

import numpy as np
import pytest

from tanklab import InputError, save_scene
from tanklab.acquisition.planning.fitness import changes_since, differences_from
from tanklab.acquisition.planning.plan import make_plan
from tanklab.acquisition.planning.scans import review_scan
from tanklab.acquisition.planning.tank_sweeps import calibration_plan, scan_plan, scan_region, scan_step
from tests.benches import RECEIVERS, TANK, bench, line, sweep
from tests.locating.runs import empty_run


@pytest.mark.parametrize("seed", range(8))
def test_a_calibration_path_is_clear_and_spread_in_any_tank(seed):
    rng = np.random.default_rng(seed)
    width, length, depth = size = rng.uniform([0.15, 0.15, 0.06], [0.6, 0.6, 0.3])  # some beyond the travel
    wall = {"x": [0, 0.6 * min(width, 0.3)], "y": [0.45 * length, 0.5 * length]}
    post = {"center": [0.8 * width, 0.8 * length], "radius": 0.02, "top": depth / 2}
    tank = TANK | {"x": [0, width], "y": [0, length], "depth": depth}
    chosen = bench(tank=tank, keep_out=[wall, post], stage={"park": [0.03, 0.03, 0]})
    receivers = rng.uniform([0.5, 0.1, 0.3], [0.9, 0.3, 0.7], (3, 3)) * size
    vary = {"waveform.amplitude": [1, 2]}
    plan = calibration_plan(sweep(receivers=receivers, conditions=["a", "b"], vary=vary), chosen)  # checks it
    assert 36 <= len(plan.steps) == len(plan.points) <= 48 and len(np.unique(plan.points[:, 2])) == 3
    assert plan.points[:, 1].max() > 0.5 * length  # round the wall
    assert plan.sweep.capture.duration > 2 * max(width, length) / TANK["sound_speed"]
    assert np.allclose(plan.scene.receivers, receivers)


def test_a_tool_that_is_fenced_in_is_explained():
    with pytest.raises(InputError, match="can reach only 0 places"):
        calibration_plan(sweep(), bench(keep_out=[{"x": [0, 0.25], "y": [0.1, 0.3]}]))


def test_the_proposed_scan_covers_the_sweep_finely_enough(tmp_path):
    experiment = make_plan(sweep(path=line(2) | {"stop": [0.08, 0.18, 0.06]}), bench())
    step = scan_step(experiment)
    plan = scan_plan(experiment.sweep, bench(), scan_region(experiment, step), step)
    assert not plan.warnings and plan.sweep.analysis.scan
    assert np.all(plan.points.min(axis=0)[:2] <= np.array([0.055, 0.175]) + 1e-9)
    assert np.all(plan.points.max(axis=0)[:2] >= np.array([0.085, 0.185]) - 1e-9)
    coarse = empty_run(tmp_path / "scan", path=plan.sweep.path.replace(y=[0.17, 0.2], step=2.2e-3))
    review = review_scan(coarse, np.array([[0.06, 0.18, 0.06], [0.06, 0.18, 0.07]]))
    assert review.stored == 0 and "too coarse" in review.coarse and "1 of the 2" in review.outside


def test_changes_since_a_run_are_named(tmp_path):
    run, same = empty_run(tmp_path / "run"), sweep(receivers=RECEIVERS)
    assert not [*changes_since(run, same, bench()), *differences_from(run.scene, same, bench())]
    deeper, moved = bench(tank=TANK | {"depth": 0.153}), bench(stage={"origin_mm": [50, 20, 200]})
    assert "another depth" in next(changes_since(run, same, deeper))
    assert "another origin" in next(changes_since(run, same, moved))
    assert "4 receivers, and the sweep has 2" in next(changes_since(run, sweep(), bench()))
    assert not list(differences_from(run.scene, same, deeper))  # within a ruler's error
    assert "by 50 mm" in next(differences_from(run.scene, same, bench(tank=TANK | {"depth": 0.2})))


def test_the_plan_warns_of_a_receiver_that_is_far_from_its_scenes(tmp_path):
    scene, named = make_plan(sweep(), bench()).scene, sweep(analysis={"scene": tmp_path / "scene.toml"})
    for shift, expected in ((0.004, []), (0.03, ["its receiver 2 is 30 mm from the sweep's"])):
        save_scene(
            scene.replace(receivers=scene.receivers + np.outer([0, shift], [1, 0, 0])), named.analysis.scene
        )
        assert [each.message.partition(",")[0] for each in make_plan(named, bench()).warnings] == expected
