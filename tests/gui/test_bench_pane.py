"""Connecting, checking, jogging and pinging."""

import threading

import pytest

from tanklab import load_bench
from tanklab.acquisition.bench import discovery
from tanklab.acquisition.bench.positioning import Positioner
from tanklab.config.toml_files import toml_text
from tanklab.gui.dialogs.messages import ErrorDialog, Question
from tanklab.gui.panes.bench.position_dialog import PositionDialog
from tanklab.gui.qt import QtCore
from tests.gui.operating import BENCH, PARK


@pytest.fixture
def pane(user):
    return user.pane("Bench")


def establish(user, pane):
    user.act(pane.connect_button)
    user.click(pane.set_position)
    guide = user.dialog(PositionDialog)
    user.act(guide.at_park)
    return guide


def go(user, pane, *millimetres):
    for box, value in zip(pane.target.boxes, millimetres, strict=True):
        user.type(box, str(value))
    user.act(pane.target.button)


def test_connect_names_the_instruments_and_check_shows_a_fault(user, pane):
    assert "not connected" in pane.states["scope"].full_text and not pane.pad.isEnabled()
    user.act(pane.connect_button)
    assert pane.states["scope"].full_text.endswith("Agilent DSO5034A")
    assert "unknown" in pane.position.full_text and not pane.park.isEnabled()
    user.wait(lambda: "Z motor may have been unpowered" in user.window.log.toPlainText())
    user.emulators.faults.add("generator", "no_trigger", count=99)
    user.act(pane.check)
    statuses = {result.name: result.status for result in pane.results}
    assert (statuses["scope"], statuses["trigger"]) == ("ok", "failed")
    user.act(pane.connect_button)
    assert "not connected" in pane.states["scope"].full_text


def test_only_the_find_button_searches(user, pane, monkeypatch):
    searches = []
    scope = discovery.Found("visa", "TCPIP::scope.invalid::INSTR", "AGILENT TECHNOLOGIES,DSO5034A", "scope")
    monkeypatch.setattr(discovery, "find_visa_resources", lambda library: searches.append(library) or [scope])
    monkeypatch.setattr(discovery, "find_serial_ports", list)
    user.act(pane.check)
    assert searches == []
    user.act(pane.search)
    assert searches == ["@py"]
    assert "scope.invalid::INSTR  [scope]" in pane.results[0].detail


def test_jogging_stays_within_the_limits(user, pane):
    establish(user, pane).close()
    user.act(pane.pad.keys["Down"])
    user.act(pane.pad.keys["x +"])
    assert user.emulators.tool_position == pytest.approx([0.130, 0.22, 0.005], abs=1e-4)
    go(user, pane, 249, 220, 60)
    assert "wall" in user.error()
    assert user.emulators.tool_position == pytest.approx([0.130, 0.22, 0.005], abs=1e-4)
    user.act(pane.park)
    assert user.emulators.tool_position == pytest.approx(PARK, abs=1e-4) and not user.emulators.collisions


@pytest.mark.parametrize("locale", ["C", "de_DE"])
def test_a_decimal_comma_moves_nothing_and_a_far_move_is_shown_first(request, locale):
    QtCore.QLocale.setDefault(QtCore.QLocale(locale))
    request.addfinalizer(lambda: QtCore.QLocale.setDefault(QtCore.QLocale.system()))
    user, pane = request.getfixturevalue("user"), request.getfixturevalue("pane")
    establish(user, pane).close()
    go(user, pane, 125, 220, "12,5")
    assert "Depth: '12,5' has a comma" in user.error()
    go(user, pane, 125, 220, 125)
    assert "125 mm, from (125, 220, 0) mm to (125, 220, 125) mm" in user.answer("No")
    assert user.emulators.tool_position == pytest.approx(PARK, abs=1e-4) and not user.window.control.busy
    go(user, pane, 125, 220, 125)
    go(user, pane, 125, 220, "12.5")
    assert user.emulators.tool_position[2] == pytest.approx(0.0125, abs=1e-4)
    assert not user.dialogs(Question)  # it was about another starting point


def test_a_position_that_contradicts_the_known_one_needs_a_yes(user, pane):
    guide, control = establish(user, pane), user.window.control
    go(user, pane, 125, 220, 30)
    user.type(guide.height, "40")
    guide.clear.setChecked(True)
    for button in (guide.at_park, guide.measured.button, guide.surface, guide.home):
        button.click()
        assert "the tool is at (125, 220, 30) mm" in user.answer("No")
    user.type(guide.measured.boxes[2], "12,5")
    guide.measured.button.click()
    assert "comma" in user.error() and control.position == pytest.approx([0.125, 0.22, 0.03])
    user.click(guide.at_park)
    user.answer("Yes")
    user.wait(lambda: control.position == pytest.approx(PARK))
    go(user, pane, 125, 220, 30)
    user.click(guide.at_park)
    guide.close()  # which takes its open question along
    user.wait(lambda: not user.window.findChildren(PositionDialog))
    go(user, pane, 125, 220, 40)
    assert control.position[2] == pytest.approx(0.04) and not user.dialogs(Question)


def test_stop_cuts_a_move_short(user, pane):
    user.bench_file.write_text(
        toml_text(BENCH | {"stage": {"park": PARK, "speed": 2e-3}, "simulation": {"time_scale": 0.2}})
    )
    user.window.control.open_bench(user.bench_file)
    user.settle()
    establish(user, pane).close()
    user.type(pane.target.boxes[0], "20")
    user.click(pane.target.button)
    user.answer("Yes")
    user.wait(lambda: user.emulators.tool_position[0] < 0.1245)
    user.act(user.window.toolbar.stop)
    user.emulators.wait_until_idle()
    assert user.emulators.tool_position[0] > 0.03
    assert "unknown" in pane.position.full_text and not user.dialogs(ErrorDialog)


def test_a_new_park_position_is_saved_and_closing_asks_until_it_is(user, pane):
    guide = establish(user, pane)
    user.act(pane.pad.keys["y +"])
    user.act(guide.set_park)
    user.window.close()
    assert "taught" in user.answer("Cancel")
    user.act(guide.save)
    assert load_bench(user.bench_file).park == pytest.approx([0.125, 0.225, 0])


def test_nothing_is_fired_in_air(user, pane):
    establish(user, pane).close()
    user.act(pane.shot)
    assert "not under water" in user.error() and not user.emulators.shots


def test_the_map_follows_a_jog_while_pinging(user, pane):
    establish(user, pane).close()
    go(user, pane, 125, 220, 30)
    go(user, pane, 125, 220, 60)
    user.act(pane.shot)
    assert user.mapped().estimates[0].position == pytest.approx([0.125, 0.22, 0.06], abs=0.01)
    user.click(user.window.toolbar.ping)
    user.pane("Bench")
    user.choose(pane.pad.step, "20 mm")
    user.click(pane.pad.keys["x +"])
    user.wait(lambda: user.frame and user.frame.viewed.shot.truth[0] > 0.14)
    assert user.mapped().estimates[0].position == pytest.approx([0.145, 0.22, 0.06], abs=0.01)
    user.act(user.window.toolbar.ping)
    user.settle()
    overlay = user.pane("Map").views[0].plan.overlay
    assert overlay.trail[[0, -1], 0] == pytest.approx([0.125, 0.145], abs=0.01)
    user.click(user.window.views["Locate"].clear_trail)
    assert not len(overlay.trail) and not overlay.tracks
    assert not user.emulators.output_on and not any(shot.moving for shot in user.emulators.shots)
    assert not (user.folder / "runs").exists()


@pytest.mark.parametrize("pinging", [False, True])
def test_quick_jogs_are_all_made_and_those_that_cannot_be_are_counted(user, pane, pinging):
    establish(user, pane).close()
    go(user, pane, 125, 220, 30)
    control, log = user.window.control, user.window.log
    if pinging:
        user.click(user.window.toolbar.ping)
    for _ in range(5):
        user.click(pane.pad.keys["x +"])
    user.wait(lambda: control.position[0] > 0.149)
    assert user.emulators.tool_position[0] == pytest.approx(0.150, abs=1e-4)
    user.choose(pane.pad.step, "20 mm")
    for _ in range(7):  # the fifth would touch the wall
        user.click(pane.pad.keys["x +"])
    user.wait(lambda: "2 waiting moves were not made" in log.toPlainText())
    assert user.emulators.tool_position[0] == pytest.approx(0.230, abs=1e-4) and not user.emulators.collisions


def test_stop_drops_the_jogs_that_wait_and_their_number_is_limited(user, pane, monkeypatch):
    establish(user, pane).close()
    release, log = threading.Event(), user.window.log
    monkeypatch.setattr(Positioner, "jog", lambda *_: release.wait(200))
    user.click(pane.pad.keys["x +"])
    user.wait(lambda: not user.window.control.manual.waiting_moves)
    for _ in range(9):
        user.click(pane.pad.keys["x +"])
    user.click(user.window.toolbar.stop)
    release.set()
    user.wait(lambda: "8 waiting moves were not made" in log.toPlainText())
    assert log.toPlainText().count("That move was left out") == 1 and not user.window.control.task


def test_clipping_is_announced(user, pane):
    user.use_sweep(capture={"range": "16 mV"}, waveform={"kind": "gaussian", "amplitude": "10 V"})
    user.act(pane.shot)
    user.wait(user.pane("Signals").warning.isVisible)
    assert user.pane("Signals").warning.text().startswith("CLIPPED: receiver 1")
