"""Each kind of study, from its file to its numbers and figures."""

import csv
import json

import numpy as np
import pytest
from matplotlib.image import imread

from tanklab import InputError, run_study
from tanklab.config.toml_files import read_toml, toml_text
from tanklab.figures.canvas import png_bytes
from tanklab.studies.catalogue import study_file
from tanklab.studies.definition import parse_study
from tanklab.studies.tank_trials import _simulated
from tests.studies.small import SCENE, SOURCE, small_study


def by_method(results, case=None):
    return {row["method"]: row for row in results.rows if case in (None, row["case"])}


def drawn(paths):
    assert all(imread(path).std() > 0.05 for path in paths)
    return [path.name for path in paths]


def test_ml_fills_the_ellipsoid_and_sbl_does_not(tmp_path):
    study = small_study({"spectrum": "flat", "redraw": False, "snr_db": 30}, methods=["sbl", "ml"], trials=60)
    results = run_study(study, tmp_path, workers=1)
    sbl, ml = results.rows
    assert 0.85 <= ml["inside_ellipsoid"] <= 1 and sbl["inside_ellipsoid"] < 0.3
    assert ml["rms_miss"] == pytest.approx(ml["bound"], rel=0.25)
    assert drawn(results.figures) == ["ellipse.png", "ellipsoid.png"]
    with (tmp_path / "trials.csv").open(encoding="utf-8-sig") as file:
        found = [[float(row[key]) for key in "xyz"] for row in csv.DictReader(file) if row["method"] == "ml"]
    assert np.sqrt(np.mean(np.sum((np.array(found) - SOURCE) ** 2, axis=1))) == pytest.approx(ml["rms_miss"])


def test_curves_from_the_command_line(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cases = [{"name": "=SUM(1) $\\x$", "vary": "epsilon", "values": [0, 1]}]
    study = small_study(kind="curves", methods=["mfp3", "mfp3-perfect", "mfp3-imperfect"], cases=cases)
    (tmp_path / "mine.toml").write_text(toml_text(study))
    printed = json.loads(cli("study", "mine.toml", "--json").stdout)
    miss = {(row["method"], row["value"]): row["rms_miss"] for row in printed["rows"]}
    assert (
        max(miss["mfp3", 0], miss["mfp3-perfect", 1]) < 0.5 < min(miss["mfp3", 1], miss["mfp3-imperfect", 0])
    )
    assert drawn([tmp_path / name for name in printed["figures"]]) == ["curves.png"]
    assert json.loads((tmp_path / "study-mine/summary.json").read_text())["rows"] == printed["rows"]
    assert "'=SUM" in (tmp_path / "study-mine/summary.csv").read_text(encoding="utf-8-sig")


def test_a_slice_peaks_at_the_source_and_is_remade_if_lost(tmp_path, monkeypatch):
    study = small_study(kind="slices", methods=["mfp3-perfect"], trials=2)
    assert drawn(run_study(study, tmp_path).figures) == ["slices.png"]
    (tmp_path / "maps/setting1-trial1.npz").write_bytes(b"torn")
    monkeypatch.setattr("tanklab.studies.saving._figures", lambda findings: ())
    assert run_study(tmp_path).reused == 1
    with np.load(tmp_path / "maps/setting1-trial1.npz") as maps:
        cell = np.unravel_index(maps["mfp3-perfect"].argmax(), maps["mfp3-perfect"].shape)
        peak = [maps[f"mfp3-perfect.{axis}"][index] for axis, index in zip("xyz", cell, strict=True)]
    np.testing.assert_allclose(peak, SOURCE, atol=0.5)


@pytest.mark.slow
def test_two_sources_are_found_unless_they_cancel(tmp_path):
    study = read_toml(study_file("sources"))
    study["cases"] = [
        case for case in study["cases"] if case["name"] in ("Two apart, 400 bins", "The pair that cancels")
    ]
    results = run_study(study | {"methods": ["ml"]}, tmp_path, trials=2)
    apart, cancelled = results.rows
    assert (apart["within_tolerance"], cancelled["within_tolerance"]) == (1, 0)
    assert drawn(results.figures) == ["sources-ml.png"]


def test_a_layout_without_a_bound_is_said_to_be_so(tmp_path):
    scene = SCENE | {"receivers": [[0, 0, 10], [0, 0, 40]]}
    results = run_study(small_study(scene=scene), tmp_path, trials=1)
    assert "not identifiable" in str(results) and results.to_dict()["rows"][0]["bound"] is None
    assert drawn(results.figures) == ["ellipse.png"]


def small_tank():
    study = read_toml(study_file("tank")) | {"methods": ["sbl-raw", "mfp3"], "trials": 1}
    study["sweep"]["mode"] = "channels"
    return study


def test_the_tank_goes_through_the_simulated_bench(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(
        "tanklab.figures.canvas.png_bytes", lambda figure: figures.append(figure) or png_bytes(figure)
    )
    results = run_study(small_tank(), tmp_path, workers=1)
    clear, blocked = by_method(results, "open"), by_method(results, "cylinder")
    assert clear["mfp3"]["rms_miss"] < 0.01
    assert clear["sbl-raw"]["rms_miss"] != blocked["sbl-raw"]["rms_miss"]
    assert drawn(results.figures) == ["misses.png", "source-1.png"]
    (low, high), other = (axes.get_xlim() for axes in figures[0].axes)
    assert (low, high) == other
    assert all(low < 1000 * row["max_miss"] < high for row in results.rows)


def test_ranging_is_marked_as_not_blind_in_every_output(tmp_path, monkeypatch):
    monkeypatch.setattr("tanklab.studies.saving._figures", lambda findings: ())
    results = run_study(small_tank() | {"methods": ["sbl", "ranging"]}, tmp_path, workers=1)
    assert "ranging (not blind)" in str(results) and "sbl (" not in str(results)
    assert {(row["method"], row["blind"]) for row in results.rows} == {("sbl", True), ("ranging", False)}
    for name in ("summary.csv", "trials.csv"):
        with (tmp_path / name).open(encoding="utf-8-sig") as file:
            marks = {(row["method"], row["blind"]) for row in csv.DictReader(file)}
        assert marks == {("sbl", "True"), ("ranging", "False")}


def test_a_real_bench_file_is_simulated_all_the_same():
    study = small_tank()
    study["bench"] |= {role: {"address": "unused"} for role in ("generator", "scope", "stage")}
    study["bench"] |= {"simulated": False, "simulation": {"server": "127.0.0.1:1"}}
    bench = _simulated(parse_study(study, None), 0)
    assert bench.simulated and bench.simulation.server is None


def test_sources_out_of_reach_are_refused_before_the_first_trial(tmp_path):
    with pytest.raises(InputError, match="with the source scattered to"):
        run_study(small_tank() | {"scatter": "200 mm", "trials": 20}, tmp_path / "out")
    assert not (tmp_path / "out").exists()
