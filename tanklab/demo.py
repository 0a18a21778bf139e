"""The demonstration: the starter bench, and sources that lie on no search grid."""

import itertools
from pathlib import Path

import numpy as np

from tanklab.config.bench import Bench, load_bench
from tanklab.config.starter import TEMPLATES
from tanklab.config.sweep import Sweep, load_sweep

_SCATTER = 0.012  # metres, either way from the nodes of a coarse serpentine


def demo_experiment() -> tuple[Sweep, Bench]:
    nodes = [(x, 0.19, 0.06) for x in (0.05, 0.10, 0.15, 0.20)]
    nodes += [(x, 0.265, z) for x, _, z in reversed(nodes)]
    scatter = np.random.default_rng(0).uniform(-_SCATTER, _SCATTER, (len(nodes), 3)) * [1, 1, 0]
    path = {"kind": "points", "points": (nodes + scatter).round(5)}
    sweep = load_sweep(TEMPLATES / "sweep.toml").replace(name="Demo", path=path)
    return sweep, load_bench(TEMPLATES / "bench.toml")


def unused_folder() -> Path:
    names = itertools.chain(["demo-run"], (f"demo-run-{number}" for number in itertools.count(2)))
    return next(Path(name) for name in names if not Path(name).exists())
