"""Editing the bench file in its form."""

import re
import tomllib

import pytest

from tanklab import Bench, load_bench
from tanklab.acquisition.bench.changes import risky_changes
from tanklab.config.model import parse_model
from tanklab.config.starter import TEMPLATES
from tanklab.gui.forms.bench_fields import BENCH
from tanklab.gui.forms.document import BenchDocument
from tanklab.gui.forms.keys import value_at
from tanklab.gui.forms.texts import from_text, to_text
from tanklab.gui.qt import Qt


def bench_form(user):
    pane = user.pane("Bench file")
    user.settle()
    return pane


def test_a_changed_bench_is_used_only_once_it_is_saved_and_its_risks_are_accepted(user):
    user.bench_file.write_text("# Measured in May.\n" + user.bench_file.read_text())
    pane, control = bench_form(user), user.window.control
    assert pane.status.text() == "This is the bench in use." and not pane.save.isEnabled()
    user.window.control.connect_bench()
    user.settle()
    control.move(lambda positioner: positioner.establish(control.bench.park))
    user.settle()

    user.type(pane.form.editors["tank.depth"], "-1")
    assert pane.status.text().startswith("Not in use") and not pane.save.isEnabled()
    user.wait(lambda: pane.problems.text().startswith("Tank depth: must be greater than 0 mm"))
    user.click(pane.undo)
    user.type(pane.form.editors["generator.max_amplitude"], "20")
    user.type(pane.form.reveal("stage.origin_mm"), "60, 20, 200")
    for tool, ends in {"Box": [(20, 100), (50, 130)], "Cylinder": [(200, 120), (215, 120)]}.items():
        user.click(pane.plan.tools[tool])
        user.drag(pane.plan, *ends)
    user.drag(pane.plan, (200, 120), (190, 130))
    user.drag(pane.plan, (35, 115), (35, 115), Qt.MouseButton.RightButton)
    assert pane.form.editors["keep_out[1].center"].text() == "190, 130"
    assert "unsaved changes" in user.pane("Summary").note.text()

    bench_form(user)
    before = user.bench_file.read_text()
    user.click(pane.save)
    question = user.answer("Cancel")
    assert "from 10 V to 20 V" in question and "origin" in question and "set again" in question
    user.settle()
    assert user.bench_file.read_text() == before and control.bench.generator.max_amplitude == 10
    user.click(pane.save)
    user.answer("Save and use")
    user.wait(lambda: pane.status.text() == "This is the bench in use.")
    user.settle()
    assert control.bench == load_bench(user.bench_file) == user.window.sweep.plan.bench
    assert (control.bench.generator.max_amplitude, control.bench.keep_out[0].radius) == (20, 0.015)
    assert control.position is None and "Measured in May" in user.bench_file.read_text()


def test_a_real_bench_is_made_a_runs_record_is_spared_and_a_wrong_file_is_mended(user, stored_run):
    pane, control = bench_form(user), user.window.control
    pane.new.menu().actions()[1].trigger()
    user.wait(lambda: "Generator address: a real bench needs it" in pane.problems.text())
    assert control.bench.simulated and not pane.save_as.isEnabled()
    user.type(pane.form.editors["generator.address"], "TCPIP0::127.0.0.1::inst0::INSTR")
    user.type(pane.form.reveal("scope.address"), "TCPIP0::127.0.0.1::inst1::INSTR")
    user.choose(pane.form.reveal("stage.driver"), "none")
    user.click(pane.form.reveal("sensitivity"))
    user.type(pane.form.editors["sensitivity[1].value"], "-212 dB")
    user.wait(pane.save.isEnabled)

    record = stored_run.path / "bench.toml"
    before = record.read_bytes()
    user.click(pane.save_as)
    user.pick(record)
    user.answer("Replace")
    assert "record of how it was taken" in user.error() and record.read_bytes() == before
    user.click(pane.save)
    user.pick(user.folder / "real.toml")
    assert "real instruments" in user.answer("Save and use")
    user.wait(lambda: user.window.toolbar.badge.text() == "REAL BENCH")
    assert not control.connected and not control.bench.has_stage and len(control.bench.sensitivity) == 1

    (wrong := user.folder / "wrong.toml").write_text(user.bench_file.read_text() + "[tool]\nradius = 6\n")
    user.settle()
    pane.new.menu().actions()[-1].trigger()
    user.pick(wrong)
    user.wait(lambda: pane.problems.text().startswith("Tool radius: 6000 mm is outside the limits"))
    user.type(pane.form.editors["tool.radius"], "6")
    user.wait(pane.save.isEnabled)
    user.click(pane.save)
    user.wait(lambda: control.bench_path == wrong)
    assert 'radius = "6 mm"' in wrong.read_text()


def test_a_bench_is_not_put_into_use_during_a_sweep_and_closing_asks_about_it(user):
    user.hold_shots()
    user.click(user.window.toolbar.start)
    user.wait(lambda: user.measuring)
    pane, control, model = user.pane("Bench file"), user.window.control, user.window.state.bench_file
    user.wait(lambda: model.in_use)
    user.type(pane.form.editors["generator.max_amplitude"], "5")
    user.wait(lambda: model.checked)
    assert not pane.save.isEnabled() and "once the bench is idle" in pane.status.text()
    user.bench_file.write_text(user.bench_file.read_text() + "# Added by another hand.\n")
    user.window.close()
    user.answer("End it and close")
    assert "bench has changes" in user.answer("Save")
    assert "changed since the form read it" in user.answer("Save and use")
    user.wait(lambda: control.phase == "ending")
    assert control.bench.generator.max_amplitude == 10 and not model.in_use
    assert load_bench(user.bench_file).generator.max_amplitude == 5


def test_every_key_has_a_field_that_gives_back_its_value():
    document = BenchDocument.read(TEMPLATES / "bench.toml")
    for key, value in {
        "amplifier": {"preamplifier": {"slot": 1}, "filter": {"slot": 3}},
        "sensitivity[1]": {"frequencies": [1e5, 5e5], "values": [2e-5, 3e-5], "phases": ["0 deg", "10 deg"]},
        "keep_out[2]": {"x": [0.01, 0.02], "y": [0.01, 0.02], "top": 0.1},
        "scope.options": {"depth": 3},
        "tank.reflection.bottom": {"material": "glass", "thickness": "5 mm", "loss": 0.1},
        "tank.reflection.walls": [-0.8, 0.5, {"material": "acrylic", "thickness": 0.003}, -0.7],
        "simulation.misplaced[1]": {"stated": [0.1, 0.1, 0.1], "actual": [0.1, 0.11, 0.1]},
        "simulation.tank.rods[1]": {"center": [0.1, 0.1]},
        "simulation.tank.piston": {"radius": 0.005},
    }.items():
        document.set(key, value)
    bench = parse_model(Bench, tomllib.loads(document.text))
    values, retyped = bench.to_dict(), BenchDocument("")
    for section in BENCH.sections:
        for field in BENCH.rows(section, values):
            value = value_at(values, field.key)
            if field.shape in ("optional", "entry") and value is not None:
                retyped.set(field.key, {})
            elif field.shape in ("flag", "choice"):
                retyped.set(field.key, value)
            elif field.shape != "tables" and value_at(retyped.values(), field.key) is None:
                retyped.set(field.key, from_text(field, to_text(field, value)))
    assert parse_model(Bench, tomllib.loads(retyped.text)).to_dict() == values


def test_removing_a_table_keeps_the_comments_on_the_others():
    document = BenchDocument.read(TEMPLATES / "bench.toml")
    before = set(re.findall(r"#.*", document.text))
    document.set("keep_out[1]", None)
    document.set("keep_out[1]", {"name": "new"})
    document.set("stage", None)
    lost = before - set(re.findall(r"#.*", document.text))
    assert not any("SIM900" in line or "sensitivity" in line or "Siglent" in line for line in lost)


@pytest.mark.parametrize(
    ("key", "value", "risk"),
    [
        ("generator.max_amplitude", "5 V", None),
        ("generator.load", 50, "load changes"),
        ("tool.radius", "0.006 mm", "nearer to things"),
        ("tool.clearance", "8 mm", None),
        ("tank.x", ["0 mm", "260 mm"], "tank is larger"),
        ("tank.depth", "140 mm", None),
        ("keep_out[1].top", "40 mm", "'cylinder' is changed or gone"),
        ("keep_out[1].name", "pipe", None),
        ("stage.directions", [1, -1, -1], "another place"),
        ("stage.travel_mm", [[0, 360], [0, 360], [0, 405]], "travel further"),
        ("stage.speed", "30 mm/s", "from 20 to 30 mm/s"),
        ("stage.park", None, "park position moves"),
    ],
)
def test_only_a_change_that_could_do_harm_is_asked_about(key, value, risk):
    document = BenchDocument.read(TEMPLATES / "bench.toml")
    document.set(key, value)
    risks = risky_changes(load_bench(TEMPLATES / "bench.toml"), parse_model(Bench, document.values()))
    assert [risk in each for each in risks] == ([True] if risk else [])


def test_the_first_real_bench_is_asked_about_though_none_was_in_use():
    simulated = load_bench(TEMPLATES / "bench.toml")
    assert not risky_changes(None, simulated)
    assert "voltage limit is 10 V" in risky_changes(None, simulated.replace(simulated=False))[1]
