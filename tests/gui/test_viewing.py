"""Stored runs, waveform files, and the settings of the maps."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

from tanklab.config.scene import save_scene
from tanklab.gui.dialogs.files import FilesDialog
from tanklab.gui.dialogs.messages import ErrorDialog
from tanklab.gui.models.frames import files_frame
from tanklab.gui.qt import Qt, QtCore
from tanklab.store import RunWriter
from tanklab.store.follower import RunFollower
from tests.locating.runs import SEARCH, damage, empty_run, take, whole_run


def shot_shown(user, shot):
    user.wait(lambda: user.frame and user.frame.shot == shot)


def place_in(canvas, plot, x, y):
    return canvas.mapFromScene(plot.vb.mapViewToScene(QtCore.QPointF(x, y)))


def test_stepping_through_shots_conditions_and_the_sweep_map(user, stored_run):
    user.menu("Open run")
    user.pick(stored_run.path)
    shot_shown(user, 5)
    user.click(user.shots.back)
    shot_shown(user, 4)
    user.shots.condition.activated.emit(0)
    shot_shown(user, 1)
    assert "Shot 1, open" in user.pane("Map").views[0].title.full_text
    maps = user.pane("Misses")
    user.settle()
    maps.redraw()
    assert "3 of 3 shots" in maps.summary.full_text
    misses = 1e3 * user.window.model.statistics.miss[:3]
    assert maps.dots.shares * maps.bar.levels()[1] == pytest.approx(misses)
    maps.grab()  # lays the plot out
    place = place_in(maps.canvas, maps.plot, 60, 180)
    user.qtbot.mouseClick(maps.canvas.viewport(), Qt.MouseButton.LeftButton, pos=place)
    shot_shown(user, 0)


def test_the_picture_has_its_peak_where_the_estimate_is(user, stored_run):
    user.open_run(stored_run.path)
    view = user.pane("Map").views[0]
    x, y, _ = 1e3 * user.mapped().estimates[0].position
    view.plan.overlay.hide()
    user.window.grab()  # lays the plot out
    image = view.canvas.grab().toImage()
    colour = image.pixelColor(place_in(view.canvas, view.plan.plot, x, y)).getRgb()[:3]
    assert np.abs(np.subtract(colour, view.bar.tables[view.bar.grey][-1, :3])).max() < 50
    across, up = view.plan.plot.vb.viewPixelSize()
    assert across == pytest.approx(up, rel=0.01)
    view.canvas.scene().sigMouseMoved.emit(view.plan.plot.vb.mapViewToScene(QtCore.QPointF(100, 200)))
    assert view.readout.text().startswith("x 100.0, y 200.0 mm, score 0.")


@pytest.mark.parametrize("emission_known", [True, False])
def test_the_marked_direct_arrival_is_where_the_sound_begins(user, stored_run, emission_known):
    viewed = RunFollower(stored_run.path).load(2)
    if not emission_known:
        viewed = replace(viewed, transmitted=None, t0=1e-3)
    user.choose(user.controls.method, "auto")
    user.window.model.show_files(lambda: files_frame([stored_run.path], viewed))
    user.mapped()
    assert len(user.pane("Signals").traces.lines) == 4
    for line in user.pane("Signals").traces.lines:
        onset = line.start + line.step * np.argmax(np.abs(line.values) > 0.25 * np.abs(line.values).max())
        assert line.arrivals[0] == pytest.approx(onset, abs=12)
        assert line.gate[0] < line.arrivals[0] < line.gate[1]


def test_the_map_follows_its_settings(user, stored_run):
    user.open_run(stored_run.path)
    controls, first = user.controls, user.mapped()
    user.type(controls.entries["sound_speed"], "1450")
    slower = user.mapped(lambda mapped: mapped.scene.sound_speed == 1450)
    assert np.linalg.norm(slower.estimates[0].position - first.estimates[0].position) > 5e-4
    user.type(controls.entries["gate"], "off")
    ungated = user.mapped(lambda mapped: mapped.gates is None)
    user.type(controls.entries["band"], "300-250")
    user.wait(lambda: "low must be below high" in controls.mistake.text())
    user.type(controls.entries["band"], "250-300")
    user.mapped(lambda mapped: not np.array_equal(mapped.heatmap.scores, ungated.heatmap.scores))
    user.type(controls.entries["band"], "2-3 MHz")
    assert "band" in user.mapped(lambda mapped: mapped.problem).problem
    assert not user.dialogs(ErrorDialog)


def test_two_methods_side_by_side_and_the_fitted_rays(user, stored_run):
    user.open_run(stored_run.path)
    user.choose(user.controls.compared, "gcc-phat")
    assert user.mapped(view=1).heatmap.method == "gcc-phat" and user.mapped().heatmap.method == "sbl"
    assert user.pane("Map").views[1].isVisible()
    rays = user.pane("Rays")
    assert rays.table.rowCount() == 4
    assert rays.table.item(0, 0).text() == f"{user.mapped().strengths[0, 0]:.0%}, open"
    assert "no ray shows a blockage" in rays.caption.text() and "probably" not in rays.caption.text()


def test_mfp3_takes_given_gains(user, stored_run):
    user.choose(user.controls.method, "mfp3")
    user.open_run(stored_run.path)
    physical = user.mapped().heatmap.scores
    (user.folder / "gains.csv").write_text("1, 1, -1\n")
    user.menu("Give mfp3 gains from a file")
    user.pick(user.folder / "gains.csv")
    user.mapped(lambda mapped: not np.array_equal(mapped.heatmap.scores, physical))
    assert "gains that were given" in user.window.views["Locate"].note.text()
    user.menu("Use physical gains")
    user.mapped(lambda mapped: np.array_equal(mapped.heatmap.scores, physical))


def test_an_unreliable_estimate_is_grey_and_gives_its_reason(user, stored_run):
    user.open_run(stored_run.path)
    view, mapped = user.pane("Map").views[0], user.mapped()
    for reliable in (True, False):
        estimate = replace(
            mapped.estimates[0], reliable=reliable, reasons=("<b>another</b> peak is as high",)
        )
        view.show_map(user.frame, replace(mapped, estimates=(estimate,)))
        assert view.bar.grey is not reliable
        assert ("UNRELIABLE: <b>another</b> peak" in view.verdict.text()) is not reliable
    assert view.verdict.textFormat() == Qt.TextFormat.PlainText


def test_a_volume_has_a_side_view_and_a_depth_slider(user, tmp_path):
    run = whole_run(tmp_path / "deep", 2, analysis={"search": SEARCH | {"z": [0.05, 0.07]}})
    user.open_run(run.path)
    pane, scores = user.pane("Map"), user.mapped().heatmap.scores
    assert pane.depth.isVisible() and pane.views[0].side.plot.scene() is not None
    user.qtbot.keyClick(pane.depth, Qt.Key.Key_Home)
    assert pane.depth_text.text() == "50.0 mm"
    assert np.array_equal(pane.views[0].plan.image.image, scores[:, :, 0])


def test_a_run_that_another_writer_continues_is_followed(user, tmp_path):
    run = take(empty_run(tmp_path / "growing"), [0])
    user.open_run(run.path)
    with RunWriter(run.path) as writer:
        writer.begin()
        user.wait(lambda: "running" in user.window.toolbar.progress.format())
        assert not user.window.toolbar.resume.isVisible()
    take(run, [1, 2])
    shot_shown(user, 2)
    user.wait(lambda: "complete, 3 of 3" in user.window.toolbar.progress.format())


def test_a_damaged_capture_and_a_wrong_folder_are_explained(user, tmp_path):
    user.window.model.open_run(tmp_path)
    assert "not a run" in user.error()
    run = whole_run(tmp_path / "damaged", 2)
    damage(run, 1)
    user.open_run(run.path)
    assert "damaged" in user.pane("Map").views[0].verdict.text()
    user.menu("Previous shot")
    user.mapped()


def test_waveform_files_ask_for_what_they_lack(user, stored_run, tmp_path):
    shot = stored_run.load_shot(1)
    np.save(tmp_path / "shot é.npy", shot.records)
    save_scene(stored_run.scene, tmp_path / "scene.toml")
    user.menu("Open waveform files")
    dialog = user.dialog(FilesDialog)
    dialog.take_files([tmp_path / "shot é.npy"])
    user.wait(dialog.scene.text)
    user.click(dialog.open_button)
    user.wait(dialog.open_button.isEnabled)
    assert "Sample rate" in dialog.mistake.text() and "--" not in dialog.mistake.text()
    user.type(dialog.options["sample_rate"], "1 MHz")
    user.click(dialog.open_button)
    assert user.mapped().estimates[0].position == pytest.approx(shot.shot.truth, abs=0.01)


def test_a_file_without_a_scene_shows_its_signals_until_one_is_applied(user, stored_run, tmp_path):
    soundfile.write(tmp_path / "shot.wav", stored_run.load_shot(1).records.T, 1_000_000, "FLOAT")
    save_scene(stored_run.scene, tmp_path / "tank.toml")
    dialog = user.window.menus.open_files()
    dialog.take_files([tmp_path / "shot.wav"])
    user.click(dialog.open_button)
    user.wait(lambda: "Apply a scene file" in user.window.views["Locate"].note.text())
    user.wait(lambda: user.pane("Signals").width() > 0.7 * user.window.width())  # once it is laid out
    assert len(user.pane("Signals").traces.lines) == 4
    user.menu("Apply a scene file")
    user.pick(tmp_path / "tank.toml")
    user.mapped()
