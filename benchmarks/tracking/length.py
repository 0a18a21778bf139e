"""Time and peak memory of the whole `tanklab track` command, on a recording and on one ten times as long.

python -m benchmarks.tracking.length [--seconds 2] [--workers 1]

A source circles behind the cylinder and calls ten times a second. Four channels are sampled at 1 MHz.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.accuracy_shots import scene_of
from benchmarks.reanalysis import measure
from benchmarks.targets import verdict
from benchmarks.tracking.paths import DEPTH, RATE, pulses, write_recording
from tanklab import save_scene
from tanklab.sim import Cylinder, Tank

CALLS_A_SECOND, CALLS_A_TURN = 10, 30


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=2, help="of the shorter recording")
    parser.add_argument("--workers", default="1")
    options = parser.parse_args()
    tank, turn = Tank(cylinder=Cylinder()), np.linspace(0, 2 * np.pi, CALLS_A_TURN, endpoint=False)
    calls = pulses(
        tank,
        np.column_stack([0.125 + 0.02 * np.cos(turn), 0.23 + 0.02 * np.sin(turn), DEPTH + 0 * turn]),
        1e-3,
    )
    costs = []
    with tempfile.TemporaryDirectory() as name:
        save_scene(scene_of(tank), scene := Path(name, "scene.toml"))
        for seconds in (1, options.seconds, 10 * options.seconds):  # the first compiles and prepares
            (folder := Path(name, str(len(costs)))).mkdir()
            count, file = seconds * CALLS_A_SECOND, folder / "recording.wav"
            sounds = [calls[number % CALLS_A_TURN] for number in range(count)]
            gaps = [RATE // CALLS_A_SECOND - calls.shape[-1]] * count
            write_recording(file, sounds, gaps, calls.std() / 3, np.random.default_rng(seconds))
            flags = ("--scene", str(scene), "--out", str(folder), "--workers", options.workers)
            costs.append(cost := measure(file, *flags, command="track"))
            summary = json.loads(next(folder.glob("*/tracks.json")).read_text())["summary"]
            print(
                f"{seconds} s, {file.stat().st_size / 1e6:.0f} MB, {count} calls: {summary}; "
                f"{cost.seconds:.1f} s, {cost.cpu_seconds:.1f} s of processor, {cost.all_bytes / 1e6:.0f} MB",
                flush=True,
            )
            if summary["events"] != count:
                raise RuntimeError("Each call should have been found once.")
    _, short, long = costs
    met = [
        verdict("times the processor time", long.cpu_seconds / short.cpu_seconds, most=11),
        verdict("times the peak memory", long.all_bytes / short.all_bytes, most=1.1),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
