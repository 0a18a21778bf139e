"""Sweeps that vary their settings or choose their own stops, in the application."""

import pytest

from tanklab import Sweep, load_bench, load_sweep, run_sweep
from tanklab.config.starter import TEMPLATES
from tanklab.gui.models.frames import stored_frame
from tanklab.store.follower import RunFollower


@pytest.mark.slow
def test_a_varied_search_is_edited_saved_run_and_followed(user, tmp_path):
    path = {"kind": "peak", "x": [0.06, 0.08], "y": 0.2, "z": 0.06, "step": 0.02, "resolution": 0.01}
    user.use_sweep(path=path, vary={"waveform.frequency": ["280 kHz"]}, metadata={"probe": "S/N 7"})
    pane, window = user.pane("Sweep form"), user.window
    vary, figures = pane.form.editors["vary"], user.pane("Summary").figures
    (row,) = vary.rows
    assert (row.setting.currentText(), row.values.text()) == ("Frequency (kHz)", "280")
    user.choose(row.setting, "Amplitude (V)")
    assert not row.values.text()  # 280 must not turn into volts
    user.type(row.values, "2, 60")
    user.wait(lambda: "Varied settings: Amplitude: 60 V is above" in pane.problems.text())
    user.choose(row.spacing, "Range")
    for entry, text in ((row.start, "2"), (row.stop, "6"), (row.count, "2")):
        user.type(entry, text)
    user.click(vary.add)
    user.type(vary.rows[1].values, "250, 300")
    user.wait(lambda: figures.text().startswith("About 24 captures"))
    assert (
        len(user.pane("Waveform").spectrum.curves) == 4
        and "6 V, 300 kHz" in user.pane("Waveform").legend.text()
    )
    user.click(vary.rows[1].remove)
    user.wait(lambda: figures.text().startswith("About 12 captures"))
    window.sweep.save_to(tmp_path / "saved.toml")
    user.settle()
    user.act(window.toolbar.start)
    user.wait(lambda: window.model.state is not None and window.model.state.stored == 8)
    user.settle()
    saved = load_sweep(tmp_path / "saved.toml")
    assert (saved.vary, saved.metadata) == ({"waveform.amplitude": [2, 6]}, {"probe": "S/N 7"})
    assert (user.run.status, user.run.sweep.vary) == ("complete", saved.vary)
    assert window.model.follower.condition_names == ["2 V", "6 V"]
    assert abs(user.frame.viewed.transmitted.samples).max() == 3


def test_a_shot_is_titled_by_its_condition_and_its_varied_values(tmp_path):
    sweep = Sweep(
        receivers=[[0.05, 0.05, 0.06]],
        conditions=["open", "cylinder"],
        path={"kind": "points", "points": [[0.06, 0.2, 0.06]]},
        capture={"keep_raw": False},
        vary={"waveform.amplitude": [2, 6]},
    )
    follower = RunFollower(run_sweep(sweep, load_bench(TEMPLATES / "bench.toml"), tmp_path / "run").path)
    assert [stored_frame(follower, shot).title for shot in range(4)] == [
        "Shot 0, open, 2 V",
        "Shot 1, open, 6 V",
        "Shot 2, cylinder, 2 V",
        "Shot 3, cylinder, 6 V",
    ]
