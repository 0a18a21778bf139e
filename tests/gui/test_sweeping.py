"""Clicking through sweeps against the emulators."""

import builtins
import threading

import h5py
import numpy as np
import pytest

from tanklab import load_bench, locate
from tanklab.acquisition.bench.simulation import start_emulators
from tanklab.config.toml_files import toml_text
from tanklab.gui.dialogs.messages import ErrorDialog
from tanklab.gui.qt import Qt, QtWidgets
from tanklab.instruments.transport.serial_link import SerialLink
from tanklab.instruments.transport.visa_link import VisaLink
from tests.benches import RECEIVERS, TANK, line
from tests.gui.operating import PARK


def assert_safe(emulators):
    assert not emulators.output_on and not emulators.collisions
    assert emulators.tool_position == pytest.approx(PARK, abs=2e-4)


def test_one_click_gives_a_run_and_the_numbers_of_the_command_line(user):
    window = user.window
    assert window.toolbar.badge.text() == "SIMULATED BENCH" and "SIMULATED" in window.windowTitle()
    user.pane("Misses")
    user.act(window.toolbar.start)
    user.settle()
    assert user.run.status == "complete"
    assert window.toolbar.progress.format() == f"{user.run.path.name}: complete, 4 of 4 captures"
    assert_safe(user.emulators)
    expected = locate(user.run, method="sbl", heatmaps=0, workers=1).estimates
    assert user.frame.shot == 3
    assert user.mapped().estimates[0].position == pytest.approx(expected[3].position, abs=1e-9)
    assert window.model.statistics.miss == pytest.approx([each.error for each in expected], abs=1e-9)


def test_no_instrument_or_file_is_touched_on_the_gui_thread(user, monkeypatch):
    threads = {}

    def watch(owner, name):
        original = getattr(owner, name)

        def watched(*arguments, **keywords):
            threads.setdefault((owner, name), set()).add(threading.current_thread())
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, name, watched)

    watched = [(VisaLink, "write_bytes"), (SerialLink, "write_bytes"), (h5py.File, "__init__")]
    for each in [*watched, (builtins, "open")]:
        watch(*each)
    user.choose(user.pane("Signals").kind, "Raw")
    user.act(user.window.toolbar.start)
    user.settle()
    assert set(watched) <= set(threads)
    assert threading.main_thread() not in set().union(*threads.values())


def test_pause_turns_the_output_off_and_continue_completes(user):
    toolbar = user.window.toolbar
    user.start_and_take(1)
    assert "left" in toolbar.progress.format() and not toolbar.start.isEnabled()
    user.click(toolbar.pause)
    user.allow(10)
    user.wait(lambda: "Paused" in toolbar.progress.format())
    assert not user.emulators.output_on and user.run.stored() == [0, 1]
    assert toolbar.pause.text() == "Continue"
    user.act(toolbar.pause)
    assert user.run.status == "complete"


def test_abort_parks_and_the_run_can_be_resumed(user):
    window = user.window
    user.start_and_take(2)
    user.click(window.toolbar.abort)
    user.allow(10)
    user.settle()
    assert (user.run.status, user.run.stored()) == ("interrupted", [0, 1])
    assert_safe(user.emulators)
    user.act(window.toolbar.resume)
    user.settle()
    assert user.run.status == "complete" and not window.toolbar.resume.isVisible()


def press_stop(user):
    user.click(user.window.toolbar.stop)


def press_escape(user):
    user.qtbot.keyClick(user.window, Qt.Key.Key_Escape)


def press_f12_in_a_dialog(user):
    user.menu("Open run")
    user.qtbot.keyClick(user.dialog(QtWidgets.QFileDialog), Qt.Key.Key_F12)


def press_f12_in_a_menu(user):
    menu = user.window.menuBar().actions()[0].menu()
    menu.popup(user.window.pos())
    user.window.stop_key.watch_popup()
    user.qtbot.keyClick(menu, Qt.Key.Key_F12)
    menu.close()


@pytest.mark.parametrize("press", [press_stop, press_escape, press_f12_in_a_dialog, press_f12_in_a_menu])
def test_stop_ends_the_sweep_without_another_shot(user, press):
    user.start_and_take(1)
    fired = len(user.emulators.shots)
    press(user)
    assert user.window.control.phase == "ending"
    user.allow(10)
    user.wait(lambda: not user.window.control.busy)
    assert (user.run.status, len(user.emulators.shots)) == ("interrupted", fired)
    assert not user.emulators.output_on and not user.dialogs(ErrorDialog)


def test_an_instrument_fault_is_a_dialog_and_the_run_goes_on_once_it_is_mended(user):
    user.start_and_take(1)
    user.emulators.faults.add("generator", "no_trigger", count=99)
    user.allow(10)
    message = user.error()
    assert "trigger" in message and "Traceback" not in message and "Resume run" in message
    user.settle()
    assert (user.run.status, user.run.stored()) == ("failed", [0])
    assert not user.emulators.output_on
    user.wait(lambda: "trigger" in user.window.log.toPlainText())
    user.emulators.faults.clear()
    user.act(user.window.toolbar.resume)
    assert user.run.status == "complete"


def test_passes_prompt_and_the_map_appears_with_the_second_receiver(user):
    user.use_sweep(mode="passes", receivers=[RECEIVERS[0], RECEIVERS[3], RECEIVERS[1]], path=line(2))
    user.click(user.window.toolbar.start)
    assert "Pass 1 of 3" in user.answer("Ready")
    assert "two receivers" in user.mapped(lambda mapped: mapped.problem).problem
    assert "Pass 2 of 3" in user.dialog().text
    assert_safe(user.emulators)
    user.answer("Ready")
    assert user.mapped().heatmap is not None
    assert "Pass 3 of 3" in user.answer("End the run")
    user.settle()
    assert (user.run.status, len(user.run.stored())) == ("interrupted", 4)


def test_a_real_bench_is_marked_and_asks_where_the_tool_is(user):
    """The drivers are given the addresses of this test's own emulators."""
    with start_emulators(load_bench(user.bench_file)) as emulators:
        tables = {role: {"address": address} for role, address in emulators.addresses.items()}
        real = {"tank": TANK, "simulated": False} | {role: tables[role] for role in ("generator", "scope")}
        user.bench_file.write_text(toml_text(real | {"stage": tables["stage"] | {"park": PARK}}))
        window = user.window
        window.control.open_bench(user.bench_file)
        user.settle()
        assert window.toolbar.badge.text() == "REAL BENCH" and "SIMULATED" not in window.windowTitle()
        user.click(window.toolbar.start)
        assert "park position" in user.answer("No")
        user.settle()
        assert not emulators.shots and not (user.folder / "runs").exists()
        user.wait(lambda: window.panes["Bench"].isVisible())  # where the position is set
        user.act(user.pane("Bench").connect_button)


def test_stop_withdraws_a_prompt(user):
    user.use_sweep(conditions=["open", "cylinder"])
    user.click(user.window.toolbar.start)
    user.qtbot.keyClick(user.dialog(), Qt.Key.Key_F12)
    user.settle()
    assert user.window.prompt is None and not user.emulators.shots


def test_closing_mid_run_asks_ends_safely_and_the_run_resumes_after_reopening(user):
    window = user.window
    user.start_and_take(1)
    emulators = user.emulators
    window.close()
    user.answer("Keep running")
    assert window.isVisible() and window.control.phase == "running"
    window.close()
    user.answer("End it and close")
    assert window.isVisible()  # until the bench is safe
    user.allow(10)
    user.wait(lambda: not window.isVisible())
    assert (user.run.status, user.run.stored()) == ("interrupted", [0])
    assert_safe(emulators)
    first = user.run.capture(0).records

    user.open()
    (recent,) = [item for item in user.window.menus.recent_menu.actions() if item.text().startswith("Run")]
    recent.trigger()
    user.wait(user.window.toolbar.resume.isVisible)
    user.act(user.window.toolbar.resume)
    assert user.run.status == "complete" and np.array_equal(user.run.capture(0).records, first)


def test_slow_analysis_skips_to_the_newest_shot_and_holds_nothing_up(user, monkeypatch):
    release, call, shown = threading.Event(), user.analysis.call, []
    monkeypatch.setattr(user.analysis, "call", lambda *a, **k: release.wait(200) and call(*a, **k))
    user.window.model.shown_changed.connect(lambda: user.frame and shown.append(user.frame.shot))
    user.act(user.window.toolbar.start)
    user.wait(lambda: user.pane("Signals").frame and user.pane("Signals").frame.shot == 3)
    assert user.run.status == "complete" and not shown
    release.set()
    user.settle()
    assert shown[-1] == 3 and len(shown) <= 2
