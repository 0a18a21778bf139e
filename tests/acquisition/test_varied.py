import csv
import json
import shutil

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

import tanklab
from tanklab import InputError, plan_sweep, run_sweep
from tanklab.acquisition.api import plan_resume
from tanklab.acquisition.planning.order import ordered_steps
from tanklab.config.toml_files import toml_text
from tanklab.store import Capture, RunWriter, create_run
from tests.benches import RECEIVERS, bench, line, points, sweep

AMPLIFIER = {"preamplifier": {"slot": 1, "gain": 1}, "options": {"gap": 0}}
VARY = {
    "waveform.amplitude": ["2 V", "6 V"],
    "waveform.frequency": {"start": "280 kHz", "stop": "420 kHz", "count": 2},
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    varied = sweep(receivers=RECEIVERS, path=line(2), vary=VARY, metadata={"probe": "<b>S/N 7", "cable": 2})
    return run_sweep(varied, bench(), tmp_path_factory.mktemp("varied") / "run")


def level(run, index):
    return np.ptp(run.capture(index).records[0])


def test_lists_and_ranges_become_values_in_si_units(tmp_path):
    (tmp_path / "sweep.toml").write_text(
        toml_text(sweep().to_dict())
        + """[vary]
        waveform.amplitude = { start = "10 mV", stop = "1 V", count = 3, scale = "log" }
        "capture.start" = { start = 0, stop = "20 us", count = 3 }
        "capture.range" = ["auto", "400 mV"]
        "waveform.band" = [["200 kHz", "300 kHz"]]
        "waveform.file" = ["a.csv"]
        [metadata]
        filled = 2026-03-01"""
    )
    loaded = tanklab.load_sweep(tmp_path / "sweep.toml")
    assert loaded.vary == {
        "waveform.amplitude": [0.01, 0.1, 1.0],
        "capture.start": [0, 1e-5, 2e-5],
        "capture.range": ["auto", 0.4],
        "waveform.band": [[200e3, 300e3]],
        "waveform.file": [str(tmp_path.resolve() / "a.csv")],
    }
    assert loaded.metadata == {"filled": "2026-03-01"}
    assert tanklab.Sweep(**loaded.to_dict()) == loaded


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"waveform.amplitude": [2, 30]}, "vary.waveform.amplitude: 30 V is above the bench's voltage limit"),
        ({"waveform.amplitude": [2, "3 kHz"]}, "vary.waveform.amplitude: 'kHz' is not a unit of voltage"),
        ({"waveform.amplitude": [-1]}, "vary.waveform.amplitude: must be greater than 0"),
        ({"waveform.amplitude": [2, "2 V"]}, "appears twice"),
        ({"waveform.amplitude": 2}, "must be a list"),
        ({"waveform.amplitude": {"start": 1, "stop": 2}}, "vary.waveform.amplitude.count: this key is req"),
        ({"capture.start": {"start": 0, "stop": 1, "count": 2, "scale": "log"}}, "above zero"),
        ({"amplifier.gain": [1]}, "the nearest is 'amplifier.preamplifier.gain'"),
        ({"amplifier.preamplifier.gain": [1, 3]}, "vary.amplifier.preamplifier.gain: the preamplifier has"),
        ({"amplifier.filter.cutoff": [1e5]}, r"the bench has no \[amplifier.filter\]"),
        ({"capture.channels": [[1, 2]]}, "how the bench is wired"),
        ({"waveform.cycles": [3]}, "vary.waveform.cycles: unknown key"),
        ({"waveform.bandwidth": [2e5, 2e3]}, "capture.duration: with waveform.bandwidth = 2 kHz, the record"),
        ({"waveform.seed": range(200), "capture.start": range(200)}, "40,000 combinations"),
    ],
)
def test_every_combination_is_checked_before_anything_moves(vary, message):
    with pytest.raises(InputError, match=message):
        plan_sweep(sweep(vary=vary), bench(amplifier=AMPLIFIER))


def test_the_slow_changes_are_made_least_often_and_their_time_is_counted():
    vary = {"waveform.amplitude": [1, 2], "amplifier.preamplifier.gain": [1, 10]}
    near = sweep(path=points([0.1, 0.2, 0.06], [0.101, 0.2, 0.06], [0.102, 0.2, 0.06]), vary=vary)
    plan = plan_sweep(near, bench(amplifier=AMPLIFIER))
    assert plan.steps.values["amplifier.preamplifier.gain"].tolist() == [1] * 6 + [10] * 6
    assert plan.stops.tolist() == [0, 1, 2, 2, 1, 0] * 2
    assert plan.duration > 14 + plan_sweep(near.replace(vary={}), plan.bench).duration
    assert len(repr(plan)) < 100 and len(plan.to_dataframe()) == 12
    far = plan_sweep(sweep(vary=vary), plan.bench)
    assert far.steps.values["waveform.amplitude"].tolist() == [1, 2] * 6
    assert [shot.values for shot in far.steps.shots()] == [shot.values for shot in plan.steps.shots()]


@given(st.sampled_from(["channels", "passes", "aperture"]), st.integers(2, 40), st.integers(1, 2))
def test_every_combination_is_taken_at_every_stop(mode, count, repeats):
    fixed = {"source": RECEIVERS[0], "receivers": []} if mode == "aperture" else {}
    varied = sweep(mode=mode, path=line(count), repeats=repeats, conditions=["a", "b"], vary=VARY, **fixed)
    steps, stops = ordered_steps(varied, bench(), varied.path.positions())
    taken = np.column_stack([steps.condition, stops, steps.combination, steps.receivers[:, 0]])
    assert set(np.unique(taken, axis=0, return_counts=True)[1]) == {repeats}
    assert len(steps) == 2 * count * 4 * repeats * varied.receiver_passes
    assert np.array_equal(np.unique(steps.shot), np.arange(steps.shot.max() + 1))
    assert all(len(set(steps.combination[list(shot.captures)])) == 1 for shot in steps.shots())


def test_an_arc_keeps_its_distance_and_its_angles():
    arc = {"center": [0.1, 0.1, 0.06], "radius": "40 mm", "start_angle": 0, "stop_angle": "90°", "count": 3}
    flat = sweep(path={"kind": "arc", **arc}).path
    np.testing.assert_allclose(np.degrees(flat.angles()), [0, 45, 90])
    np.testing.assert_allclose(flat.positions()[::2], [[0.14, 0.1, 0.06], [0.1, 0.14, 0.06]])
    np.testing.assert_allclose(flat.replace(plane="yz").positions()[2], [0.1, 0.1, 0.1])
    with pytest.raises(InputError, match='for degrees write "90 deg"'):
        flat.replace(stop_angle=90)


def test_each_capture_has_its_values_and_its_waveform(run):
    assert (run.status, run.planned, run.transmitted) == ("complete", 8, None)
    for step in run.steps:
        samples, rate, _ = run.transmitted_for(step.index)
        peak = np.abs(np.fft.rfft(samples, 1 << 14)).argmax() * rate / (1 << 14)
        assert peak == pytest.approx(step.values["waveform.frequency"], rel=0.02)
        assert 2 * np.abs(samples).max() == pytest.approx(step.values["waveform.amplitude"])
        assert run.capture(step.index).details["values"] == step.values
    weak, _, strong, _ = (shot.captures[0] for shot in run.shots()[:4])
    assert level(run, strong) / level(run, weak) == pytest.approx(3, rel=0.05)
    assert [run.band_for(shot.captures[0]) for shot in run.shots()[:2]] == [(200e3, 400e3), (280e3, 560e3)]


def test_the_amplifier_and_the_scope_follow_their_values(tmp_path):
    vary = {"amplifier.preamplifier.gain": [1, 5], "capture.duration": ["200 us", "300 us"]}
    varied = sweep(path=points([0.1, 0.2, 0.06]), vary=vary)
    run = run_sweep(varied, bench(amplifier=AMPLIFIER), tmp_path / "run")
    assert [run.amplifier_gain(index, 1) for index in range(4)] == [1, 1, 5, 5]
    assert run.amplifier_gain(3, 2) == 1
    assert level(run, 3) / level(run, 1) == pytest.approx(5, rel=0.1)
    lengths = np.isfinite(run.to_xarray().records[:, 0].values).sum(axis=1)
    np.testing.assert_allclose(lengths, [200, 300, 200, 300], atol=2)


def test_a_resumed_run_keeps_its_order_on_a_bench_of_another_speed(run, tmp_path):
    copy = tanklab.open_run(shutil.copytree(run.path, tmp_path / "run"))
    (copy.path / "captures" / "000005.h5").unlink()
    quick = run.bench.replace(stage=run.bench.stage.replace(speed=0.15))
    assert plan_sweep(run.sweep, quick).stops.tolist() != plan_resume(copy, bench=quick).stops.tolist()
    assert tanklab.resume_run(copy.path, bench=quick).status == "complete"
    assert level(copy, 5) == pytest.approx(level(run, 5), rel=0.1)
    with pytest.raises(InputError, match=r"has changed .*\(vary\)"):
        plan_resume(copy, sweep=run.sweep.replace(vary={"waveform.amplitude": [2]}))


@pytest.mark.slow
def test_the_values_reach_the_estimates_and_the_report(run, tmp_path, cli):
    results = tanklab.locate(run, method="ranging", heatmaps=1, workers=1)
    assert results.summary["max_error"] < 1e-3
    assert [estimate.values for estimate in results.estimates] == [shot.values for shot in run.shots()]
    assert "420 kHz" in str(results)
    page = tanklab.write_report(run.path, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "280 kHz, 420 kHz" in page and "&lt;b&gt;S/N 7" in page
    assert "<td>waveform.amplitude = 6 V, waveform.frequency = 420 kHz</td>" in page
    assert "waveform.amplitude: 2 V, 6 V" in cli("info", run.path, "--quick").stdout
    assert json.loads(cli("info", run.path, "--quick", "--json").stdout)["metadata"]["cable"] == 2


def test_calibration_takes_one_combination_with_its_own_waveform_and_band(tmp_path, monkeypatch):
    plan = plan_sweep(sweep(vary={"waveform.frequency": [280e3, 420e3]}), bench())
    played = [(each.waveform, each.band) for each in plan.combinations]
    run = create_run(tmp_path / "run", steps=plan.steps, scene=plan.scene, sweep=plan.sweep, played=played)
    with RunWriter(run.path) as writer:
        for step in plan.steps:
            records = np.full((2, 32), step.values["waveform.frequency"])
            facts = {"sample_rate": 2e6, "t0": 0, "channels": (1, 2), "clipped": (False, False), "time": ""}
            writer.add(Capture(index=step.index, records=records, **facts))

    def fit(samples, rate, scene, stops, *, transmitted, **_):
        raise LookupError(set(samples.ravel()), scene.band, len(transmitted.samples))

    monkeypatch.setattr("tanklab.calibration.fit_scene", fit)
    for shots, number in ((None, 0), ([1, 3, 5], 1)):
        with pytest.raises(LookupError) as given:
            tanklab.calibrate(run, shots=shots)
        waveform, band = played[number]
        assert given.value.args == ({[280e3, 420e3][number]}, band, len(waveform.samples))


def test_the_values_reach_the_dataset_and_the_exports(run, tmp_path, cli):
    frequencies = [280e3, 420e3] * 4
    for name, kind in (("run.nc", "netcdf"), ("run.mat", "matlab"), ("csv", "csv")):
        tanklab.export_run(run.path, tmp_path / name, format=kind)
    for data in (run.to_xarray(), xarray.load_dataset(tmp_path / "run.nc")):
        assert data.coords["waveform_frequency"].values.tolist() == frequencies
        assert data.waveform_frequency.units == "Hz" and "S/N 7" in data.metadata
        peaks = np.nanmax(np.abs(data.transmitted.values[data.transmitted_row]), axis=1)
        np.testing.assert_allclose(2 * peaks, data.waveform_amplitude)
    assert loadmat(tmp_path / "run.mat")["waveform_frequency"].ravel().tolist() == frequencies
    rows = list(csv.DictReader((tmp_path / "csv" / "positions.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["waveform_frequency (Hz)"]) for row in rows] == frequencies
    assert (tmp_path / "csv" / rows[3]["transmitted"]).is_file()
    assert cli("import", tmp_path / "csv", "--out", tmp_path / "back").exit_code == 0
