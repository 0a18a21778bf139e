import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray
from PIL import Image

from tanklab import InputError, Sweep, measure_field, open_run, plan_sweep, run_sweep
from tanklab.config.waveforms import GaussianPulse
from tanklab.sim import Piston
from tanklab.store import Transmitted
from tests import benches
from tests.field.scans import SOURCE, TANK, ahead, heard, imported

RADIUS, WAVELENGTH = 0.0125, TANK.sound_speed / 280e3
PISTON = TANK.replace(piston=Piston(radius=RADIUS))
SENT = Transmitted(*GaussianPulse().render(), 0.0)
RANGES = np.linspace(0.04, 0.18, 8)


def piston_scan(path, positions):
    records = heard(positions, PISTON, waveform=SENT.samples, waveform_rate=SENT.sample_rate, duration=1.2e-4)
    return measure_field(imported(path, positions, records, source=SOURCE, sent=SENT), frequency="280 kHz")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """On the emulated bench, with an amplifier and a calibration whose file is then lost."""
    folder = tmp_path_factory.mktemp("swept")
    frequencies = np.linspace(20e3, 500e3, 49)
    table = TANK.volts_per_pascal(frequencies)
    rows = np.column_stack([frequencies, table.real, table.imag])
    np.savetxt(folder / "table.txt", rows, delimiter=",", header="Hz,real (V/Pa),imag (V/Pa)")
    bench = benches.bench(
        amplifier={"preamplifier": {"slot": 1, "gain": 10}},
        sensitivity=[{"file": folder / "table.txt"}],
        stage={"park": [0.125, 0.12, 0]},
    )
    sweep = Sweep(
        mode="aperture",
        source=SOURCE,
        path=benches.points(*ahead(0.04, 0.08, 0.15)),
        capture={"duration": 3e-4, "keep_raw": False},
        vary={"waveform.amplitude": [4, 8], "waveform.frequency": [250e3, 310e3]},
    )
    run_sweep(sweep, bench, folder / "run")
    (folder / "table.txt").unlink()
    return folder / "run"


def test_the_bench_gives_true_pascals_that_fall_as_one_over_distance(swept):
    field = measure_field(swept)
    table = field.to_dataframe()
    ranges = np.linalg.norm(field["position"] - SOURCE, axis=1)
    source = np.abs(TANK.volts_per_pascal(table.waveform_frequency, 0)) / TANK.receiver_sensitivity
    source /= np.hypot(1, table.waveform_frequency / 1e6)  # the preamplifier's roll-off stays in the level
    assert field.unit == "Pa" and len(field.maps) == 4 and not field.warnings
    assert field["level"] == pytest.approx(200 * source * table.waveform_amplitude / 2 / ranges, rel=0.025)
    for each in field.maps:
        products = (field["peak_to_peak"] * ranges)[each.points]
        assert products == pytest.approx(products.mean(), rel=0.05)
    assert field["arrival"] - ranges / TANK.sound_speed == pytest.approx(1.5e-6, abs=1e-6)
    drives = [curve.to_dict() for curve in field.curves if curve.key == "waveform.amplitude"]
    assert len(drives) == 2 and all(curve["departure"] < 0.03 for curve in drives)
    found = field.impulse_response(0)
    assert float(found.envelope.idxmax()) == pytest.approx(field["arrival"][0], abs=1e-6)
    response = float(found.response.interp(frequency=field["frequency"][0]))
    assert response * table.waveform_amplitude[0] / 2 == pytest.approx(field["level"][0], rel=0.01)


def test_a_shots_levels_are_those_of_the_field(swept):
    field = measure_field(swept)
    shot = field.meter.run.shots()[0]
    levels = field.meter.shot_levels(field.meter.run.load_shot(shot))
    assert levels == pytest.approx(field["peak_to_peak"][list(shot.captures)])


def test_a_later_calibration_replaces_the_stored_one(swept, tmp_path):
    volts = measure_field(swept, volts=True)
    assert volts.unit == "V"
    assert volts["peak_to_peak"][0] == pytest.approx(np.ptp(volts.record(0).samples[:100]) / 10, rel=0.2)
    assert measure_field(swept, sensitivity="-220 dB")["rms"] == pytest.approx(1e5 * volts["rms"])
    (tmp_path / "part.csv").write_text("kHz,dB\n20,-220\n290,-220")
    partly = measure_field(swept, sensitivity=tmp_path / "part.csv")
    assert partly["uncalibrated"].tolist() == (volts["frequency"] > 290e3).tolist()
    assert np.isnan(partly["rms"][partly["uncalibrated"]]).all()
    assert "extrapolated" in " ".join(partly.warnings)
    (tmp_path / "low.csv").write_text("kHz,dB\n5,-220\n180,-220")
    with pytest.raises(InputError, match="covers 5 kHz to 180 kHz"):
        measure_field(swept, sensitivity=tmp_path / "low.csv")


def test_the_command_writes_the_numbers_that_it_prints(swept, cli, tmp_path):
    (tmp_path / "mine.png").write_text("kept")
    earlier = {"run_id": "", "findings": [], "warnings": [], "files": ["plane.png"]}
    (tmp_path / "field.json").write_text(json.dumps(earlier))
    (tmp_path / "plane.png").write_text("stale")
    result = cli("field", swept, "--json", "--out", tmp_path)
    points = json.loads(result.stdout)["points"]
    assert points == measure_field(swept).points and len(points) == 12
    assert points[0]["unit"] == "Pa" and points[0]["position"] == pytest.approx(ahead(0.04)[0])
    levels = [point["peak_to_peak"] for point in points]
    assert xarray.load_dataset(tmp_path / "field.nc").peak_to_peak.values.tolist() == levels
    rows = csv.DictReader((tmp_path / "field.csv").read_text("utf-8-sig").splitlines())
    assert [float(row["peak_to_peak (Pa)"]) for row in rows] == levels
    pictures = {path.stem for path in tmp_path.glob("*.png")}
    assert pictures == {"line", "response", "linearity", "pulse", "impulse", "mine"}


@pytest.mark.parametrize(
    "options",
    [
        ["--quantity", "loudness"],
        ["--frequency", "5MHz"],
        ["--gate", "60", "90"],
        ["--sensitivity", "missing.txt"],
        ["--sensitivity", "3=1e-6"],
        ["--gain", "0"],
        ["--format", "jpg"],
        ["--maps", "9"],
        ["--point", "99"],
        ["--animate"],
    ],
)
def test_bad_options_are_refused_before_anything_is_written(swept, cli, options):
    assert cli("field", swept, *options).exit_code == 2
    assert not (swept / "field").exists()


def test_a_pistons_beam_width_is_the_textbooks(tmp_path):
    angles = np.radians(np.arange(-105, -74, 2.5))
    field = piston_scan(
        tmp_path, SOURCE + 0.12 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    )
    facts = field.maps[0].to_dict()
    for drop, root in ((3, 1.614), (6, 2.212)):  # where 2 J1(x) / x has fallen that far
        width = 2 * np.arcsin(root * WAVELENGTH / (2 * np.pi * RADIUS))
        assert facts[f"width_{drop}db"]["angle"] == pytest.approx(width, rel=0.05)
    assert facts["peak"]["angle"] == pytest.approx(-np.pi / 2, abs=0.01)
    assert field.plot().axes[0].name == "polar"


def test_a_pistons_maxima_on_its_axis_are_the_textbooks(tmp_path):
    field = piston_scan(tmp_path, ahead(*np.geomspace(0.003, 0.06, 24)))
    halves = np.array([1, 3]) * WAVELENGTH / 2
    places = SOURCE[1] - np.array(field.maps[0].to_dict()["maxima"])
    assert places == pytest.approx((RADIUS**2 - halves**2) / (2 * halves), rel=0.05)


@pytest.mark.parametrize(
    ("source", "t0", "warning"),
    [
        (None, 0, "position is not known"),
        (SOURCE, 0, None),
        (SOURCE, 1e-4, "later than the positions say"),
        ([0.125, 0.02, 0.075], 0, "without the geometry"),
    ],
)
def test_an_imported_scan_needs_no_waveform_and_survives_a_wrong_geometry(tmp_path, source, t0, warning):
    times = np.arange(200) - 8.0
    crosstalk = 0.4 * np.exp(-0.5 * (times / 2) ** 2) * np.sin(2 * np.pi * 0.28 * times) * (t0 == 0)
    run = imported(tmp_path, ahead(*RANGES), heard(ahead(*RANGES)) + crosstalk, source=source, t0=t0)
    field = measure_field(run)
    for name in ("peak_to_peak", "level"):
        assert field[name] * RANGES == pytest.approx(np.mean(field[name] * RANGES), rel=0.03)
    assert field.moved == "receiver" and field["position"] == pytest.approx(ahead(*RANGES))
    assert [warning in text for text in field.warnings] == ([True] if warning else [])
    with pytest.raises(InputError, match="--transmitted"):
        field.impulse_response()


def test_a_pulse_that_triggered_the_scope_is_not_taken_for_crosstalk(tmp_path):
    records = [heard(ahead(r), start=r / TANK.sound_speed - 3e-5)[0] for r in RANGES]
    field = measure_field(imported(tmp_path, ahead(*RANGES), records, t0=-3.8e-5))
    assert field["peak_to_peak"] * RANGES == pytest.approx(field["peak_to_peak"][0] * RANGES[0], rel=0.03)


@pytest.mark.filterwarnings("ignore:mode. the scope triggers")
def test_a_source_that_triggers_the_scope_with_its_sound_is_mapped(tmp_path):
    scope = {"trigger_channel": 1, "trigger_level": 0.01}
    bench = benches.bench(generator={"driver": "none"}, scope=scope, stage={"park": [0.125, 0.12, 0]})
    capture, ranges = {"start": -5e-5, "duration": 2e-4, "keep_raw": False}, np.array([0.05, 0.12])
    sweep = Sweep(mode="aperture", source=SOURCE, path=benches.points(*ahead(*ranges)), capture=capture)
    near, far = measure_field(run_sweep(sweep, bench, tmp_path / "run"))["peak_to_peak"] * ranges
    assert far == pytest.approx(near, rel=0.05)


def test_the_guides_files_give_plans(tmp_path):
    guide = (Path(__file__).parents[2] / "docs" / "guide" / "beam-plot.md").read_text(encoding="utf-8")
    for name, text in zip(
        ("bench", "plane", "arc"), re.findall(r"```toml\n(.*?)```", guide, re.S), strict=True
    ):
        (tmp_path / name).write_text(text)
    plans = [plan_sweep(tmp_path / name, tmp_path / "bench") for name in ("plane", "arc")]
    assert [(len(plan.points), plan.warnings) for plan in plans] == [(425, ()), (41, ())]


def test_lost_captures_are_told_of_and_the_rest_is_measured(tmp_path):
    imported(tmp_path, ahead(*RANGES), heard(ahead(*RANGES)), source=SOURCE)
    (tmp_path / "captures" / "000000.h5").write_bytes(b"torn")
    (tmp_path / "captures" / "000003.h5").unlink()
    field = measure_field(open_run(tmp_path))
    assert field["capture"].tolist() == [1, 2, 4, 5, 6, 7]
    assert "1 of the run's 8" in field.warnings[0] and "000000.h5 is damaged" in field.warnings[1]


@pytest.mark.slow
def test_the_wave_crosses_a_plane_at_the_speed_of_sound(tmp_path):
    offsets = [(x, -0.05 - y, 0) for x in (-0.002, 0, 0.002) for y in np.arange(8) * 0.002]
    positions = SOURCE + np.array(offsets)
    field = measure_field(imported(tmp_path, positions, heard(positions), source=SOURCE, name="=$\\bad$"))
    field.save(animate=True, formats="pdf")
    wave = xarray.load_dataarray(tmp_path / "field" / "wave.nc").isel(x=1)
    middles = (wave**2 * wave.time).sum("time") / (wave**2).sum("time")
    assert 1 / np.polyfit(wave.y, middles, 1)[0] == pytest.approx(-TANK.sound_speed, rel=0.02)
    with Image.open(tmp_path / "field" / "wave.gif") as gif:
        assert gif.n_frames == len(wave.time)
    assert (tmp_path / "field" / "plane.pdf").read_bytes().startswith(b"%PDF")
    assert ",'=$\\bad$," in (tmp_path / "field" / "field.csv").read_text("utf-8-sig")
