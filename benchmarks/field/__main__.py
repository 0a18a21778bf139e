"""Time and memory of a field of 50,000 stops against one of 5,000: all that `tanklab field --json` does.

Each field has a new process, whose memory this one watches. To build the runs quickly, stops that lie
within the same millimetre of range are hard links to one capture's file. Every stop's file is still read.
"""

import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import redirect_stdout
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import psutil

from tanklab import Run, Sweep, measure_field
from tanklab.analysis import Scene
from tanklab.cli.output import print_json
from tanklab.field.files import point_dicts
from tanklab.sim import Tank
from tanklab.store import Capture, Steps, Transmitted, create_run, layout
from tanklab.store.capture import read_capture, write_capture

SMALL, LARGE, WARM_UP = (100, 50), (250, 200), (6, 4)  # stops in x and in y
MAX_TIME, MAX_MEMORY = 11.0, 1.2
TANK, SOURCE = Tank(), np.array([0.125, 0.25, 0.075])


def originals(positions: np.ndarray) -> np.ndarray:
    """For each stop, the first that is as far from the source, to a millimetre."""
    ranges = np.round(1e3 * np.linalg.norm(positions - SOURCE, axis=1))
    _, firsts, places = np.unique(ranges, return_index=True, return_inverse=True)
    return firsts[places]


class LinkedRun(Run):
    """A linked file carries the number of its original."""

    @cached_property
    def _originals(self) -> np.ndarray:
        return originals(self.steps.position)

    def capture(self, index: int) -> Capture:
        stored = read_capture(self._stored_path(index), self.manifest["id"], int(self._originals[index]))
        return replace(stored, index=index)


def build(path: Path, shape: tuple[int, int]) -> Path:
    step = 0.1 / max(shape)
    x, y = ([low, low + step * (count - 1)] for low, count in zip((0.075, 0.12), shape, strict=True))
    plane = {"kind": "plane", "x": x, "y": y, "z": 0.075, "step": step}
    sweep = Sweep(mode="aperture", source=SOURCE, path=plane)
    positions, sent = sweep.path.positions(), Transmitted(*sweep.waveform.render(), 0.0)
    zeros, rows = np.zeros(len(positions), np.int64), np.arange(len(positions))[:, None]
    steps = Steps(("default",), zeros, zeros, np.tile(SOURCE, (len(positions), 1)), rows, positions)
    scene = Scene(positions, TANK.sound_speed, TANK.depth, walls=[TANK.x, TANK.y])
    run = create_run(path, steps=steps, scene=scene, sweep=sweep, transmitted=sent)
    for index, original in enumerate(originals(positions).tolist()):
        if original != index:
            os.link(layout.capture_path(path, original), layout.capture_path(path, index))
            continue
        records = TANK.record(SOURCE, positions[index], *sent[:2], duration=2e-4, seed=index)
        facts = {"sample_rate": 1e6, "t0": 0.0, "channels": (1,), "clipped": (False,), "time": layout.now()}
        capture = Capture(index=index, records=records.astype(np.float32), **facts)
        write_capture(layout.capture_path(path, index), run.manifest["id"], capture, [])
    return path


def work(path: Path) -> tuple[float, int, int]:
    """CPU seconds, the points that were heard, and the bytes of the result's columns."""
    start = time.process_time()
    field = measure_field(LinkedRun(path), sensitivity="25 uV/Pa")
    field.save()
    with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere):
        print_json(field.to_dict(points=False) | {"points": point_dicts(field)})
    size = sum(column.nbytes for column in field.columns.values())
    return time.process_time() - start, int(np.sum(~field["weak"])), size


def cost(path: Path, warm_up: Path, stops: int) -> np.ndarray:
    """CPU seconds, and the peak bytes of the process beyond the result."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        child, peaks = psutil.Process(pool.submit(os.getpid).result(600)), []
        for folder in (warm_up, path):
            job, deadline, peak = pool.submit(work, folder), time.monotonic() + 3600, 0
            while not wait([job], 0.02).done and time.monotonic() < deadline:
                peak = max(peak, child.memory_info().rss)
            seconds, heard, size = job.result(0)
            peaks.append(peak - size)
    if heard != stops:
        raise RuntimeError(f"The pulse was found at {heard} of {stops} stops.")
    print(
        f"{stops:6} stops: {seconds:6.1f} s, result {size / 1e6:4.1f} MB, {peaks[1] / 1e6:4.0f} MB beyond it "
        f"({(peaks[1] - peaks[0]) / 1e6:.0f} MB more than for {np.prod(WARM_UP)} stops)",
        flush=True,
    )
    return np.array([seconds, peaks[1]])


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        warm_up = build(Path(folder, "warm-up"), WARM_UP)
        small, large = (
            cost(build(Path(folder, name), shape), warm_up, shape[0] * shape[1])
            for name, shape in (("small", SMALL), ("large", LARGE))
        )
    seconds, memory = large / small
    print(f"Time: {seconds:.1f} times (at most {MAX_TIME:g}). Memory: {memory:.2f} (at most {MAX_MEMORY:g}).")
    return int(seconds > MAX_TIME or memory > MAX_MEMORY)


if __name__ == "__main__":
    sys.exit(main())
