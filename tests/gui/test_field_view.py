"""Field maps in the window."""

import numpy as np
import pytest

from tanklab import measure_field
from tanklab.gui.models import field
from tanklab.gui.qt import Qt, QtCore
from tanklab.gui.workers.pictures import write_picture
from tests.locating.runs import empty_run, take, whole_run

APERTURE = {"mode": "aperture", "source": [0.125, 0.27, 0.075], "receivers": [], "analysis": {}}
VOLUME = {"kind": "volume", "x": [0.1, 0.14], "y": [0.2, 0.22], "z": [0.055, 0.075], "step": 0.02}


@pytest.fixture(autouse=True)
def shared_process(monkeypatch, analysis):
    """In place of the view's own, which is slow to start."""
    methods = {"call": staticmethod(analysis.call), "close": lambda self: None}
    monkeypatch.setattr(field, "AnalysisProcess", type("Borrowed", (), methods))


def drawn(user, captures):
    model, pane = user.window.views["Field"].model, user.pane("Field map")
    user.wait(lambda: model.shown and (model.shown.problem or model.shown.measured == captures))
    assert not model.shown.problem
    return pane.plot.drawing


def pick(choice, text):
    choice.setCurrentIndex(choice.findText(text))
    choice.activated.emit(choice.currentIndex())


@pytest.mark.slow
def test_a_map_fills_in_with_the_commands_numbers(user):
    user.use_sweep(receivers=[[0.05, 0.05, 0.06], [0.2, 0.07, 0.06]])
    pane, controls = user.pane("Field map"), user.window.views["Field"].controls
    assert "Press Start" in pane.message.text()
    user.start_and_take(2)
    assert np.isfinite(drawn(user, 2).values).tolist() == [True, True, False, False]
    assert "2 of 4" in controls.count.text()
    user.allow(2)
    drawn(user, 4)
    pick(controls.among["Receiver"], "2")
    user.choose(controls.quantity, "RMS")
    expected = measure_field(user.run, quantity="rms")
    assert drawn(user, 4).map.grid == pytest.approx(expected.maps[1].grid())
    assert all(line in str(expected) for line in controls.findings.text().splitlines())

    user.click(controls.save_table)
    user.pick(user.folder / "table.csv")
    user.settle()
    expected.save(user.folder / "command", maps=[])
    assert (user.folder / "table.csv").read_text() == (user.folder / "command" / "field.csv").read_text()

    pick(controls.unit, "Pascals")
    user.wait(lambda: "no sensitivity" in pane.message.text())
    assert pane.plot.drawing is None and pane.picture() is None
    user.type(controls.sensitivity, "-200 dB\r")
    pascals = measure_field(user.run, quantity="rms", sensitivity="-200 dB").maps[1].grid()
    assert drawn(user, 4).map.grid == pytest.approx(pascals) and "Pa)" in pane.plot.drawing.label


@pytest.mark.slow
def test_a_volume_is_sliced_read_and_clicked(user, analysis):
    run = whole_run(user.folder / "volume", path=VOLUME, **APERTURE)
    user.window.model.open_run(run.path)
    pane, controls = user.pane("Field map"), user.window.views["Field"].controls
    expected = measure_field(run)
    grid = expected.maps[0].grid()
    assert drawn(user, 12).cut == "depth 75 mm"  # through the peak
    pane.slider.setValue(0)
    controls.colours.decibels.click()
    user.type(controls.colours.low, "-3")
    drawing = pane.plot.drawing
    decibels = 20 * np.log10(grid[:, :, 0] / expected.maps[0].beam.peak)
    assert drawing.values == pytest.approx(decibels) and drawing.limits == (-3, 0)

    user.window.grab()  # lays the plot out
    place = pane.plot.mapFromScene(pane.plot.plot.vb.mapViewToScene(QtCore.QPointF(101, 219)))
    colour = pane.plot.viewport().grab().toImage().pixelColor(place + QtCore.QPoint(20, 20)).getRgb()[:3]
    shade = int(np.clip(1 + decibels[0, 1] / 3, 0, 1) * 255)
    assert np.abs(np.subtract(colour, pane.plot.bar.tables[False][shade, :3])).max() < 4
    pane.plot.scene().sigMouseMoved.emit(pane.plot.mapToScene(place))
    assert pane.readout.full_text.startswith("(100, 220, 55) mm: ")
    assert f"{decibels[0, 1]:.1f} dB" in pane.readout.full_text
    user.qtbot.mouseClick(pane.plot.viewport(), Qt.MouseButton.LeftButton, pos=place)
    user.wait(lambda: "at (100, 220, 55) mm" in pane.record.text.text())
    point = np.abs(expected["position"] - (0.1, 0.22, 0.055)).sum(axis=1).argmin()
    gate = expected["gate_start"][point], expected["gate_end"][point]
    assert pane.record.gate.getRegion() == pytest.approx(1e6 * np.array(gate))
    analysis.call(write_picture, pane.picture(), user.folder / "map.svg")
    assert "Depth 55 mm" in (user.folder / "map.svg").read_text()

    user.window.model.open_run(take(empty_run(user.folder / "empty"), []).path)
    user.wait(lambda: "first capture" in pane.message.text())
    assert pane.plot.drawing is None and not pane.record.isVisible() and not controls.findings.text()
