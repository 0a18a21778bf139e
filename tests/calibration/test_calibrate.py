import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import tanklab
from tanklab import InputError, load_scene, save_scene
from tanklab.acquisition.planning.plan import make_plan
from tanklab.calibration import calibrate, scene_path
from tanklab.config.starter import TEMPLATES
from tanklab.exchange.importing.api import import_run
from tanklab.store import Capture, RunWriter, create_run, layout
from tests.benches import bench, points, sweep
from tests.calibration.tanks import PLACED, SCENE, SIZES, STATED, STOPS, TANK, errors, records

PATH = {"path": points(*STOPS.tolist()), "capture": {"duration": 330e-6}}
PNG = b"\x89PNG"


def stored_run(folder, change=lambda step, capture: capture, **changes):
    """A run straight from the tank's acoustics. Its fixed transducers are really at PLACED."""
    plan = make_plan(sweep(**{"receivers": STATED.tolist()} | PATH | changes), bench())
    parts = {"steps": plan.steps, "scene": plan.scene, "sweep": plan.sweep, "bench": plan.bench}
    run = create_run(folder, **parts, transmitted=plan.waveform)
    with RunWriter(folder) as writer:
        writer.begin()
        for step in run.steps:
            fixed = PLACED[[0] if plan.sweep.mode == "aperture" else list(step.receivers)]
            volts = TANK.record(step.position, fixed, *plan.waveform[:2], duration=330e-6, seed=step.index)
            facts = {"sample_rate": 1e6, "t0": 0.0, "channels": plan.sweep.channels, "time": layout.now()}
            capture = Capture(index=step.index, records=volts, clipped=(False,) * len(fixed), **facts)
            writer.add(change(step, capture))
        writer.finish("complete")
    return run


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return stored_run(tmp_path_factory.mktemp("calibration") / "run")


def test_the_supplied_sweep_is_safe_on_the_supplied_bench_and_leaves_the_plane():
    plan = tanklab.plan_sweep(TEMPLATES / "calibration.toml", TEMPLATES / "bench.toml")
    assert plan.sweep.receivers == tanklab.load_sweep(TEMPLATES / "sweep.toml").receivers
    assert np.ptp(plan.points, axis=0).min() > 0.05


@pytest.mark.slow
def test_calibrating_on_the_simulated_bench_cures_unseen_sources(cli, tmp_path):
    receivers = [*STATED.tolist(), [0.11, 0.04, 0.06]]
    wrong = bench(simulation={"receiver_error": 3e-3, "tank": SIZES, "time_scale": 1e-4})
    tanklab.run_sweep(sweep(receivers=receivers, **PATH), wrong, tmp_path / "known")
    search = {"x": [0.08, 0.16], "y": [0.18, 0.26], "z": 0.06}
    path = points([0.1, 0.2, 0.06], [0.143, 0.241, 0.06])
    unseen = tanklab.run_sweep(
        sweep(receivers=receivers, path=path, analysis={"search": search}), wrong, tmp_path / "unseen"
    )

    done = cli("calibrate", tmp_path / "known", "--json")
    reply = json.loads(done.stdout)
    assert done.exit_code == 0 and reply["ok"] and reply["simulated"] and reply["undetermined"] == []
    assert all(item["sigma"] > 0 for item in reply["parameters"])
    assert (tmp_path / "known" / "calibrated-arrivals.png").read_bytes().startswith(PNG)
    assert load_scene(reply["scene"]).search is None

    options = {"method": "tank", "save": False, "heatmaps": 0, "workers": 1}
    before = tanklab.locate(unseen, **options).estimates
    after = tanklab.locate(unseen, scene=reply["scene"], **options).estimates
    assert [found.reliable for found in before] == [False, False]
    assert [found.reliable and found.error < 0.3e-3 for found in after] == [True, True]


@pytest.mark.slow
def test_a_scene_file_is_replaced_only_on_request(cli, run, tmp_path, undrawn):
    mine = tmp_path / "scene.toml"
    mine.write_text("mine")
    refused = cli("calibrate", run.path, "--out", mine)
    assert refused.exit_code == 2 and "--overwrite" in refused.stderr and mine.read_text() == "mine"

    done = cli("calibrate", run.path, "--out", mine, "--overwrite", "--temperature", "23 degC")
    assert done.exit_code == 0 and "Residual:" in done.stdout
    assert done.stdout.splitlines()[1].split()[:2] == ["sound_speed", "1491.226"]  # Marczak, at 23 degC
    assert load_scene(mine).sound_speed == pytest.approx(1495, abs=0.2)
    assert "# walls.x.high" in mine.read_text()


def test_the_default_name_is_an_unused_one(run):
    (run.path / "calibrated.toml").write_text("mine")
    assert scene_path(run, None, overwrite=False).name == "calibrated-2.toml"
    assert scene_path(run, None, overwrite=True).name == "calibrated.toml"


@pytest.mark.slow
def test_swapped_channels_fail_with_a_picture_and_no_scene(cli, run, tmp_path, fitted_once, request):
    save_scene(SCENE.replace(receivers=STATED[::-1]), tmp_path / "swapped.toml")
    options = ("--scene", tmp_path / "swapped.toml", "--out", tmp_path / "new.toml", "--shots", "0-7")
    done = cli("calibrate", run.path, *options, "--json")
    reply = json.loads(done.stdout)
    assert done.exit_code == 1 and "order of the channels" in reply["error"]
    assert reply["scene"] is None and not (tmp_path / "new.toml").exists()
    assert (tmp_path / "new-failed.png").read_bytes().startswith(PNG)
    assert reply["parameters"][0]["name"] == "sound_speed" and "stops" not in reply["error"]

    request.getfixturevalue("undrawn")
    kept = cli("calibrate", run.path, *options, "--save-failed")
    assert kept.exit_code == 1 and "walls.x.high" in kept.stdout
    assert "# Calibration failed" in (tmp_path / "new.toml").read_text()
    assert load_scene(tmp_path / "new.toml").walls is not None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--temperature", "295"], "0 to 95 degrees"),
        (["--temperature", "warm"], "temperature"),
        (["--condition", "dry"], "no condition 'dry'"),
        (["--shots", "0,1"], "too few"),
        (["--out", "{run}/scene.toml", "--overwrite"], "record of how it was taken"),
        (["--out", "{run}/absent/scene.toml"], "does not exist"),
        (["--out", "{run}"], "names the scene file"),
    ],
)
def test_bad_options_are_refused(cli, run, options, message):
    done = cli("calibrate", run.path, *(option.format(run=run.path) for option in options))
    assert done.exit_code == 2 and message in done.stderr


def test_passes_use_the_empty_tank_and_only_sound_records(tmp_path):
    def spoil(step, capture):
        if step.condition == "cylinder":
            return replace(capture, records=capture.records[:, ::-1])
        return replace(capture, clipped=(step.index == 30,))

    run = stored_run(tmp_path / "run", spoil, mode="passes", conditions=["cylinder", "open"])
    layout.capture_path(run.path, 25).write_bytes(b"lost")
    layout.capture_path(run.path, 40).unlink()
    reports = []
    result = calibrate(run.path, progress=lambda *report: reports.append(report))
    assert result.records == 21 and errors(result)[0].max() < 30e-6
    assert all(text in result.summary() for text in ("condition 'open'", "1 clipped", "1 damaged"))
    assert {label for label, done, total in reports if done == total} == {label for label, *_ in reports}


def test_an_aperture_run_gives_the_tank_and_the_source(tmp_path):
    run = stored_run(tmp_path / "run", mode="aperture", receivers=[], source=STATED[0].tolist(), repeats=2)
    result = calibrate(run)
    assert [result[f"source.{axis}"].value for axis in "xyz"] == pytest.approx(PLACED[0], abs=50e-6)
    assert result.scene.water() == pytest.approx(TANK.limits, abs=50e-6)
    assert result.scene.receivers == pytest.approx(STOPS, abs=50e-6) and result.records == 12


def test_a_wrong_depth_zero_comes_with_the_origin_that_cures_it(tmp_path):
    def deeper(step, capture):
        return replace(capture, records=records(stops=[np.add(step.position, [0, 0, 2e-3])])[0])

    run = stored_run(tmp_path / "run", deeper)
    cured = run.bench.stage.replace(origin_mm=(55, 20, float(calibrate(run).notes[-1].split()[-1][:-1])))
    carriage = [
        stage.origin_mm[2] + stage.directions[2] * z for stage, z in ((run.bench.stage, 60), (cured, 62))
    ]
    assert carriage[0] == pytest.approx(carriage[1], abs=0.03)


def test_a_run_that_is_all_clipped_is_refused(tmp_path):
    run = stored_run(tmp_path / "run", lambda step, capture: replace(capture, clipped=(True, True)))
    with pytest.raises(InputError, match="is clipped"):
        calibrate(run)


@pytest.mark.slow
def test_normalized_files_give_all_but_the_delay(tmp_path):
    rows = ["file,x,y,z"]
    for number, (shot, stop) in enumerate(zip(records(), STOPS, strict=True)):
        volts = shot * 0.4 / np.abs(shot).max() * (1 + number % 2)
        soundfile.write(tmp_path / f"{number}.wav", volts.T, 1_000_000)
        rows.append(",".join(map(str, [f"{number}.wav", *stop])))
    with pytest.raises(InputError, match="--positions"):
        calibrate(import_run(tmp_path, tmp_path / "unknown", scene=SCENE).run)
    (tmp_path / "positions.csv").write_text("\n".join(rows))
    result = calibrate(import_run(tmp_path, tmp_path / "run", scene=SCENE).run)
    assert result.undetermined == ["delay"] and not result.simulated
    assert result.misfit < 0.01 and errors(result)[0].max() < 50e-6


def test_a_tank_from_another_simulator(shared, tmp_path):
    folder = shared / "reference" / "tank-rigid"
    truth = list(json.loads((folder / "truth.json").read_text()).items())[:10]
    rows = [",".join(map(str, [name, *position])) for name, position in truth]
    (tmp_path / "positions.csv").write_text("\n".join(["file,x,y,z", *rows]))
    scene = load_scene(folder / "scene.toml")
    two = {"scene": scene.replace(receivers=scene.receivers[[0, 3]]), "channels": "1,4"}
    run = import_run(folder, tmp_path / "run", positions=tmp_path / "positions.csv", **two).run
    start = run.scene.replace(sound_speed=1475, depth=0.153, walls=[[0, 0.247], [0, 0.323]])
    result = calibrate(run, scene=start)
    assert result.scene.water() == pytest.approx(run.scene.water(), abs=0.4e-3)
    assert result.scene.sound_speed == pytest.approx(1485, abs=1)
