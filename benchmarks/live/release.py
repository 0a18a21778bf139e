"""Release 7a01554, taken from the history and timed in a process of its own."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

COMMIT = "7a01554"
_DEADLINE = 600.0

# It knows no plates, so it gets its best case: the ideal tank, of the same size, with an exact scene.
_PROGRAM = """
import sys, time
import tanklab
from benchmarks.accuracy_shots import bench_shots, scene_of
from tanklab.analysis.locator import Locator
from tanklab.analysis.locator_settings import LocateSettings
from tanklab.sim import Tank

assert tanklab.__file__.startswith(sys.argv[1]), tanklab.__file__
scene = scene_of(Tank())
locator = Locator(scene, LocateSettings("tank"))
for seed, line in enumerate(sys.stdin):
    shots = list(bench_shots(Tank(), scene, int(line), seed))
    start = time.process_time()
    found = [locator.locate(shot.records, shot.rate).estimates[0] for shot in shots]
    seconds = time.process_time() - start
    assert all(each.reliable for each in found)
    print(seconds, flush=True)
"""


@contextmanager
def release() -> Iterator[Callable[[int], float]]:
    """A number of fresh shots -> the processor seconds that the release takes for them, on one thread."""
    archive = subprocess.run(
        ["git", "archive", COMMIT], cwd=Path(__file__).parents[2], capture_output=True, timeout=_DEADLINE
    )
    if archive.returncode:
        raise SystemExit(f"This needs a clone whose history has {COMMIT}: {archive.stderr.decode().strip()}")
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(1) as reader:
        folder = str(Path(scratch).resolve())
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        one_thread = dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        with subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, folder],
            cwd=folder,
            env=os.environ | one_thread | {"PYTHONPATH": folder},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as child:

            def seconds_for(shots: int) -> float:
                assert child.stdin and child.stdout
                print(shots, file=child.stdin, flush=True)
                if not (answer := reader.submit(child.stdout.readline).result(_DEADLINE)):
                    raise SystemExit(f"Release {COMMIT} stopped; its error is above.")
                return float(answer)

            try:
                yield seconds_for
            finally:
                child.kill()
