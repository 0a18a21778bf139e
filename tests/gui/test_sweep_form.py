"""Editing sweep files in the form."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tanklab import Sweep, load_sweep
from tanklab.config.capture import CaptureTable
from tanklab.config.starter import TEMPLATES
from tanklab.config.sweep import AnalysisTable
from tanklab.config.toml_files import toml_text
from tanklab.gui.forms.document import SweepDocument
from tanklab.gui.forms.fields import FIELDS, from_text, to_text, value_at
from tests.benches import sweep


def test_a_mistake_shows_beside_its_field_and_nothing_starts(user):
    pane = user.pane("Sweep form")
    user.type(pane.form.editors["waveform.amplitude"], "30 V")
    user.wait(lambda: "30 V" in pane.form.errors["waveform.amplitude"].text())
    assert user.window.sweep.plan is None and "cannot run" in pane.summary.text()
    assert not user.window.toolbar.start.isEnabled() and not user.window.toolbar.ping.isEnabled()
    user.type(pane.form.editors["waveform.amplitude"], "")
    user.type(pane.form.editors["path.count"], "7")
    user.wait(lambda: pane.summary.text().startswith("7 captures"))
    assert "on disk" in pane.summary.text() and len(pane.preview.path) == 7
    assert not any(label.text() for label in pane.form.errors.values())


def test_closing_offers_to_save_and_comments_survive(user):
    user.type(user.pane("Sweep form").form.editors["settle"], "250 ms")
    user.window.close()
    user.answer("Save")
    user.wait(lambda: not user.window.isVisible())
    assert load_sweep(user.sweep_file).settle == 0.25
    assert "A comment that must survive." in user.sweep_file.read_text()


def test_a_file_that_is_not_toml_is_refused_and_the_form_keeps_its_sweep(user):
    (broken := user.folder / "broken.toml").write_text("name = ")
    user.menu("Open sweep")
    user.pick(broken)
    assert "broken.toml" in user.error()
    assert user.window.sweep.document.path == user.sweep_file


def test_a_runs_own_files_are_not_overwritten(user, stored_run):
    record = stored_run.path / "sweep.toml"
    before = record.read_bytes()
    user.menu("Save sweep as")
    user.pick(record)
    user.answer("Replace")
    assert "record of how it was taken" in user.error() and record.read_bytes() == before


def test_changing_a_kind_and_changing_back_loses_nothing():
    document = SweepDocument.read(TEMPLATES / "sweep.toml")
    before = document.values()
    document.choose("waveform.kind", "chirp")
    document.choose("mode", "aperture")
    assert "frequency" not in document.values()["waveform"] and "receivers" not in document.values()
    document.choose("waveform.kind", "gaussian")
    document.choose("mode", "channels")
    assert document.values() == before


def test_every_key_has_a_field():
    keys = {*Sweep.model_fields, *(f"capture.{key}" for key in CaptureTable.model_fields)}
    keys |= {f"analysis.{key}" for key in AnalysisTable.model_fields}
    assert not [key for key in keys if not any(f"{field}.".startswith(f"{key}.") for field in FIELDS)]


@pytest.mark.parametrize("kind", ["gaussian", "burst", "chirp", "noise"])
def test_typing_the_defaults_that_are_shown_changes_nothing(kind):
    plain = sweep(waveform={"kind": kind})
    document, typed = SweepDocument(toml_text(plain.to_dict())), []
    for key, field in FIELDS.items():
        applies = kind in (field.only_for or [kind])
        if applies and field.shape in ("value", "list") and field.default(kind) and not field.hint:
            typed.append(key)
            document.set(key, from_text(field, field.default(kind)))
    assert len(typed) >= 9 and Sweep(**document.values()) == plain


def test_choices_and_the_kinds_of_each_key_follow_the_models():
    assert FIELDS["path.kind"].choices == ("points", "line", "plane", "volume", "arc", "peak")
    assert FIELDS["waveform.kind"].default() == Sweep.model_fields["waveform"].default_factory().kind
    assert FIELDS["waveform.taper"].only_for == ("burst", "chirp", "noise")
    assert not FIELDS["waveform.amplitude"].only_for and not FIELDS["capture.start"].only_for


@pytest.mark.parametrize("name", ["sweep.toml", "calibration.toml"])
def test_values_survive_the_trip_through_text(name):
    values = SweepDocument.read(TEMPLATES / name).values()
    for key, field in FIELDS.items():
        if field.shape != "flag":
            assert from_text(field, to_text(field, value_at(values, key))) == (value_at(values, key) or None)


def test_a_decimal_comma_is_not_read_as_two_values():
    assert [from_text(FIELDS["path.z"], text) for text in ("1,5 mm", "0,1")] == ["1,5 mm", "0,1"]
    assert from_text(FIELDS["capture.channels"], "1,3") == [1, 3]


def test_a_forgotten_unit_gets_a_hint_beside_its_field(user):
    pane = user.pane("Sweep form")
    user.type(pane.form.editors["waveform.frequency"], "280")
    user.wait(lambda: 'did you mean "280 kHz"' in pane.form.errors["waveform.frequency"].text())
    assert "waveform.frequency" in pane.problems.text()


@given(st.sampled_from([field for field in FIELDS.values() if field.shape != "flag"]), st.text(max_size=30))
def test_whatever_is_typed_is_saved_as_it_was_understood(field, text):
    document = SweepDocument((TEMPLATES / "sweep.toml").read_text())
    document.set(field.key, from_text(field, text))
    assert value_at(SweepDocument(document.text).values(), field.key) == from_text(field, text)
