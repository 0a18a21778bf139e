import operator
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from tanklab import load_results, locate
from tanklab.config.sweep import Sweep
from tanklab.gui.dialogs.messages import ErrorDialog
from tanklab.gui.qt import Qt
from tanklab.gui.workers import review_tasks
from tanklab.store import Run
from tests.locating.runs import empty_run, positions, take


def cells(table, title):
    model = table.model()
    titles = [model.headerData(n, Qt.Orientation.Horizontal).strip() for n in range(model.columnCount())]
    return [model.index(row, titles.index(title)).data().strip() for row in range(model.rowCount())]


def click_row(user, table, row):
    place = table.visualRect(table.model().index(row, 0)).center()
    user.qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=place)


def choose_only_run(user):
    pane = user.pane("Runs")
    user.wait(lambda: pane.runs.table.rows)
    click_row(user, pane.runs.table, 0)
    return pane


def test_the_browser_follows_the_folder_and_sorts_and_filters(user, stored_run):
    runs = user.folder / "runs"
    shutil.copytree(stored_run.path, runs / "old")
    growing = take(empty_run(runs / "new", name="<b>Plate</b>", notes="with the\nlid on"), [0])
    (runs / "photos").mkdir()
    (runs / "broken").mkdir()
    (runs / "broken" / "manifest.json").write_text("{")
    pane = user.pane("Runs")
    table, buttons = pane.runs.table, pane.details.buttons
    user.wait(lambda: pane.browser.listed)
    assert cells(table, "Status") == ["interrupted", "complete", "unreadable"]
    assert cells(table, "Name")[0] == "<b>Plate</b>" and cells(table, "Captures") == ["1 of 3", "6", ""]
    assert "is damaged" in cells(table, "Notes")[2] and cells(table, "Bench")[0] == "simulated"
    click_row(user, table, 2)
    assert not any(button.isEnabled() for button in buttons.values())
    click_row(user, table, 0)
    user.wait(lambda: pane.details.plan.scene_shown)
    assert len(pane.details.plan.path) == 1 and buttons["Resume"].isEnabled()

    pane.runs.header.setSortIndicator(3, Qt.SortOrder.DescendingOrder)
    assert cells(table, "Captures") == ["6", "1 of 3", ""] and table.chosen.path == growing.path
    user.type(pane.runs.filter, "LID plate")
    assert cells(table, "Notes") == ["with the lid on"] and pane.runs.count.text() == "1 of 3 runs"
    user.type(pane.runs.filter, "old")
    assert pane.browser.chosen is None and not buttons["Open"].isEnabled()
    user.type(pane.runs.filter, "")
    click_row(user, table, 1)
    shutil.rmtree(runs / "old")
    user.act(buttons["Resume"])
    user.wait(lambda: cells(table, "Captures") == ["3", ""] and cells(table, "Status")[0] == "complete")
    user.wait(lambda: len(pane.details.plan.path) == 3)
    assert not buttons["Resume"].isEnabled() and not user.dialogs(ErrorDialog)
    user.click(buttons["Open"])
    assert user.window.view_title == "Locate"


def test_a_reused_sweep_is_new_and_finds_its_files(user):
    np.save(user.folder / "pulse.npy", np.hanning(200) * np.sin(np.arange(200) * 0.2))
    user.use_sweep(waveform={"kind": "array", "file": "pulse.npy", "sample_rate": 10e6}, notes='a "note"')
    taken = user.window.sweep.plan.sweep
    empty_run(user.folder / "runs" / "first", **{key: getattr(taken, key) for key in Sweep.model_fields})
    user.use_sweep(name="Another")
    user.click(choose_only_run(user).details.buttons["Reuse sweep"])
    user.settle()
    assert user.window.view_title == "Sweep" and user.window.sweep.document.path is None
    assert user.window.sweep.plan.sweep.to_dict() == taken.to_dict()


@pytest.mark.slow
def test_results_are_stored_as_the_command_would_and_the_run_is_exported(user, tmp_path, monkeypatch):
    path = take(empty_run(user.folder / "runs" / "plane", 2), [0]).path
    user.window.model.set_options(sound_speed=1490.0)
    pane = choose_only_run(user)
    job, buttons = pane.job, pane.details.buttons

    user.click(buttons["Store results"])
    user.click(pane.job_bar.cancel)
    user.wait(lambda: not job.doing)
    assert pane.job_bar.text.text() == "Cancelled." and not load_results(path)

    # Starting processes would be most of this test's time, and other tests leave no spare time.
    shared = SimpleNamespace(call=user.analysis.call, close=lambda: None)
    monkeypatch.setattr("tanklab.gui.models.review.job.AnalysisProcess", lambda: shared)
    monkeypatch.setattr(pane.browser, "_process", shared)
    monkeypatch.setattr(review_tasks, "in_spare_time", operator.call)
    user.click(buttons["Store results"])
    assert not buttons["Export"].isEnabled()
    user.wait(lambda: job.problem or pane.results.table.rows)
    (stored,) = load_results(path)
    scene = Run(path).scene.replace(sound_speed=1490.0)
    expected = locate(path, method="sbl", scene=scene, save=False, redo=True)
    assert stored.name == expected.name and str(stored.folder) in pane.job_bar.text.text()
    assert positions(stored) == pytest.approx(positions(expected), abs=1e-7)
    assert float(cells(pane.results.table, "miss (mm)")[0]) == pytest.approx(
        1e3 * expected.estimates[0].error, abs=0.01
    )
    assert "median" in pane.results.summary.full_text and cells(pane.runs.table, "Results") == ["stored"]

    out = tmp_path / "out"
    out.mkdir()
    (out / "plane.mat").write_text("someone's own")
    (out / ".plane-2.mat.0123abcd.partial").write_text("left by a kill")
    next(each for each in pane.details.formats.actions() if "MATLAB" in each.text()).trigger()
    user.pick(out)
    user.wait(lambda: not job.doing)
    assert sorted(each.name for each in out.iterdir()) == ["plane-2.mat", "plane.mat"]
    assert (out / "plane.mat").read_text() == "someone's own" and "plane-2.mat" in pane.job_bar.text.text()
