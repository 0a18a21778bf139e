"""Editing a sweep, in its form and on the tank's plan."""

import locale
import re
import shutil
import tomllib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tanklab import Sweep, load_bench, load_sweep
from tanklab.acquisition.planning.plan import make_plan
from tanklab.acquisition.planning.preview import preview_waveforms
from tanklab.config.model import ConfigError, parse_model
from tanklab.config.starter import TEMPLATES
from tanklab.config.toml_files import toml_text
from tanklab.gui.drawing.sweep_shapes import sweep_drawing
from tanklab.gui.forms.document import SweepDocument
from tanklab.gui.forms.keys import value_at
from tanklab.gui.forms.sweep_fields import SWEEP
from tanklab.gui.forms.texts import from_text, to_text
from tanklab.gui.forms.wording import remark_on
from tanklab.gui.qt import Qt, QtCore
from tests.benches import sweep

FIELDS = SWEEP.fields
TYPED = [field for field in FIELDS.values() if field.shape not in ("flag", "choice", "vary")]


def comments(text):
    return sorted(re.findall(r"#.*", text))


@pytest.fixture
def german():
    before, qt_before = locale.setlocale(locale.LC_ALL), QtCore.QLocale()
    QtCore.QLocale.setDefault(QtCore.QLocale("de_DE"))
    for name in ("German_Germany.1252", "de_DE", "de_DE.UTF-8"):
        with suppress(locale.Error):
            locale.setlocale(locale.LC_ALL, name)
    yield
    locale.setlocale(locale.LC_ALL, before)
    QtCore.QLocale.setDefault(qt_before)


def test_a_whole_edit_under_a_german_locale(german, user):
    shutil.copy(TEMPLATES / "sweep.toml", user.sweep_file)
    user.window.sweep.open_file(user.sweep_file)
    user.settle()
    pane, plan, start = user.pane("Sweep form"), user.pane("Plan"), user.window.toolbar.start
    assert pane.locale().decimalPoint() == "," and pane.form.editors["capture.duration"].text() == "0.5"
    user.type(pane.form.editors["waveform.amplitude"], "1,5")
    user.wait(lambda: pane.problems.text().startswith("Amplitude: '1,5' has a comma"))
    assert not start.isEnabled()
    user.type(pane.form.editors["waveform.amplitude"], "")
    user.type(pane.form.editors["waveform.amplitude"], "1.5")
    user.type(pane.form.editors["waveform.frequency"], "312.5")
    user.type(pane.form.reveal("settle"), "250 ms")
    user.choose(plan.snap, "Snap 0.5 mm")
    plan.canvas.plot.vb.setRange(xRange=(40, 70), yRange=(40, 70))
    user.drag(plan, (50, 50), (62.5, 55.5))
    assert pane.form.editors["receivers"].toPlainText().startswith("62.5, 55.5, 60\n")
    assert plan.readout.full_text == "x 62.5 mm   y 55.5 mm"
    user.wait(start.isEnabled)
    user.window.close()
    user.answer("Save")
    user.wait(lambda: not user.window.isVisible())
    saved, text = load_sweep(user.sweep_file), user.sweep_file.read_text()
    assert (saved.waveform.amplitude, saved.waveform.frequency, saved.settle) == (1.5, 312.5e3, 0.25)
    assert saved.receivers[0] == (0.0625, 0.0555, 0.06)
    template = (TEMPLATES / "sweep.toml").read_text()
    assert comments(text) == comments(template) and text.count("\n") == template.count("\n")


def test_a_path_is_drawn_put_right_by_dragging_and_undone(user):
    pane, plan, model = user.pane("Sweep form"), user.pane("Plan"), user.window.sweep
    first = model.document.text

    def sweep_now():
        user.wait(lambda: model.checked)
        return model.plan and model.plan.sweep

    user.click(plan.tools["Plane"])
    user.drag(plan, (61, 169), (139, 231))
    assert pane.form.editors["path.x"].text() == "60, 140" and plan.tools[""].isChecked()
    user.drag(plan, (140, 230), (245, 250))  # a corner, too near the wall
    assert sweep_now() is None and "outside the tank or too near its wall" in pane.problems.text()
    assert 0 < plan.canvas.item.drawing.refused.sum() < len(plan.canvas.item.drawing.stops)
    user.drag(plan, (100, 190), (70, 190))  # all of it
    assert (sweep_now().path.x, sweep_now().path.y) == ((0.03, 0.215), (0.17, 0.25))

    user.click(plan.tools["Points"])
    for place in ((50, 200), (100, 250), (170, 200)):
        user.drag(plan, place, place)
    user.click(plan.tools[""])
    user.drag(plan, (100, 250), (100, 250), Qt.MouseButton.RightButton)
    user.choose(plan.side, "x and depth")
    user.drag(plan, (170, 60), (170, 90))
    assert sweep_now().path.points == ((0.05, 0.2, 0.06), (0.17, 0.2, 0.09))

    user.choose(plan.side, "From above")
    user.choose(pane.form.editors["mode"], "aperture")
    for tool, ends in {"Line": [(40, 60), (200, 60)], "Source": [(120, 270)] * 2}.items():
        user.click(plan.tools[tool])
        user.drag(plan, *ends)
    user.drag(plan, (120, 270), (90, 260))
    user.click(plan.tools["Search"])
    user.drag(plan, (60, 230), (160, 290))
    drawn = sweep_now()
    assert (drawn.source, drawn.path.stop) == ((0.09, 0.26, 0.06), (0.2, 0.06, 0.06))
    assert drawn.analysis.search.y == (0.23, 0.29)

    last = model.document.text
    for _ in range(13):  # one for each drag or click
        user.click(pane.undo)
    assert model.document.text == first and not pane.undo.isEnabled()
    assert pane.form.editors["path.kind"].currentText() == "line"
    while pane.redo.isEnabled():
        user.click(pane.redo)
    assert model.document.text == last


def test_nothing_starts_unless_the_form_has_been_found_right(user, monkeypatch):
    pane, summary, toolbar = user.pane("Sweep form"), user.pane("Summary"), user.window.toolbar
    user.type(pane.form.editors["waveform.amplitude"], "30")
    assert not toolbar.start.isEnabled() and "captures" not in summary.figures.text()  # before its check
    user.wait(lambda: "See: Amplitude." in summary.figures.text())
    assert "30 V is above" in pane.problems.text() and not toolbar.ping.isEnabled()
    user.type(pane.form.editors["waveform.amplitude"], "")
    user.type(pane.form.editors["analysis.band"], "320, 400")
    user.wait(toolbar.start.isEnabled)
    assert not pane.problems.text() and "outside the analysis band" in user.pane("Waveform").verdict.text()

    with monkeypatch.context() as patch:
        full = shutil.disk_usage(".")._replace(free=1000)
        patch.setattr(shutil, "disk_usage", lambda _: full)
        user.type(pane.form.editors["path.count"], "7")
        user.wait(lambda: summary.figures.text().startswith("7 captures"))
    assert "set Keep raw off" in summary.note.text()
    assert not toolbar.start.isEnabled() and toolbar.ping.isEnabled()


def test_neither_a_broken_file_nor_a_runs_record_takes_the_sweeps_place(user, stored_run):
    (broken := user.folder / "broken.toml").write_text("name = ")
    user.menu("Open sweep")
    user.pick(broken)
    assert "broken.toml" in user.error()
    record = stored_run.path / "sweep.toml"
    before = record.read_bytes()
    user.menu("Save sweep as")
    user.pick(record)
    user.answer("Replace")
    assert "record of how it was taken" in user.error() and record.read_bytes() == before
    assert user.window.sweep.document.path == user.sweep_file


@pytest.mark.parametrize(
    ("key", "text", "remark"),
    [
        ("waveform.amplitude", "30", "Amplitude: 30 V is above the bench's voltage limit, 10 V; lower it"),
        ("waveform.frequency", "280 Hz", 'Did you mean "280 kHz"?'),
        ("waveform.frequency", "2 kg", "write a number in kHz, or"),
        ("path.x", "", "Path x: fill this in"),
        ("path.x", "200, 40", "Path x: must be low, high with low below high"),
        ("path.x", "4, 20 cm", "Path x: give every number its unit, or else write them all in mm"),
        ("path.z", "0.06", "is not under water; its depth must be at least 6 mm"),
        ("path.step", "3500", "Step: 3500 mm is longer than the tank"),
        ("receivers", "50, 50, 60\n70, 50", "Receivers: line 2: must be x, y, depth"),
        ("capture.duration", "0.001", "Capture duration: 0.001 ms at the analysis rate, 1 MHz, is not"),
        ("capture.start", "2e7", "Capture start: 20000000 us is outside the limits, -10000000 us to"),
        ("settle", "5000", "Settle: must be less than or equal to 3600 s"),
        ("averages", "2.0", "Averages: must be a whole number"),
        ("analysis.band", "200, 900", "lower it, or raise Analysis rate"),
        ("path.radius", "5", "Radius: the kind that is chosen does not take it; empty this field"),
        ("vary", {"waveform.cycles": [1, 2]}, "Varied settings: Cycles: the kind of waveform that is chosen"),
        ("vary", {"waveform.frequency": {"start": 1e5, "count": 2}}, "Frequency, stop: fill this in"),
        ("source", "1, 2, 3", 'Source: the path gives it; remove it, or set Mode to "aperture"'),
    ],
)
def test_remarks_use_labels_and_the_captions_units(key, text, remark):
    document = SweepDocument.read(TEMPLATES / "sweep.toml")
    document.set(key, text if key == "vary" else from_text(FIELDS[key], text))
    try:
        problems = make_plan(
            parse_model(Sweep, document.values()), load_bench(TEMPLATES / "bench.toml")
        ).warnings
    except ConfigError as error:
        problems = error.problems
    said = "\n".join(str(remark_on(problem, SWEEP)) for problem in problems)
    assert remark in said and not re.search(r"[a-z][._][a-z]|bare number", said)


def test_a_bare_number_is_in_the_captions_unit_in_the_form_and_in_si_units_in_the_file():
    assert from_text(FIELDS["path.step"], "5") == "5 mm" and to_text(FIELDS["path.step"], 5) == "5000"
    assert to_text(FIELDS["path.x"], [0.04, "215 mm"]) == "40, 215"
    assert to_text(FIELDS["path.x"], [0.04, "2 dm"]) == "40 mm, 2 dm"
    assert (
        to_text(FIELDS["capture.start"], "2 ms") == "2 ms"
    )  # which is not the caption's, though it ends alike
    assert to_text(FIELDS["settle"], "250 ms") == "250 ms"
    assert [from_text(FIELDS["path.z"], text) for text in ("1,5 mm", "0,1")] == ["1,5 mm", "0,1"]
    assert from_text(FIELDS["capture.channels"], "1,3") == [1, 3]


def test_changing_a_kind_and_changing_back_loses_nothing():
    document = SweepDocument.read(TEMPLATES / "sweep.toml")
    document.restore(document.text.replace('"280 kHz"', '"280 kHz"  # its resonance'))
    before, text = document.values(), document.text
    document.set("waveform.kind", "chirp")
    document.set("mode", "aperture")
    assert "frequency" not in document.values()["waveform"] and "receivers" not in document.values()
    document.set("waveform.kind", "gaussian")
    document.set("mode", "channels")
    assert document.values() == before and comments(document.text) == comments(text)


@pytest.mark.parametrize("kind", ["gaussian", "burst", "chirp", "noise"])
def test_typing_the_defaults_that_are_shown_changes_nothing(kind):
    plain = sweep(waveform={"kind": kind})
    document, typed = SweepDocument(toml_text(plain.to_dict())), []
    for field in TYPED:
        if SWEEP.applies(field, document.values()) and not field.hint and field.default(kind) is not None:
            typed.append(field)
            document.set(field.key, from_text(field, to_text(field, field.default(kind))))
    assert len(typed) >= 9 and Sweep(**document.values()) == plain


def test_choices_and_the_kinds_of_each_key_follow_the_models():
    assert FIELDS["path.kind"].choices == ("points", "line", "plane", "volume", "arc", "peak")
    assert FIELDS["waveform.kind"].default() == Sweep.model_fields["waveform"].default_factory().kind
    assert FIELDS["waveform.taper"].only_for == ("burst", "chirp", "noise")
    assert not FIELDS["waveform.amplitude"].only_for and not FIELDS["capture.start"].only_for


def test_the_preview_gives_each_waveforms_share_of_the_band_though_the_path_is_wrong():
    values = {
        "path": {"kind": "line"},
        "waveform": {"kind": "gaussian", "bandwidth": "50 kHz"},
        "analysis": {"band": ["200 kHz", "400 kHz"]},
        "vary": {"waveform.frequency": ["300 kHz", "400 kHz", "600 kHz"], "capture.start": [0, 1e-6]},
    }
    preview = preview_waveforms(values, None)
    assert [each.share for each in preview.waveforms] == pytest.approx([1, 0.5, 0], abs=0.01)
    assert preview.much_is_outside and preview.worst.values == {"waveform.frequency": 600e3}
    frequency, _ = max(preview.worst.spectrum, key=lambda point: point[1])
    assert frequency == pytest.approx(600e3, rel=0.01) and np.abs(preview.worst.trace[:, 1]).max() == 1
    assert preview_waveforms(values | {"waveform": {"kind": "burst", "cycles": -1}}, None) is None


@settings(max_examples=40)
@given(st.sampled_from(TYPED), st.text(max_size=30) | st.text("0123456789,.;e- m\n", max_size=12))
def test_whatever_is_typed_is_saved_as_it_was_understood_and_can_be_drawn(field, text):
    document = SweepDocument((TEMPLATES / "sweep.toml").read_text())
    document.set(field.key, from_text(field, text))
    assert value_at(tomllib.loads(document.text), field.key) == from_text(field, text)
    drawing = sweep_drawing(document.values(), load_bench(TEMPLATES / "bench.toml"), (0, 1))
    assert "Line" in drawing.tools and len(drawing.refused) == len(drawing.stops)
