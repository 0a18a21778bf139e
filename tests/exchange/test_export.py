import csv
import json
import shutil
from datetime import datetime

import numpy as np
import pytest
import soundfile
import xarray
from scipy.io import loadmat

from tanklab import InputError, TanklabError, describe, export_run, import_run, locate, open_run
from tanklab.exchange.exporting.spreadsheet import as_text, from_text
from tanklab.store import Run, layout
from tests.locating.runs import empty_run, take

FORMATS = {"netcdf": "out.nc", "matlab": "out.mat", "csv": "out", "wav": "out"}


def records(run):
    return np.array([run.load_shot(shot).records for shot in run.shots()])


def truths(run):
    return [shot.truth for shot in run.shots()]


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.fixture
def copy(run, tmp_path):
    return open_run(shutil.copytree(run.path, tmp_path / "copy"))


def test_the_dataset_has_units_and_reads_only_what_is_used(run, monkeypatch):
    wanted, read, capture = records(run), [], Run.capture
    monkeypatch.setattr(Run, "capture", lambda self, index: read.append(index) or capture(self, index))
    data = open_run(run.path).to_xarray()
    assert "records" in repr(data) and not read
    part = data.records.sel(shot=2, receiver=[4, 1], time=slice(99.5e-6, 120.5e-6))
    np.testing.assert_array_equal(part, wanted[2, [3, 0], 100:121])
    assert read == [2]
    units = [data[name].units for name in ("records", "time", "source_position", "sample_rate")]
    assert units == ["V", "s", "m", "Hz"]
    np.testing.assert_array_equal(data.records, wanted)
    np.testing.assert_array_equal(data.source_position, truths(run))


def test_netcdf(run, tmp_path):
    export_run(run, tmp_path / "a.nc")
    with xarray.open_dataset(tmp_path / "a.nc") as data:
        np.testing.assert_array_equal(data.records, records(run))
        np.testing.assert_array_equal(data.source_position, truths(run))
        np.testing.assert_array_equal(data.receiver_position, run.scene.receivers)
        np.testing.assert_allclose(data.time, np.arange(data.sizes["time"]) * 1e-6)
        np.testing.assert_array_equal(data.transmitted, run.transmitted.samples)
        taken = np.datetime64(datetime.fromisoformat(run.capture(1).time).replace(tzinfo=None))
        assert abs(data.recorded_at.values[1, 0] - taken) < np.timedelta64(1, "ms")
        assert (data.records.units, data.time.units, data.receiver_position.units) == ("V", "s", "m")
        assert (data.attrs["name"], data.attrs["notes"]) == (run.sweep.name, run.sweep.notes)


def test_matlab(run, tmp_path):
    export_run(run, tmp_path / "a.mat")
    data = loadmat(tmp_path / "a.mat", simplify_cells=True)
    np.testing.assert_array_equal(data["records"].T, records(run))
    np.testing.assert_array_equal(data["source_position"], truths(run))
    np.testing.assert_allclose(data["time"], np.arange(len(data["records"])) * 1e-6)
    assert [data["units"][name] for name in ("records", "time", "source_position")] == ["V", "s", "m"]
    assert (data["about"]["name"], data["about"]["notes"]) == (run.sweep.name, run.sweep.notes)
    channels = describe(tmp_path / "a.mat", variable="records(:,:,2)")["channels"]
    assert [channel["max"] for channel in channels] == records(run)[1].max(axis=1).tolist()
    assert (channels[0]["dt"], channels[0]["t0"]) == pytest.approx((1e-6, 0))


def test_other_programs_read_the_folders(run, tmp_path):
    export_run(run, tmp_path / "c", format="csv")
    export_run(run, tmp_path / "w", format="wav")
    columns = np.loadtxt(tmp_path / "c" / "shot-000001.csv", np.float32, delimiter=",", skiprows=1).T
    samples, rate = soundfile.read(tmp_path / "w" / "shot-000001.wav")
    np.testing.assert_array_equal([columns[1:], samples.T], [records(run)[1]] * 2)
    assert (rate, columns[0, 1]) == pytest.approx((1e6, 1e-6))


@pytest.mark.parametrize("kind", ["csv", "wav"])
def test_a_folder_comes_back_as_the_same_run(run, tmp_path, kind):
    export_run(run, tmp_path / "out", format=kind)
    made = import_run(tmp_path / "out", tmp_path / "back")
    back, old, new = made.run, run.capture(2), made.run.capture(2)
    np.testing.assert_array_equal(records(back).astype(np.float32), records(run))
    np.testing.assert_allclose(back.transmitted.samples, run.transmitted.samples)
    assert (truths(back), made.warnings, back.status) == (truths(run), [], "complete")
    assert (new.sample_rate, new.t0, new.unit, new.time) == (old.sample_rate, old.t0, old.unit, old.time)
    for key in ("name", "notes", "scene", "conditions"):
        assert back.manifest[key] == run.manifest[key]


@pytest.mark.parametrize("kind", ["csv", "wav"])
def test_passes_with_a_capture_missing_come_back(tmp_path, kind):
    run = empty_run(tmp_path / "run", 2, mode="passes", conditions=["+bare", "007"])
    take(run, range(run.planned - 1))
    assert "1 of 16 captures" in export_run(run, tmp_path / "out", format=kind).warnings[0]
    back = import_run(tmp_path / "out", tmp_path / "back").run
    for old, new in zip(run.shots(), back.shots(), strict=True):
        assert (new.truth, new.condition) == (old.truth, old.condition)
        before, after = run.load_shot(old), back.load_shot(new)
        assert after.receivers == before.receivers
        np.testing.assert_array_equal(after.records.astype(np.float32), before.records)
    assert {row[2] for row in table(tmp_path / "out" / "positions.csv")[1:]} == {"'+bare", "'007"}


def test_names_and_notes_stay_text_in_a_spreadsheet(run, tmp_path):
    export_run(run, tmp_path / "out", format="csv")
    about = dict(table(tmp_path / "out" / "about.csv"))
    assert (about["name"], about["notes"]) == (f"'{run.sweep.name}", f"'{run.sweep.notes}")


@pytest.mark.parametrize("text", ["=1+1", " +x", "-x", "@x", "\tx", "'x", "1e3", "3/4", "12:30", "\uff1d1"])
def test_what_a_spreadsheet_would_interpret_is_marked(text):
    assert as_text(text) == f"'{text}"
    assert from_text(as_text(text)) == text


def test_estimates_go_with_the_records(copy, tmp_path):
    wanted = locate(copy, method="gcc-phat", heatmaps=0, workers=1).estimates
    positions = [estimate.position for estimate in wanted]
    for kind in ("netcdf", "matlab", "csv"):
        export_run(copy, tmp_path / FORMATS[kind], format=kind)
    with xarray.open_dataset(tmp_path / "out.nc") as data:
        np.testing.assert_array_equal(data.estimated_position[0], positions)
        np.testing.assert_array_equal(data.sigma[0], [estimate.sigma for estimate in wanted])
        assert data.method.values.tolist() == ["gcc-phat"] and data.blind.item() == 1
    np.testing.assert_array_equal(loadmat(tmp_path / "out.mat")["estimated_position"][0], positions)
    rows = table(tmp_path / "out" / "estimates.csv")[1:]
    np.testing.assert_array_equal(np.array([row[5:8] for row in rows], float), positions)
    assert describe(copy.path)["results"][0]["method"] == "gcc-phat"


def test_ranging_is_marked_as_not_blind(cli, copy, tmp_path):
    locate(copy, method="ranging", shots=[0], heatmaps=0, workers=1)
    export_run(copy, tmp_path / "a.mat")
    export_run(copy, tmp_path / "out", format="csv")
    assert loadmat(tmp_path / "a.mat")["blind"].item() == 0
    assert [row[13] for row in table(tmp_path / "out" / "estimates.csv")] == ["blind", "False"]
    assert "(not blind)" in cli("info", copy.path).stdout


def test_a_damaged_capture_is_named_and_the_rest_survive(run, copy, tmp_path):
    layout.capture_path(copy.path, 0).write_bytes(b"lost")
    assert "000000.h5" in export_run(copy, tmp_path / "a.nc").warnings[0]
    with pytest.warns(UserWarning, match="000000.h5"):
        lazy = copy.to_xarray().records.values
    with xarray.open_dataset(tmp_path / "a.nc") as data:
        for found in (lazy, data.records.values):
            assert np.isnan(found[0]).all()
            np.testing.assert_array_equal(found[1:], records(run)[1:])
    assert [item["capture"] for item in describe(copy.path)["damaged"]] == [0]


@pytest.mark.parametrize("kind", FORMATS)
def test_nothing_is_overwritten(run, tmp_path, kind):
    out = tmp_path / FORMATS[kind]
    precious = out if out.suffix else out / "mine.txt"
    precious.parent.mkdir(exist_ok=True)
    precious.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        export_run(run, out, format=kind)
    assert precious.read_text() == "mine"


@pytest.mark.parametrize("kind", FORMATS)
def test_a_failed_export_leaves_nothing(run, tmp_path, kind):
    def disk_fills(*_):
        raise OSError(28, "No space left on device")

    with pytest.raises(TanklabError, match="No space"):
        export_run(run, tmp_path / FORMATS[kind], format=kind, progress=disk_fills)
    assert not list(tmp_path.iterdir())


def test_the_commands(cli, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert json.loads(cli("export", run.path, "--format", "wav", "--json").stdout)["path"] == "run-wav"
    assert json.loads(cli("import", "run-wav", "--out", "back", "--json").stdout)["known_positions"] == 3
    layout.capture_path(tmp_path / "back", 1).unlink()
    found = json.loads(cli("info", "back", "--json").stdout)
    assert (found["status"], found["captures"], found["planned"]) == ("interrupted", 2, 3)
    assert "3 of 3" in cli("info", run.path).stdout
    for wrong in (["--format", "xlsx"], [], ["--format", "csv", "--out", "a.nc"]):
        result = cli("export", run.path, *wrong)
        assert (result.exit_code, "--format" in result.stderr) == (2, True)
    assert cli("export", empty_run(tmp_path / "empty").path, "--out", "a.nc").exit_code == 2
