import json
import runpy
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tanklab import load_results, open_run
from tanklab.acquisition.bench.simulation import serve_simulation
from tanklab.config.toml_files import toml_text
from tests.benches import bench, line, sweep

ROOT = Path(__file__).resolve().parents[2]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT to one process")


def run_arguments(folder, the_sweep, the_bench):
    (folder / "sweep.toml").write_text(toml_text(the_sweep.to_dict()))
    (folder / "bench.toml").write_text(toml_text(the_bench.to_dict()))
    return ["run", folder / "sweep.toml", "--bench", folder / "bench.toml", "--out", folder / "run"]


def as_real(addresses):
    """A bench file that knows nothing of simulation, pointed at emulators."""
    return bench(
        simulated=False, **{role: {"address": addresses[role]} for role in ("generator", "scope", "stage")}
    )


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def start():
    children = []

    def launch(arguments):
        command = [sys.executable, "-m", "tanklab", *map(str, arguments), "--yes"]
        children.append(subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True))
        return children[-1]

    yield launch
    for child in children:
        child.kill()
        child.communicate()


@pytest.mark.slow
def test_the_demo_finds_its_sources_and_locate_agrees(cli, tmp_path, fitted_once):
    demo = json.loads(cli("demo", "--out", tmp_path / "run", "--json").stdout)["estimates"]
    assert len(demo) >= 6
    assert np.median([np.linalg.norm(np.subtract(e["position"], e["truth"])) for e in demo]) < 0.5e-3
    assert all(e["reliable"] for e in demo) and (tmp_path / "run/calibration/calibrated.toml").is_file()
    assert len(list((tmp_path / "run").rglob("*.png"))) >= len(demo)
    assert [(len(t.codes), t.dt) for t in open_run(tmp_path / "run").raw(0)] == [(1_000_000, 5e-10)] * 4
    again = json.loads(cli("locate", tmp_path / "run", "--redo", "--heatmaps", 0, "--json").stdout)[
        "estimates"
    ]
    assert [e["position"] for e in again] == [e["position"] for e in demo]
    assert cli("demo", "--out", tmp_path / "run").exit_code == 2


def test_prompts_are_answered_at_the_terminal(cli, tmp_path):
    arguments = run_arguments(tmp_path, sweep(mode="passes", path=line(2)), bench())
    assert cli(*arguments, input="y\n\ny\nn\n").exit_code == 1
    assert open_run(tmp_path / "run").stored() == [0, 1]
    result = cli("resume", tmp_path / "run", "--yes", "--json")
    assert (result.exit_code, json.loads(result.stdout)["captures"]) == (0, 4)
    assert cli("resume", tmp_path / "run").exit_code == 0


def test_yes_moves_nothing_on_a_real_bench(cli, tmp_path):
    with serve_simulation(bench()) as (emulators, _):
        place = emulators.tool_position
        result = cli(*run_arguments(tmp_path, sweep(), as_real(emulators.addresses)), "--yes", input="")
        assert (result.exit_code, emulators.tool_position, emulators.shots) == (2, place, [])
    assert "park position" in result.stderr
    assert not (tmp_path / "run").exists()


def test_an_unreachable_instrument_is_named_and_traced(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with serve_simulation(bench()) as (emulators, _), socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        scope = f"TCPIP::127.0.0.1,{deaf.getsockname()[1]}::inst0::INSTR"
        arguments = run_arguments(tmp_path, sweep(), as_real(emulators.addresses | {"scope": scope}))
        result = cli(*arguments, "--json", "--trace")
    assert result.exit_code == 1
    assert scope in json.loads(result.stdout)["error"]
    assert "*IDN?" in next(tmp_path.glob("tanklab-trace-*.log")).read_text()


@posix_only
@pytest.mark.slow
def test_ctrl_c_ends_cleanly_and_a_kill_reads_as_interrupted(cli, tmp_path, start):
    with serve_simulation(bench(simulation={"time_scale": 0.05})) as (emulators, server):
        attached = bench(simulation={"server": server})
        child = start(run_arguments(tmp_path, sweep(path=line(40), capture={"range": 0.4}), attached))
        wait_for(lambda: len(emulators.shots) >= 3)
        run = open_run(tmp_path / "run")
        assert run.status == "running"
        child.send_signal(signal.SIGINT)
        assert child.wait(60) == 1
        assert "Traceback" not in child.stderr.read()
        assert (run.status, len(run.stored()), emulators.output_on) == (
            "interrupted",
            len(emulators.shots),
            False,
        )
        assert emulators.tool_position == pytest.approx(attached.park, abs=2e-5)

        before = len(run.stored())
        child = start(["resume", run.path])
        wait_for(lambda: len(run.stored()) > before)
        child.kill()
        child.wait(60)
        assert run.status == "interrupted"
        assert cli("resume", run.path, "--yes").exit_code == 0
        assert (run.stored(), emulators.collisions) == (list(range(40)), [])


@posix_only
def test_a_second_ctrl_c_stops_the_carriage(tmp_path, start):
    with serve_simulation(bench(simulation={"time_scale": 0.05})) as (emulators, server):
        crawling = bench(simulation={"server": server}, stage={"speed": 1e-4})
        child = start(run_arguments(tmp_path, sweep(), crawling))
        wait_for(lambda: emulators.tool_position[2] > 5e-4)
        child.send_signal(signal.SIGINT)
        assert any("Ctrl-C again" in text for text in child.stderr)
        child.send_signal(signal.SIGINT)
        assert child.wait(60) == 1
        emulators.wait_until_idle()
        assert 0 < emulators.tool_position[2] < 0.05
        assert (emulators.output_on, emulators.z_powered) == (False, True)
    assert open_run(tmp_path / "run").status == "interrupted"


@pytest.mark.slow
def test_the_python_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", str(tmp_path / "run")])
    runpy.run_path(str(ROOT / "examples" / "sweep_in_python.py"), run_name="__main__")
    assert "complete, 5 of 5" in capsys.readouterr().out
    [results] = load_results(open_run(tmp_path / "run"))
    assert results.summary["median_error"] < 5e-3
