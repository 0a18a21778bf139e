"""Measured replicas in a plastic tank with rods that the scene omits; or the memory of a large scan.

python -m benchmarks.measured [--seed 1000] [--side 30] [--sources 20]
python -m benchmarks.measured --memory [--stops 10000] [--volume]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
import psutil
from scipy.signal import chirp

from benchmarks.accuracy_shots import RECEIVERS, scene_of
from benchmarks.plate_tanks import CARRIAGE_ERROR, Lab, random_lab
from tanklab.analysis import LocateSettings, Locator, Scan
from tanklab.sim import Rod, Tank
from tanklab.store import Capture, RunWriter, Steps, create_run, layout

STEP = 1.5e-3
CORNER = np.array([0.1, 0.2, 0.06])
RODS = (((0.006, 0.16), 0.005), ((0.2, 0.13), 0.006), ((0.06, 0.11), 0.006))  # the first is a rib
CHIRP = chirp(np.arange(100) / 1e6, 2e5, 100e-6, 4e5)


def stops_of(shape: tuple[int, int, int], corner: np.ndarray = CORNER) -> np.ndarray:
    return corner + STEP * np.array(list(product(*map(range, shape))))


def row(name: str, locator: Locator, shots: list[tuple[np.ndarray, np.ndarray]]) -> None:
    found = [locator.locate(records, 1e6).estimates[0] for _, records in shots]
    misses = 1e3 * np.linalg.norm([e.position - at for e, (at, _) in zip(found, shots, strict=True)], axis=1)
    trusted = np.array([each.reliable for each in found])
    drifts = [(e.drift.temperature, 1e3 * (e.drift.level or 0)) for e in found if e.reliable and e.drift]
    drift = "{:+.2f} degC, {:+.2f} mm".format(*np.median(drifts, axis=0)) if drifts else ""
    print(
        f"{name:<32} median {np.median(misses):5.2f} mm, {trusted.sum():2} of {len(found)} reliable, the "
        f"worst of those {misses[trusted].max(initial=0):.2f} mm  {drift}",
        flush=True,
    )


def accuracy(lab: Lab, side: int, count: int) -> None:
    tank = lab.tank.replace(rods=tuple(Rod(center=tuple(at * lab.scale[:2]), radius=r) for at, r in RODS))
    stops, random = stops_of((side, side, 1), CORNER * lab.scale), lab.random
    low, high = stops[0], stops[-1]
    scene = lab.scene.replace(walls=None, search=np.column_stack([low, high]))
    locator = Locator(scene, replicas=Scan.of(((at, lab.record(tank, at), 1e6) for at in stops), scene))
    print(f"{lab.name}; {len(stops)} stops", flush=True)

    def inside() -> np.ndarray:
        margin = np.array([5e-3, 5e-3, 0])
        return random.uniform(low + margin, high - margin)

    def outside(least: float, most: float) -> np.ndarray:
        position, axis, gap = inside(), random.integers(2), random.uniform(least, most)
        position[axis] = low[axis] - gap if random.random() < 0.5 else high[axis] + gap
        return position

    def shots(
        degrees: float = 1.0,
        drop: float = 0.0,
        cylinder: bool = False,
        waveform: np.ndarray | None = None,
        place: Callable[[], np.ndarray] = inside,
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        speed, hidden = tank.sound_speed + 3 * degrees, lab.later(cylinder).cylinder
        later = tank.replace(sound_speed=speed, level_drop=drop, cylinder=hidden)
        places = [place() for _ in range(count)]
        reached = places + random.normal(0, CARRIAGE_ERROR / np.sqrt(3), (count, 3))
        start = 0.0 if waveform is None else -40e-6
        heard = [later.record(at, lab.receivers, waveform, start=start, seed=random) for at in reached]
        return list(zip(places, heard, strict=True))

    row("1 degC", locator, warm := shots())
    row("1 degC, cylinder", locator, shots(cylinder=True))
    row("1 degC, a chirp sent later", locator, shots(waveform=CHIRP))
    row("3 degC", locator, shots(3.0))
    for drop in (0.5, 1.0, 1.5, 2.0):
        row(f"1 degC, {drop} mm", locator, shots(drop=drop / 1e3))
    row("1 degC, 0.5 mm, cylinder", locator, shots(drop=0.5e-3, cylinder=True))
    row("0.5-5 mm outside", locator, shots(place=lambda: outside(0.5e-3, 5e-3)))
    row("5-50 mm outside", locator, shots(place=lambda: outside(5e-3, 50e-3)))
    row(
        "2-15 mm deeper",
        locator,
        shots(place=lambda: inside() + np.array([0, 0, random.uniform(2e-3, 15e-3)])),
    )
    row(
        "1 degC, tank by ruler", Locator(lab.scene.replace(search=scene.search), LocateSettings("tank")), warm
    )


def write_run(folder: Path, tank: Tank, sources: np.ndarray) -> None:
    shots = np.arange(len(sources))
    steps = Steps(("default",), shots, 0 * shots, sources, np.tile(np.arange(4), (len(shots), 1)), sources)
    scene = scene_of(tank, search=[[0.01, 0.24], [0.1, 0.31], [0.02, 0.13]]).replace(walls=None)
    with RunWriter(create_run(folder, steps=steps, scene=scene).path) as writer:
        writer.begin()
        for index, source in enumerate(sources):
            records = tank.record(source, RECEIVERS, seed=index).astype(np.float32)
            details = {"sample_rate": 1e6, "t0": 0.0, "channels": (1, 2, 3, 4), "clipped": (False,) * 4}
            writer.add(Capture(index=index, records=records, time=layout.now(), **details))
        writer.finish("complete")


def memory(count: int, volume: bool) -> None:
    """Of `tanklab locate` as a whole. The source outside makes it prepare all that a poor fit tries."""
    side = int(np.ceil(count ** (1 / 3 if volume else 1 / 2)))
    stops = stops_of((side, side, side if volume else 1), np.array([0.05, 0.15, 0.06]))
    inner = stops[0] + np.outer([0.31, 0.52, 0.73], stops[-1] - stops[0])
    with tempfile.TemporaryDirectory() as scratch:
        scan, run = Path(scratch, "scan"), Path(scratch, "run")
        write_run(scan, Tank(), stops)
        write_run(run, Tank(sound_speed=1488.0, level_drop=0.5e-3), np.vstack([inner, [0.22, 0.12, 0.06]]))
        command = [sys.executable, "-m", "tanklab", "locate", run, "--replicas", scan, "--workers", "1"]
        process, peak, seconds = psutil.Popen(command, stderr=subprocess.STDOUT), 0, 0.0
        while process.poll() is None:
            peak, seconds = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
            time.sleep(0.02)
    print(f"{len(stops)} stops: {peak / 1e9:.2f} GB at the peak, {seconds:.0f} s of processor time")


def main() -> None:
    os.environ["TANKLAB_CACHE_MB"] = "0"  # preparing counts, and these scans are of no later use
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1000, help="thresholds were chosen below 1000")
    parser.add_argument("--side", type=int, default=30, help="stops along each side of the scan")
    parser.add_argument("--sources", type=int, default=20, help="for each row")
    parser.add_argument("--memory", action="store_true")
    parser.add_argument("--stops", type=int, default=10_000)
    parser.add_argument("--volume", action="store_true")
    options = parser.parse_args()
    if options.memory:
        memory(options.stops, options.volume)
    else:
        accuracy(random_lab(options.seed), options.side, options.sources)


if __name__ == "__main__":
    main()
