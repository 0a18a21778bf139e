"""Real `dask scheduler` and `dask worker` processes on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from tanklab import InputError, TanklabError, locate
from tanklab.parallel import dask as cluster
from tanklab.parallel.local import run_tasks
from tests.locating import tasks
from tests.locating.runs import positions, whole_run

pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        sys.platform == "win32" and "WINEPREFIX" in os.environ,
        reason="Dask waits for Windows' coarse clock to repeat a reading, which Wine's never does",
    ),
]

ROOT = Path(__file__).resolve().parents[2]
GUARD = Path(__file__).with_name("network_guard")
CLIENT = """
import sys
from contextlib import suppress
from tanklab.parallel.local import run_tasks

with suppress(RuntimeError):  # only the event, with no socket: it shows that the guard is awake
    sys.audit("socket.connect", None, ("control", 0))
for placement in ({"scheduler": sys.argv[1]}, {"workers": 2}):
    assert list(run_tasks(abs, [-1, -2], **placement)) == [1, 2]
"""


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.blocked = folder, folder / "blocked.txt"
        paths = os.pathsep.join([str(GUARD), str(ROOT)])
        self.environment = os.environ | {"PYTHONPATH": paths, "BLOCKED_ADDRESSES": str(self.blocked)}

    def __enter__(self):
        file = self.folder / "scheduler.json"
        dashboard = ("--dashboard-address", "127.0.0.1:0")
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", file, *dashboard)
        deadline = time.monotonic() + 90
        while True:
            try:
                self.address = json.loads(file.read_text())["address"]
                return self
            except (OSError, ValueError):
                if time.monotonic() > deadline:
                    self.close()
                    raise
                time.sleep(0.05)

    def start(self, *arguments):
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"],
            cwd=self.folder,
            env=self.environment,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self.callback(process.wait, 30)
        self.callback(process.kill)
        return process

    def add_worker(self):
        dashboard = ("--dashboard-address", "127.0.0.1:0")
        return self.start("worker", self.address, "--nthreads", "2", "--no-nanny", *dashboard)


@pytest.fixture(scope="module")
def staffed(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as running:
        running.add_worker()
        yield running


@pytest.fixture(autouse=True)
def patient_and_local(monkeypatch):
    monkeypatch.setattr("distributed.utils._get_ip", lambda *args, **options: pytest.fail("a route look-up"))
    monkeypatch.setattr(cluster, "WORKER_DEADLINE", 120)  # a loaded machine starts workers slowly


def test_a_cluster_that_cannot_see_the_run_gives_the_same_numbers(staffed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = whole_run("run", 3)  # a relative path, which means nothing to the workers
    remote = locate(run, scheduler=staffed.address, heatmaps=1)
    np.testing.assert_array_equal(positions(remote), positions(locate(run, save=False, workers=1)))
    assert remote.heatmaps[0].read_bytes().startswith(b"\x89PNG")


def test_no_process_looks_up_a_route_or_reaches_an_address_that_was_not_given(staffed):
    command = [sys.executable, "-c", CLIENT, staffed.address]
    subprocess.run(command, env=staffed.environment, cwd=staffed.folder, check=True, timeout=200)
    assert staffed.blocked.read_text().split() == ["control"]


def test_a_killed_worker_loses_nothing(staffed, tmp_path):
    staffed.add_worker()
    work = [(number, tmp_path / "died") for number in range(30)]
    assert list(run_tasks(tasks.die_once, work, scheduler=staffed.address)) == [n**2 for n in range(30)]
    assert (tmp_path / "died").exists()


def test_a_task_gets_one_core(staffed):
    assert list(run_tasks(tasks.thread_counts, [0], scheduler=staffed.address)) == [{1}]


def test_a_task_s_error_reaches_the_caller(staffed):
    with pytest.raises(TypeError, match="unsupported operand"):
        list(run_tasks(tasks.square, [1, "two"], scheduler=staffed.address))


def test_workers_of_another_version_are_refused(staffed, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "99")
    with pytest.raises(TanklabError, match="Install tanklab 99"):
        list(run_tasks(tasks.square, [1], scheduler=staffed.address))


def test_a_scheduler_without_workers_and_a_lost_one_meet_deadlines(tmp_path, monkeypatch):
    def doomed():
        yield 1
        empty.scheduler.kill()

    with Cluster(tmp_path) as empty:
        with monkeypatch.context() as hurried, pytest.raises(TanklabError, match="no workers"):
            hurried.setattr(cluster, "WORKER_DEADLINE", 0.1)
            list(run_tasks(tasks.square, [1], scheduler=empty.address))
        monkeypatch.setattr(cluster, "CONNECT_DEADLINE", 3)
        with pytest.raises(TanklabError, match="was lost"):
            list(run_tasks(tasks.square, doomed(), total=1, scheduler=empty.address))


@pytest.mark.parametrize("listening", [False, True])
def test_a_port_without_a_scheduler_meets_a_deadline(monkeypatch, listening):
    monkeypatch.setattr(cluster, "CONNECT_DEADLINE", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        with pytest.raises(TanklabError, match="No Dask scheduler answered"):
            list(run_tasks(tasks.square, [1], scheduler=f"127.0.0.1:{silent.getsockname()[1]}"))


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://127.0.0.1:port", "post://127.0.0.1:1"])
def test_a_malformed_address_is_bad_input(address):
    with pytest.raises(InputError, match="not a scheduler's address"):
        list(run_tasks(tasks.square, [1], scheduler=address))


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[dask\]"):
        list(run_tasks(tasks.square, [1], scheduler="127.0.0.1:1"))
