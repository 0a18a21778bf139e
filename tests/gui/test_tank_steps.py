"""Calibration and measured replicas, as steps in the Set up view."""

import threading
from dataclasses import replace

import pytest

from tanklab.acquisition.planning import tank_sweeps
from tanklab.config.scene import load_scene
from tanklab.gui.models import calibration
from tanklab.gui.workers.calibrating import Calibrated
from tanklab.gui.workers.pictures import write_picture
from tanklab.gui.workers.process import Cancelled
from tanklab.sim import Tank
from tests.benches import RECEIVERS, TANK, points
from tests.locating.runs import empty_run, take, whole_run

PLANE = {"kind": "plane", "x": [0.11, 0.122], "y": [0.21, 0.222], "z": 0.06, "step": 1.5e-3}
SOURCE = [0.1163, 0.2157, 0.06]

pytestmark = pytest.mark.slow


def fit_with(monkeypatch, answer, end=lambda: None):
    """In place of a process of the fit's own, which is slow to start."""
    methods = {"call": staticmethod(answer), "close": staticmethod(end)}
    monkeypatch.setattr(calibration, "AnalysisProcess", type("Borrowed", (), methods))


def test_two_clicks_calibrate_the_open_maps_and_the_sweep(user, analysis, monkeypatch):
    fit_with(monkeypatch, analysis.call)
    monkeypatch.setattr(tank_sweeps, "CALIBRATION_STOPS", 8)
    user.use_sweep(receivers=RECEIVERS[::3])
    first = whole_run(user.folder / "first", 2, receivers=RECEIVERS[::3])
    user.open_run(first.path)
    form, pane = user.window.sweep, user.window.panes["Calibrate"]
    text = form.document.text
    user.window.state.wanted.emit("Calibrate")
    user.wait(pane.take.isEnabled)
    assert "only by ruler" in pane.standing.text() and "8 stops" in pane.cost.text()
    user.click(pane.take)
    user.wait(lambda: pane.model.problem or (pane.model.outcome and pane.use.isEnabled()))
    assert pane.verdict.text().startswith("Calibrated") and form.document.text == text
    name, start, value, _, change, unit = (pane.pages.table.item(0, n).text().strip() for n in range(6))
    assert (name, float(start), unit) == ("Sound speed", TANK["sound_speed"], "m/s")
    assert float(value) == pytest.approx(float(start) + float(change)) == pytest.approx(float(start), abs=2)
    pane.pages.setCurrentIndex(2)
    assert pane.pages.pictures["reflection"].widget().width() >= 900
    analysis.call(write_picture, pane.picture(), user.folder / "reflection.svg")
    assert "Reflection coefficients" in (user.folder / "reflection.svg").read_text()

    user.click(pane.use)
    user.wait(lambda: "uses the calibration" in pane.standing.text() and form.plan)
    fitted = load_scene(user.run.path / "calibrated.toml").sound_speed
    assert form.plan.scene.sound_speed == fitted == pytest.approx(float(value), abs=1e-3)
    user.mapped(lambda mapped: mapped.scene.sound_speed == fitted)
    assert user.window.model.follower.path == first.path

    user.pane("Calibrate")
    form.set({"receivers": [RECEIVERS[0], [0.203, 0.07, 0.06]]})
    user.wait(lambda: "no longer fits. The sweep's receiver 2 is 3 mm from" in pane.standing.text())
    user.click(pane.stop_using)
    user.mapped(lambda mapped: mapped.scene.sound_speed == TANK["sound_speed"])
    user.menu("Save")
    user.settle()
    assert form.plan.sweep.analysis.scene is None


def test_a_fit_that_is_refused_cancelled_or_failed_is_not_used(user, analysis, monkeypatch):
    run = whole_run(user.folder / "run", 2)
    user.open_run(run.path)
    fit_with(monkeypatch, analysis.call)
    user.menu("Calibrate from this run")
    pane = user.window.panes["Calibrate"]
    user.wait(lambda: "too few" in pane.status.text())
    assert "tanklab init" not in pane.status.text() and not pane.use.isVisible()

    ended = threading.Event()

    def endless(*_, **__):
        assert ended.wait(60)
        raise Cancelled

    fit_with(monkeypatch, endless, ended.set)
    user.click(pane.open_run)
    user.click(pane.cancel)
    user.settle()
    assert not (pane.model.outcome or pane.model.problem or pane.progress.isVisible())

    good = Calibrated(run.scene, True, False, True, "Calibrated", [], [], "", {}, b"")
    fit_with(monkeypatch, lambda *_, **__: replace(good, ok=False, verdict="Calibration failed"))
    user.click(pane.open_run)
    user.settle()
    assert pane.verdict.isVisible() and not pane.use.isVisible()
    user.click(pane.save)
    user.pick(user.folder / "failed.toml")
    user.settle()
    assert load_scene(user.folder / "failed.toml").depth == TANK["depth"]
    assert not user.window.sweep.document.modified and user.window.model.options.scene is None


def test_a_scan_is_planned_judged_used_and_dropped(user):
    pane, form = user.pane("Scan"), user.window.sweep
    user.use_sweep(path=points(SOURCE))
    user.wait(pane.take.isEnabled)
    assert "81 stops: about" in pane.cost.text() and "MB on disk" in pane.cost.text()
    for text, refusal in (("1,5", "Step: '1,5' has a comma"), ("4", "too few to interpolate")):
        user.type(pane.entries["Step"], text)
        user.settle()
        assert refusal in pane.cost.text() and not pane.take.isEnabled()

    def findings():
        user.pane("Scan")
        user.settle()
        return " ".join(label.text() for label in pane.findings)

    scan = take(empty_run(user.folder / "scan", path=PLANE), range(5))
    user.click(pane.stored_run)
    user.pick(scan.path)
    assert "Only 5 of its 81 captures" in findings()
    take(scan, range(5, 81))
    search = {"x": [0.1, 0.14], "y": [0.2, 0.23], "z": 0.06}
    run = empty_run(
        user.folder / "warm", path=points(SOURCE), analysis={"replicas": scan.path, "search": search}
    )
    warm = Tank(sound_speed=run.scene.sound_speed + 8).record(SOURCE, run.scene.receivers)
    user.choose(user.controls.method, "auto")
    user.open_run(take(run, change=lambda *_: warm).path)

    def verdict_of(method):
        assert (
            user.mapped(lambda mapped: mapped.estimates and mapped.estimates[0].method == method).miss < 3e-4
        )
        return user.pane("Map").views[0].verdict.text()

    assert "Reliable. Drift: +" in verdict_of("measured") and "Scan again" in verdict_of("measured")
    assert "use the scan in scan" in user.window.views["Locate"].note.text()
    assert "complete. Its step is fine enough for the band. It suits the sweep" in findings()
    user.click(pane.stop_using)
    assert "Calibrate again" in verdict_of("tank")
    findings()
    user.click(pane.use)
    assert "Scan again" in verdict_of("measured")
    user.menu("Save")
    user.settle()
    assert form.plan.sweep.analysis.replicas == scan.path
    user.menu("Locate without a scan")
    user.window.state.ping(continuous=False)
    assert user.window.model.options.replicas == scan.path
