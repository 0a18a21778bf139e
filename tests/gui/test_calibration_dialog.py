"""Calibrating from the window."""

import pytest

from tanklab.config.scene import load_scene
from tanklab.gui.dialogs import calibration as calibration_dialog
from tanklab.gui.dialogs.calibration import CalibrationDialog
from tests.benches import RECEIVERS
from tests.gui.operating import TANK
from tests.locating.runs import whole_run


@pytest.fixture(autouse=True)
def shared_analyst(monkeypatch, analysis):
    """In place of a process of the dialog's own, which is slow to start."""

    class Borrowed:
        call = analysis.call

        def close(self): ...

    monkeypatch.setattr(calibration_dialog, "AnalysisProcess", Borrowed)


def test_a_calibration_is_saved_and_applied(user, tmp_path):
    path = {
        "kind": "volume",
        "x": [0.05, 0.19],
        "y": [0.13, 0.27],
        "z": [0.04, 0.1],
        "step": 0.14,
        "z_step": 0.06,
    }
    run = whole_run(tmp_path / "run", path=path, receivers=RECEIVERS[::3])
    user.open_run(run.path)
    user.menu("Calibrate from this run")
    dialog = user.dialog(CalibrationDialog)
    user.wait(dialog.progress.isHidden)
    assert "sound_speed" in dialog.report.toPlainText()
    assert not any(label.pixmap().isNull() for label in dialog.pictures.values())
    user.click(dialog.save)
    user.pick(tmp_path / "scene.toml")
    user.wait(user.pane("Sweep form").form.editors["analysis.scene"].text)
    fitted = load_scene(tmp_path / "scene.toml").sound_speed
    assert fitted == pytest.approx(TANK["sound_speed"], abs=1) and fitted != TANK["sound_speed"]
    user.click(dialog.apply)
    user.mapped(lambda mapped: mapped.scene.sound_speed == fitted)
    assert "applied scene" in user.window.views["Locate"].note.text()
    user.menu("Use the run's own scene")
    user.mapped(lambda mapped: mapped.scene.sound_speed == TANK["sound_speed"])
    user.menu("Save sweep")
    user.settle()


def test_too_few_positions_are_explained(user, tmp_path):
    user.open_run(whole_run(tmp_path / "run", 2).path)
    user.menu("Calibrate from this run")
    dialog = user.dialog(CalibrationDialog)
    user.wait(dialog.progress.isHidden)
    assert "too few" in dialog.status.text() and not dialog.apply.isEnabled()
