import shutil

import pytest

from tanklab import resume_queue
from tanklab.acquisition.capture import Measurer
from tanklab.acquisition.waiting_list import WaitingList
from tanklab.config.toml_files import toml_text
from tanklab.errors import TanklabError
from tanklab.store.queue import Queue
from tests.benches import RECEIVERS, line, points
from tests.gui.operating import SWEEP
from tests.gui.test_review import cells, click_row

ONE_STOP = points([0.1, 0.2, 0.06])


def add(user, name, **changes):
    file = user.folder / f"{name}.toml"
    file.write_text(toml_text(SWEEP | {"path": ONE_STOP} | changes))
    queue = user.window.state.queue
    queue.add_files([file])
    user.wait(lambda: not queue.busy)


def press(user, caption, row):
    pane = user.pane("Queue")
    click_row(user, pane.table, row)
    user.click(pane.buttons[caption])


def statuses(user):
    table = user.pane("Queue").table
    return dict(zip(cells(table, "Sweep"), cells(table, "Status"), strict=True))


def stored_queue(user):
    (folder,) = (user.folder / "runs").iterdir()
    return Queue(folder)


@pytest.mark.slow
def test_a_queue_is_changed_as_it_runs_and_goes_on_after_a_failure(user, monkeypatch):
    pane, toolbar = user.pane("Queue"), user.window.toolbar
    for name in ("a", "b", "c"):
        add(user, name, notes=name)
    add(user, "far", path=points([1, 1, 1]))
    assert statuses(user)["far"] == "mistake" and not pane.start.isEnabled()
    press(user, "Remove", 3)
    user.settle()
    assert pane.total.text().startswith("3 sweeps to take: about")
    measure = Measurer.measure

    def fail_in_c(measurer, carrier):
        if user.window.state.queue.waiting.current.name == "c":
            raise TanklabError("Channel 2 is silent.")
        return measure(measurer, carrier)

    monkeypatch.setattr(Measurer, "measure", fail_in_c)
    user.hold_shots()
    user.click(pane.start)
    user.wait(lambda: user.measuring and "Sweep 1 of 3  ·  0 of 1" in toolbar.progress.format())
    click_row(user, pane.table, 0)
    assert not pane.buttons["Remove"].isEnabled()
    add(user, "b", receivers=RECEIVERS[1:])
    add(user, "far", path=points([1, 1, 1]))
    press(user, "Up", 2)
    press(user, "Remove", 2)
    user.wait(lambda: "Needs you to arrange the tank" in cells(pane.table, "Remarks")[2])
    user.click(toolbar.pause)  # during a's last capture, so it is c that waits
    user.allow(100)
    user.wait(lambda: "Sweep 2 of 3  ·  0 of 1 captures  ·  Paused" in toolbar.progress.format())
    user.click(toolbar.pause)
    assert "Sweep b-2" in user.dialog().text and "Sweep 3 of 3" in toolbar.progress.format()
    user.answer("Ready")
    assert "c failed: Channel 2 is silent" in user.error()
    user.wait(lambda: not user.window.state.queue.busy)
    assert statuses(user) == {"a": "complete", "c": "failed", "b-2": "complete", "far": "mistake"}
    rows = stored_queue(user).to_dict()["runs"]
    assert [(row["name"], row["captures"]) for row in rows] == [("a", 1), ("c", 0), ("b-2", 1)]
    runs = user.pane("Runs").runs.table
    user.wait(lambda: [name.partition(" (in ")[0] for name in cells(runs, "Name")] == ["b-2", "c", "a"])


@pytest.mark.parametrize("key", ["abort", "stop"])
@pytest.mark.slow
def test_ending_a_sweep_ends_the_queue_which_outlasts_the_window(user, key):
    user.use_sweep(name="night / one", path=line(2))
    user.click(user.pane("Summary").queue)
    add(user, "two")
    pane = user.pane("Queue")
    user.wait(pane.start.isEnabled)
    user.hold_shots()
    user.click(pane.start)
    user.wait(lambda: user.measuring)
    user.click(getattr(user.window.toolbar, key))
    user.allow(100)
    user.wait(lambda: not (user.window.control.task or user.window.state.queue.busy))
    assert statuses(user) == {"night-one": "interrupted", "two": "waiting"}
    assert not user.emulators.output_on
    if key == "stop":  # the command takes it from here
        assert resume_queue(stored_queue(user).path).status == "complete"
        user.window.reveal("Sweep")
        user.wait(lambda: set(statuses(user).values()) == {"complete"})
        shutil.move(stored_queue(user).path, user.folder / "archive")
        add(user, "three")
        assert list(statuses(user).values()) == ["complete", "complete", "waiting"]
        return
    user.leave()
    user.open()
    user.wait(lambda: statuses(user) == {"night-one": "interrupted", "two": "waiting"})
    user.wait(user.pane("Queue").start.isEnabled)
    user.act(user.pane("Queue").start)
    assert stored_queue(user).status == "complete" and list(stored_queue(user).runs) == ["night-one", "two"]


def test_the_list_is_on_disk_at_once_and_each_window_has_its_own(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("tanklab.store.waiting._LOCK_WAIT", 0.0)

    def opened(home):
        waiting = WaitingList(home)
        waiting.load()
        return waiting

    first, text = opened(tmp_path / "home"), toml_text(SWEEP | {"analysis": {"scene": "scene.toml"}})
    for name in ("../up", "UP", "queue.json", ""):
        first.add(name, text, tmp_path / "sweep.toml", is_saved=False)
    assert not opened(tmp_path / "home").items
    (tmp_path / "crashed").mkdir()
    kept = shutil.copy(tmp_path / "home" / "waiting-1.json", tmp_path / "crashed" / "waiting-1.json")
    after = opened(tmp_path / "crashed")
    assert [item.name for item in after.items] == ["up", "UP-2", "queue.json-2", "sweep"]
    assert after.items[0].sweep().analysis.scene == (tmp_path / "scene.toml").resolve()
    assert tmp_path.name in after.items[0].movable_text()
    after.close()
    kept.write_text('{"items": 3')
    assert not opened(kept.parent).items and "set aside" in caplog.text
    assert kept.with_suffix(".damaged").read_text() == '{"items": 3'
    first.close()
