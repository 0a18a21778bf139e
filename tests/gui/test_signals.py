import threading
from pathlib import Path

import numpy as np
import pytest

from tanklab import export_run, import_run
from tanklab.analysis.field import measure_pulse
from tanklab.gui.models.frames import Frame, Input, files_frame, read_files, stored_frame
from tanklab.gui.models.run_model import RunModel
from tanklab.gui.models.signals import Curve, Request, read_signals
from tanklab.gui.panes.signals.pane import SignalsPane
from tanklab.gui.qt import Qt, QtCore, QtGui, QtWidgets
from tanklab.gui.widgets.traces import Line, outline
from tanklab.instruments.protocols import Trace
from tanklab.readers import ReadOptions
from tanklab.store.follower import RunFollower, ViewedShot
from tests.benches import bench

RATE, CARRIER = 1e6, 250e3


def bursts(amplitudes, **changes):
    """At four samples a period, none of which is near a peak."""
    times = np.arange(400) / RATE
    burst = np.exp(-(((times - 200e-6) / 30e-6) ** 2)) * np.cos(2 * np.pi * CARRIER * times + np.pi / 4)
    count = len(amplitudes)
    parts = {"records": np.outer(amplitudes, burst), "sample_rate": RATE, "t0": 0.0, "scene": None}
    return ViewedShot(**parts | changes, receivers=tuple(range(count)), clipped=(False,) * count)


class Bare:
    """The pane alone, as narrow as it is beside the map."""

    def __init__(self, qtbot, analysis):
        self.qtbot, self.model = qtbot, RunModel(analysis)
        self.pane = SignalsPane(self.model)
        self.pane.resize(480, 560)
        self.pane.show()
        qtbot.addWidget(self.pane)

    def settle(self):
        self.qtbot.waitUntil(lambda: not self.model.busy, timeout=200_000)
        QtWidgets.QApplication.processEvents()

    def show(self, frame):
        self.model.show_files(lambda: frame)
        self.settle()

    def mouse(self, kind, x, y, button, held):
        screen = self.pane.scope
        pixel = screen.mapFromScene(screen.plot.vb.mapViewToScene(QtCore.QPointF(x, y)))
        places = QtCore.QPointF(pixel), QtCore.QPointF(screen.viewport().mapToGlobal(pixel))
        event = QtGui.QMouseEvent(kind, *places, button, held, Qt.KeyboardModifier.NoModifier)
        QtWidgets.QApplication.sendEvent(screen.viewport(), event)

    def point(self, x, y):
        self.mouse(QtCore.QEvent.Type.MouseMove, x, y, Qt.MouseButton.NoButton, Qt.MouseButton.NoButton)
        return self.pane.readout.full_text

    def drag(self, start, end, y):
        kinds, left, none = QtCore.QEvent.Type, Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
        self.mouse(kinds.MouseButtonPress, start, y, left, left)
        self.mouse(kinds.MouseMove, end, y, none, left)
        self.mouse(kinds.MouseButtonRelease, end, y, left, none)
        self.settle()

    @property
    def tags(self):
        return [tag.text for tag in self.pane.scope.markers.tags]


@pytest.fixture
def bare(qtbot, analysis):
    made = Bare(qtbot, analysis)
    yield made
    made.model.close()


def test_the_axis_the_cursors_and_the_pointer_measure(bare):
    pane, screen = bare.pane, bare.pane.scope
    bare.show(files_frame([Path("a.csv")], bursts([0.1, 0.02], notes=("Channel 3 is left out.",))))
    assert pane.width() == 480 and pane.notes.isVisible() and "left out" in pane.notes.text()
    assert bare.tags == ["1: 200 mV p-p", "2: 39.9 mV p-p"]  # the samples alone would give 141 mV
    axis, line = screen.plot.getAxis("left"), pane.traces.lines[0]
    heights = {text: height for height, text in axis._tickLevels[0] if height > -0.5}
    assert axis.labelText == "voltage (mV)" and heights["100"] == pytest.approx(line.offset + 0.1 * line.gain)
    assert "receiver 2" in bare.point(200, -1) and "receiver 1" in bare.point(200, 0)
    pane.larger.click()
    assert pane.traces.lines[0].gain == pytest.approx(2 * line.gain)

    pane.cursors.click()
    for cursor, place in enumerate((20, 120)):
        bare.drag(screen.markers.cursors[cursor], place, 0)
    first, second = screen.cursor_places
    assert (first, second) == pytest.approx((20e-6, 120e-6), abs=1.5e-6)
    assert "needs a scene" in pane.between.full_text and bare.tags[0].endswith("µV")
    bare.model.set_options(sound_speed=1500.0)
    assert f"= {1.5e6 * (second - first):.4g} mm at 1500 m/s" in pane.between.full_text

    pane.kind.setCurrentText("Spectrum")
    bare.settle()
    first, second = screen.signals.curves
    assert first.step * first.values.argmax() == pytest.approx(CARRIER, rel=1e-3)
    assert first.at(CARRIER) == pytest.approx(20 * np.log10(0.1 * 30 * np.sqrt(np.pi) / 400), abs=0.01)
    assert first.at(CARRIER) - second.at(CARRIER) == pytest.approx(20 * np.log10(5))
    assert "kHz" in pane.between.full_text and bare.tags[0].endswith("dB")


@pytest.mark.parametrize(
    "table", [{"value": 2e-6}, {"frequencies": [50e3, 250e3, 480e3], "values": [1e-6, 2e-6, 3e-6]}]
)
def test_pascals_are_those_that_a_field_measures(table):
    calibrated = bench(sensitivity=[{"channel": 2, **table}])
    frame = Frame("", bursts([0.1, 0.1]), calibrated, inputs=(Input(1, 1.0), Input(2, 10.0)))
    signals = read_signals(Request(frame, "Records", (1,), True))
    sensitivity = calibrated.sensitivity[0].build()
    pulse = measure_pulse(frame.viewed.records[1], RATE, 0.0, sensitivity=sensitivity, gain=10.0)
    assert signals.unit == "Pa" and signals.curves[0].peak_to_peak() == pytest.approx(10_000, rel=0.01)
    assert signals.curves[0].peak_to_peak() == pytest.approx(pulse.peak_to_peak, rel=0.01)
    both = read_signals(Request(frame, "Records", (0, 1), True))
    assert both.unit == "V" and "no sensitivity for scope channel 1." in both.notes[0]


def test_a_long_record_keeps_its_extremes_wherever_it_is_cut():
    random = np.random.default_rng(0)
    curve = Curve(0, random.standard_cauchy(200_003), 0.0, 1.0)
    for first, last in np.sort(random.integers(0, 201_000, (50, 2))):
        assert curve.peak_to_peak((first, last)) == np.ptp(curve.values[first:last])
    points = outline(Line(curve.values, 0.0, 1.0, coarse=curve.coarse), 0, 200_003, 100)
    assert len(points) < 300 and (points[:, 1].min(), points[:, 1].max()) == curve.extremes
    assert points[points[:, 1].argmax(), 0] == pytest.approx(curve.values.argmax(), abs=2000)


def test_a_sound_outside_the_calibration_stays_in_volts():
    calibrated = bench(sensitivity=[{"frequencies": [1e6, 2e6], "values": [1e-6, 1e-6]}])
    frame = Frame("", bursts([0.1]), calibrated, inputs=(Input(1, 1.0),))
    signals = read_signals(Request(frame, "Records", (0,), True))
    assert signals.unit == "V" and "outside the receiver's calibration" in signals.notes[0]


@pytest.mark.parametrize("method", ["sbl", "tank"])
def test_a_dragged_gate_ends_where_it_was_dropped_and_changes_the_map(bare, stored_run, method):
    model, pane = bare.model, bare.pane
    model.set_options(methods=(method,))
    bare.show(stored_frame(RunFollower(stored_run.path), 1))
    before, (start, end) = model.shown.maps[0], pane.traces.lines[2].gate
    bare.drag(end, end, -2)
    assert model.shown.maps[0] is before  # a click sets nothing
    bare.drag(end, target := start + 0.7 * (end - start), -2)
    assert pane.traces.lines[2].gate == pytest.approx([start, target], abs=4)
    assert not np.array_equal(model.shown.maps[0].heatmap.scores, before.heatmap.scores)
    if method == "sbl":
        bare.drag(pane.scope.markers.record[0] + 1, 30, 0.55)
        assert model.options.settings.window[0] == pytest.approx(30e-6, abs=2e-6)
        pane.reset_gate.click()
        assert (model.options.settings.gate, model.options.settings.window) == ("auto", None)


def test_every_stop_is_within_reach_and_can_be_hidden(bare, qtbot):
    pane, channels = bare.pane, bare.pane.channels
    bare.show(Frame("Shot 0", bursts(np.full(3000, 0.1), aperture=True)))
    channels.bar.setValue(channels.bar.maximum())
    assert bare.tags[-1].startswith("3000:") and "3000 of 3,000" in pane.title.full_text
    for typed, refused in (("1777", False), ("3001", True), ("x", True)):
        channels.entry.setText(typed)
        qtbot.keyClick(channels.entry, Qt.Key.Key_Return)
        assert bare.tags[0].startswith("1777:") and ("1 to 3000" in pane.notes.text()) == refused
    channels.menu.aboutToShow.emit()
    channels.menu.actions()[1].trigger()
    assert bare.tags[1].startswith("1779:") and "1 hidden" in pane.title.full_text


def test_a_raw_trace_is_never_under_another_shots_title(bare, qtbot):
    pane, read = bare.pane, threading.Event()

    def frame(code):
        def raw(receiver):
            assert code == 1 or read.wait(60)
            return Trace(1, np.full(1000, code, np.uint8), 4e-7, 0.0, 1.0, 0.0, 0.0, False)

        return Frame(f"Shot {code}", bursts([0.1]), raw=raw)

    def consistent():
        assert all(pane.title.full_text.startswith(f"Shot {line.values[0]}") for line in pane.traces.lines)
        return pane.title.full_text.startswith("Shot 2")

    pane.kind.setCurrentText("Raw")
    bare.show(frame(1))
    assert pane.traces.lines and not consistent()
    bare.model.show_ping(lambda: frame(2))
    qtbot.waitUntil(consistent, timeout=60_000)
    assert not pane.traces.lines
    read.set()
    bare.settle()
    assert pane.traces.lines and consistent()


def test_simulated_data_stay_known_as_such_through_export_and_import(stored_run, tmp_path):
    export_run(stored_run.path, tmp_path / "out", format="csv")
    shot = tmp_path / "out" / "shot-000000.csv"
    assert files_frame([shot], read_files([shot], None, ReadOptions(), None)).simulated
    assert stored_frame(RunFollower(import_run(tmp_path / "out", tmp_path / "back").run.path), 0).simulated
    about = tmp_path / "out" / "about.csv"
    about.write_bytes(about.read_bytes().replace(b"simulated,1", b"simulated,0"))
    assert not files_frame([shot], read_files([shot], None, ReadOptions(), None)).simulated
    assert not import_run(tmp_path / "out", tmp_path / "real").run.simulated
