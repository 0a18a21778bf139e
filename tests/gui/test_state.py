"""The window never shows what is no longer true, and its keys do what they say."""

import re
import threading
from pathlib import Path

import numpy as np
import pytest

from tanklab.gui.qt import Qt, QtWidgets
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.colour_scale import ColourScale
from tanklab.sim import Tank
from tests.benches import points
from tests.locating.runs import SEARCH, empty_run, take, whole_run


def test_the_bar_follows_the_open_run_and_a_ping_leaves_it_open(user, tmp_path):
    toolbar = user.window.toolbar
    user.act(toolbar.start)
    user.wait(lambda: toolbar.progress.format().endswith("complete, 4 of 4 captures"))
    user.window.state.open_run(take(empty_run(tmp_path / "other"), [0, 1]).path)
    user.wait(lambda: toolbar.progress.format() == "other: interrupted, 2 of 3 captures")
    assert (toolbar.progress.value(), toolbar.progress.maximum()) == (2, 3)
    user.window.control.move(lambda positioner: positioner.go_to([0.125, 0.22, 0.06]))
    user.settle()
    user.act(user.pane("Bench").shot)
    user.wait(lambda: user.frame and user.frame.title.startswith("Ping"))
    assert toolbar.resume.isVisible() and toolbar.resume.isEnabled()
    assert toolbar.progress.format() == "other: interrupted, 2 of 3 captures"
    user.click(user.shots.back_to_run)
    user.wait(lambda: user.frame and user.frame.shot == 1)
    assert user.window.model.shown.trail is None and not user.shots.back_to_run.isVisible()


def test_a_map_goes_as_soon_as_its_scene_does(user, stored_run, monkeypatch):
    user.open_run(stored_run.path)
    view, signals = user.pane("Map").views[0], user.pane("Signals")
    assert "Reliable" in view.verdict.text()
    release, call = threading.Event(), user.analysis.call
    monkeypatch.setattr(user.analysis, "call", lambda *a, **k: release.wait(200) and call(*a, **k))
    user.window.state.apply_scene(stored_run.scene.replace(sound_speed=1400.0))
    try:
        assert view.plan.image.image is None and not view.plan.overlay.estimates
        assert "Reliable" not in view.verdict.text() and not view.numbers.text()
        assert signals.isVisible() and user.pane("Rays").table.rowCount() == 0
    finally:
        release.set()
    assert user.mapped().scene.sound_speed == 1400


def test_esc_closes_what_is_open_and_only_otherwise_stops(user):
    window, control = user.window, user.window.control
    user.start_and_take(1)
    window.reveal("Locate")

    def escape_closes(widget):
        user.wait(widget.isVisible)
        user.qtbot.keyClick(widget, Qt.Key.Key_Escape)
        assert not widget.isVisible() and control.phase == "running"

    user.controls.method.showPopup()
    escape_closes(user.controls.method.view())
    menu = window.menuBar().actions()[0].menu()
    menu.popup(window.pos())
    escape_closes(menu)
    user.menu("Open run")
    dialog = user.dialog(QtWidgets.QFileDialog)
    dialog.activateWindow()
    user.wait(dialog.isActiveWindow)
    user.qtbot.keyClick(dialog, Qt.Key.Key_Escape)
    assert not user.dialogs(QtWidgets.QFileDialog) and control.phase == "running"
    window.activateWindow()
    user.wait(window.isActiveWindow)
    user.qtbot.keyClick(window, Qt.Key.Key_Escape)
    assert control.phase == "ending"
    user.allow(10)
    user.settle()
    assert window.toolbar.progress.format().startswith("Stopped by Esc")
    user.act(window.toolbar.stop)
    assert window.toolbar.progress.format().startswith("Stopped by the STOP button")


@pytest.mark.parametrize("size", [(1366, 768), (1920, 1080)])
def test_two_volumes_side_by_side_have_room(user, tmp_path_factory, size):
    run = whole_run(
        tmp_path_factory.mktemp("deep") / "run", 2, analysis={"search": SEARCH | {"z": [0.05, 0.07]}}
    )
    user.window.resize(*size)
    user.choose(user.controls.compared, "gcc-phat")
    user.open_run(run.path)
    user.mapped(view=1)
    user.window.grab()  # lays the plots out
    for view in user.pane("Map").views:
        assert view.plan.image.sceneBoundingRect().width() > size[0] / 6
        assert not view.close_up.geometry().intersects(view.canvas.geometry())
    least = user.window.minimumSizeHint()
    assert least.width() <= 1300 and least.height() <= 680


@pytest.mark.slow
def test_the_colours_take_limits_and_decibels_in_a_light_theme_that_is_remembered(user, stored_run):
    user.open_run(stored_run.path)
    pane, scores = user.pane("Map"), user.mapped().heatmap.scores[:, :, 0]
    pane.colours.decibels.setChecked(True)
    user.type(pane.colours.low, "-3")
    view = pane.views[0]
    assert view.plan.image.image == pytest.approx(10 * np.log10(scores), abs=1e-4)
    assert view.bar.levels() == pytest.approx((-3, 0), abs=1e-5)
    user.type(pane.colours.high, "-0,5")
    assert "decimal point" in pane.colours.mistake.text() and view.bar.levels()[0] == -3
    user.menu("Light theme")
    assert view.canvas.grab().toImage().pixelColor(1, 1).name() == "#ffffff"
    assert user.window.state.recall("theme", "") == "light"
    user.menu("Light theme")
    assert theme.chosen() == "dark"


@pytest.mark.parametrize(("low", "high"), [(None, None), (5.0, None), (None, -5.0)])
@pytest.mark.parametrize("most", [0.0, 1.0])
def test_the_limits_of_the_colours_always_rise(low, high, most):
    bottom, top = ColourScale(False, low, high).limits(0.0, most)
    assert bottom < top and low in (None, bottom) and high in (None, top)


def test_a_sweeps_two_sources_are_each_given_a_level(user, tmp_path):
    tank, places = Tank(), np.array([[0.08, 0.2, 0.06], [0.17, 0.24, 0.06]])
    run = empty_run(tmp_path / "pair", path=points(places[0]), analysis={"search": SEARCH, "sources": "auto"})
    both = sum(size * tank.record(at, run.scene.receivers) for size, at in zip((1, 0.5), places, strict=True))
    user.choose(user.controls.method, "auto")
    user.choose(user.controls.compared, "gcc-phat")
    user.open_run(take(run, change=lambda *_: both).path)
    assert user.controls.sources.currentText() == "auto" and len(user.mapped(view=1).estimates) == 1
    found = user.mapped().estimates
    assert np.array([each.position for each in found]) == pytest.approx(places, abs=1e-3)
    assert user.pane("Map").views[0].numbers.text().endswith(f"{found[1].level:.1f} dB")


def test_the_manuals_pane_follows_the_shot_once_it_is_in_sight(user, stored_run):
    page = (Path(__file__).resolve().parents[2] / "docs/development/adding-a-pane.md").read_text()
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], names := {})
    pane = names["LevelPane"](user.window.state)
    user.qtbot.addWidget(pane)
    user.open_run(stored_run.path)
    assert not pane.label.text()
    pane.show()
    assert pane.label.text().startswith("Peak 0.0")


def test_no_shot_is_located_while_the_field_is_watched(user, stored_run):
    model = user.window.model
    user.window.reveal("Field")
    model.open_run(stored_run.path)
    user.wait(lambda: model.state and not model.busy)
    assert model.frame is None and not model.shown.maps
    assert user.mapped().estimates
