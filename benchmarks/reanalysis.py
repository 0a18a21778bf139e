"""Reanalysing 5,000 stored shots against 500: time and peak memory of the whole `tanklab locate` command.

It searches a 60 mm square and draws no heatmaps: the cheaper the rest is, the more any cost that grows
faster than the run would show. Both sizes get the same number of workers.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from tanklab import load_bench, load_sweep, plan_sweep
from tanklab.config.starter import TEMPLATES
from tanklab.parallel.local import core_count
from tanklab.sim import Tank
from tanklab.store import Capture, RunWriter, create_run, layout

FEW, MANY = 500, 5000
PLACES = 10
DEADLINE = 3600.0


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    own_bytes: int  # the command's process, which alone sees every shot
    all_bytes: int  # with its workers


def write_run(path: Path, shots: int) -> Path:
    """Repeats at ten places, each with noise of its own."""
    sweep = load_sweep(TEMPLATES / "sweep.toml").replace(
        path={"kind": "line", "start": [0.105, 0.185, 0.06], "stop": [0.145, 0.215, 0.06], "count": PLACES},
        repeats=shots // PLACES,
        capture={"keep_raw": False},
        analysis={"search": {"x": [0.095, 0.155], "y": [0.17, 0.23], "z": 0.06}},
    )
    plan = plan_sweep(sweep, load_bench(TEMPLATES / "bench.toml"))
    run = create_run(path, steps=plan.steps, scene=plan.scene, sweep=plan.sweep, bench=plan.bench)
    sources = {step.source for step in run.steps}
    clean = {source: Tank().record(source, run.scene.receivers, snr_db=None) for source in sources}
    noise = np.random.default_rng(0)
    with RunWriter(path) as writer:
        writer.begin()
        for step in run.steps:
            records = noise.normal(clean[step.source], 0.056 * clean[step.source].std())  # 25 dB
            capture = Capture(
                index=step.index,
                records=records.astype(np.float32),
                sample_rate=1e6,
                t0=0.0,
                channels=(1, 2, 3, 4),
                clipped=(False,) * 4,
                time=layout.now(),
            )
            writer.add(capture)
        writer.finish("complete")
    return path


def measure(run: Path, *options: str, command: str = "locate") -> Cost:
    own = everything = 0
    cpu: dict[int, float] = {}
    start = time.perf_counter()
    with (run.parent / "output.txt").open("w+") as output:
        words = [sys.executable, "-m", "tanklab", command, str(run), *options]
        process = psutil.Popen(words, stdout=output, stderr=subprocess.STDOUT)
        while process.poll() is None:
            if time.perf_counter() - start > DEADLINE:
                process.kill()
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                cpu |= {item.pid: sum(item.cpu_times()[:2]) for item in family}
                sizes = [item.memory_info().rss for item in family]
                own, everything = max(own, sizes[0]), max(everything, sum(sizes))
            time.sleep(0.1)
        if process.returncode:
            raise RuntimeError(f"tanklab {command} failed:\n{Path(output.name).read_text(errors='replace')}")
    return Cost(time.perf_counter() - start, sum(cpu.values()), own, everything)


def located(run: Path) -> int:
    journals = run.glob("results/*/shots-*.jsonl")
    return sum(
        bool(json.loads(line)["estimates"]) for file in journals for line in file.read_bytes().splitlines()
    )


def compare(title: str, few: Cost, many: Cost) -> bool:
    print(title)
    rows = [
        ("time", few.seconds, many.seconds, "s", 11),
        ("CPU time", few.cpu_seconds, many.cpu_seconds, "s", 11),
        ("peak memory, main process", few.own_bytes / 1e6, many.own_bytes / 1e6, "MB", 1.1),
        ("peak memory, with workers", few.all_bytes / 1e6, many.all_bytes / 1e6, "MB", 1.1),
    ]
    for label, small, large, unit, target in rows:
        verdict = f"{large / small:.2f}x (target: at most {target:g}x){'  MISSED' * (large > target * small)}"
        print(f"  {label}: {small:.1f} {unit} for {FEW}, {large:.1f} {unit} for {MANY}: {verdict}")
    return all(large <= target * small for _, small, large, _, target in rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--workers", default=str(core_count()))
    chosen = parser.parse_args()
    options = ("--method", chosen.method, "--workers", chosen.workers, "--heatmaps", "0")
    with tempfile.TemporaryDirectory() as folder:
        measure(write_run(Path(folder, "warm-up"), PLACES), *options)  # compiles
        runs = [write_run(Path(folder, str(shots)), shots) for shots in (FEW, MANY)]
        first = [measure(run, *options) for run in runs]
        again = [measure(run, *options) for run in runs]
        if (counts := [located(run) for run in runs]) != [FEW, MANY]:
            raise RuntimeError(f"Each shot should have been located once, but the results hold {counts}.")
    met = compare(f"tanklab locate RUN {' '.join(options)}", *first)
    print(f"The same again, with nothing left to do: {again[0].seconds:.1f} s and {again[1].seconds:.1f} s")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
