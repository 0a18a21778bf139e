"""Several sources in one shot: how often both of two are found, and how often a lone one gains a companion.

python -m benchmarks.sources pairs lone [--pairs 40]                       the reference sets
python -m benchmarks.sources tanks plastic rays [--first 1000] [--shots 20]   our own simulations
"""

import argparse
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import permutations, product
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy_shots import (
    RECEIVERS,
    SHARED,
    Shot,
    bench_shots,
    calibrated,
    mismeasured,
    random_shot,
    reference_shots,
    scene_of,
    surveyed_shots,
)
from benchmarks.measured import CORNER, stops_of
from benchmarks.plate_tanks import random_lab
from benchmarks.targets import verdict
from tanklab.analysis import Estimate, LocateSettings, Locator, Scan, Scene
from tanklab.sim import Tank

NEAR = 3e-3  # metres
Pairs = list[tuple[Shot, Shot]]


def added(strong: Shot, weak: Shot, level: float, delay: float = 0.0) -> np.ndarray:
    """The records' sum, with the weak one at ``level`` dB of the other's energy and ``delay`` s later."""
    scale = 10 ** (level / 20) * np.linalg.norm(strong.records) / np.linalg.norm(weak.records)
    shift, count = round(abs(delay) * strong.rate), strong.records.shape[1]
    first, second = strong.records, scale * weak.records
    early, late = (first, second) if delay >= 0 else (second, first)
    return early + np.pad(late, ((0, 0), (shift, 0)))[:, :count]


def locators(method: str, sources: Any, **inputs: Any) -> Callable[[Scene], Locator]:
    """Shots in a row that share a scene share its preparation."""
    return lru_cache(1)(lambda scene: Locator(scene, LocateSettings(method, sources=sources), **inputs))


def misses_of(found: list[Estimate], truths: list[np.ndarray]) -> np.ndarray:
    """(estimates, sources) metres."""
    return np.linalg.norm(np.array([each.position for each in found])[:, None] - truths, axis=-1)


def pairs_row(
    name: str, pairs: Pairs, level: float, delay: float = 0.0, method: str = "auto", **inputs: Any
) -> float:
    """The share with both found by ``sources=2``. Where "auto" finds both, that gives the same two."""
    counting, told = locators(method, "auto", **inputs), locators(method, 2, **inputs)
    both = counted = wrong = extra = 0
    levels, sigmas = [], []
    for strong, weak in pairs:
        records, truths = added(strong, weak, level, delay), [strong.truth, weak.truth]
        found = counting(strong.scene).locate(records, strong.rate).estimates
        misses, trusted = misses_of(found, truths), np.array([each.reliable for each in found])
        wrong += int(np.any(trusted & (misses.min(axis=1) > NEAR)))
        extra += int(trusted.sum() > 2)
        if len(found) == 2 and misses.min(axis=0).max() < NEAR:
            counted += int(trusted.all())
            first, second = (found[index] for index in misses.argmin(axis=0))
            levels.append(second.level - first.level)
            sigmas.append(misses[:, 1].min() / np.linalg.norm(second.sigma))
        else:
            misses = misses_of(told(strong.scene).locate(records, strong.rate).estimates, truths)
        both += int(misses.min(axis=0).max() < NEAR)
    line = (
        f"{name:<26} {method:<5} {level:3.0f} dB {1e6 * delay:4.0f} us, {len(pairs)} pairs: both within 3 mm "
        f"{both}; counted and reliable {counted}; a reliable one wrong {wrong}, a third {extra}"
    )
    if levels:
        line += (
            f"; level {np.mean(levels):.1f} +- {np.std(levels):.1f} dB; miss/sigma {np.median(sigmas):.1f}"
        )
    print(line, flush=True)
    return both / len(pairs)


def lone_row(name: str, shots: Iterable[Shot], method: str = "auto", sources: int = 1, **inputs: Any) -> int:
    """How many shots with so many ``sources`` have a reliable estimate beyond them."""
    count = gained = listed = 0
    counting, began = locators(method, "auto", **inputs), time.process_time()
    for shot in shots:
        found = counting(shot.scene).locate(shot.records, shot.rate).estimates
        count, listed = count + 1, listed + int(len(found) > 1)
        gained += int(any(each.reliable for each in found[sources:]))
    print(
        f"{name:<26} {method:<5} {count:3} shots: {gained} gain a reliable source, {listed} list a second; "
        f"{(time.process_time() - began) / count:.2f} s each",
        flush=True,
    )
    return gained


def in_turn(shots: list[Shot]) -> Pairs:
    return list(zip(shots, [*shots[1:], shots[0]], strict=True))


def reference_pairs(options: argparse.Namespace) -> bool:
    every = list(permutations(reference_shots("tank-water"), 2))
    pairs = [every[index] for index in np.random.default_rng(0).permutation(len(every))][: options.pairs]
    shares = [pairs_row("tank-water", pairs, level) for level in (-6, -10)]
    for level, delay in ((0, 0), (-13, 0), (-6, 100e-6), (-6, -100e-6)):
        pairs_row("tank-water", pairs[: len(pairs) // 5], level, delay)
    pairs_row("tank-cylinder", in_turn(list(reference_shots("tank-cylinder"))[: len(pairs) // 5]), -6)
    return all([verdict("At -6 dB", shares[0], least=0.95), verdict("At -10 dB", shares[1], least=0.7)])


def reference_lone(options: argparse.Namespace) -> bool:
    gained = 0
    for name, method in product(("tank-water", "tank-rigid", "tank-cylinder"), ("auto", "sbl")):
        gained += lone_row(name, reference_shots(name), method)
    for name in ("plate-acrylic", "plate-bin"):
        folder = SHARED / "reference" / name
        trials = surveyed_shots(folder / "open") + surveyed_shots(folder / "cylinder")
        gained += lone_row(
            f"{name}, by ruler", [replace(each, scene=trials[0].scene) for each in trials[::4]]
        )
        fitted = calibrated(surveyed_shots(folder / "calibration"), trials)
        gained += lone_row(f"{name}, calibrated", fitted)
        pairs_row(f"{name}, calibrated", in_turn(fitted[:6]), -6)
    return verdict("Lone sources with a reliable companion", gained, most=0)


def open_water(
    seed: int, count: int, echoes: float = 0.0, snr_db: float = 25.0, lasting: bool = False
) -> list[Shot]:
    """Three rays, and walls of the strength ``echoes`` that the scene omits. Receivers are 0.3 mm off."""
    tank, random = Tank(), np.random.default_rng(seed)
    scene = scene_of(tank, RECEIVERS + random.normal(0, 0.17e-3, (4, 3))).replace(walls=None)
    places = random.uniform(*scene.search.T, (count, 3))
    heard = [
        three_rays(tank, at, random.normal(size=1024 if lasting else 60), echoes, snr_db, random)
        for at in places
    ]
    return [Shot(records, 1e6, scene, at) for records, at in zip(heard, places, strict=True)]


def three_rays(
    tank: Tank,
    source: np.ndarray,
    sent: np.ndarray,
    echoes: float,
    snr_db: float,
    random: np.random.Generator,
) -> np.ndarray:
    frequencies = np.fft.rfftfreq(1024, 1e-6)
    x, y, z = source
    images = np.array([source, [x, y, -z], [x, y, 2 * tank.depth - z], [-x, y, z], [x, 2 * tank.y[1] - y, z]])
    lengths = np.linalg.norm(RECEIVERS[:, None] - images, axis=-1)[..., None]
    rays = np.exp(-2j * np.pi * frequencies * lengths / tank.sound_speed) / lengths
    spectra = np.array([1, -1, 0.8, echoes, echoes]) @ rays * np.fft.rfft(sent, 1024)
    records = np.fft.irfft(spectra)
    return records + random.normal(size=records.shape) * records.std() * 10 ** (-snr_db / 20)


def simulated_rays(options: argparse.Namespace) -> bool:
    gained, count = 0, options.shots
    for method in ("ml", "sbl", "mfp3"):
        for level, delay in ((-6, 0), (-10, 300e-6)):
            pairs_row("open water", in_turn(open_water(options.first, count // 2)), level, delay, method)
    pairs_row("lasting noise", in_turn(open_water(options.first, count // 2, lasting=True)), -6)
    for echoes, snr_db, lasting in (
        (0, 0, False),
        (0, 40, False),
        (0.4, 40, False),
        (0.8, 25, False),
        (0.6, 40, True),
    ):
        shots = open_water(options.first, count, echoes, snr_db, lasting)
        gained += lone_row(f"{snr_db} dB, echoes of {echoes}{', lasting' if lasting else ''}", shots)
    gained += lone_row("noise", noise_like(shots), sources=0)
    return verdict("Lone sources with a reliable companion", gained, most=0)


def noise_like(shots: list[Shot]) -> list[Shot]:
    random = np.random.default_rng(0)
    return [replace(each, records=random.normal(size=each.records.shape)) for each in shots]


def simulated_tanks(options: argparse.Namespace) -> bool:
    first, count, gained = options.first, options.shots, 0
    kinds: list[dict[str, Any]] = [
        {},
        {"cylinder": True, "snr_db": 40},
        {"waveform": "noise", "receivers": 3},
        {"waveform": "burst", "receivers": 6},
    ]
    for number, kind in enumerate(kinds):
        seeds = range(first + number * count, first + (number + 1) * count)
        name = ", ".join(f"{key} {value}" for key, value in kind.items()) or "random tanks"
        gained += lone_row(name, (random_shot(seed, **kind) for seed in seeds))
    tank, random = Tank(), np.random.default_rng(first)
    for length in (0.5e-3, 3e-3):
        scene = mismeasured(scene_of(tank), random, length, speed=3e3 * length)
        gained += lone_row(f"scene {1e3 * length:g} mm off", bench_shots(tank, scene, count, first))
    shots = list(bench_shots(tank, scene_of(tank), count, first, duration=1.1e-3))
    gained += lone_row("long records", shots) + lone_row("noise", noise_like(shots), sources=0)
    for delay in (250e-6, 500e-6, -400e-6):
        pairs_row("long records", in_turn(shots[: count // 2]), -6, delay)
    return verdict("Lone sources with a reliable companion", gained, most=0)


def simulated_plastic(options: argparse.Namespace) -> bool:
    lab, gained = random_lab(options.first), 0
    stops = stops_of((30, 30, 1), CORNER * lab.scale)
    scanned = lab.scene.replace(walls=None, search=np.column_stack([stops[0], stops[-1]]))
    scan = Scan.of(((at, lab.record(lab.tank, at), 1e6) for at in stops), scanned)
    cases = [("calibrated", lab.calibrate().best_scene, {}), ("scanned", scanned, {"replicas": scan})]
    for name, scene, inputs in cases:
        inner = scene.search + np.ptp(scene.search, axis=1, keepdims=True) * [0.1, -0.1]
        places = lab.random.uniform(*inner.T, (2, options.shots, 3))
        clear, hidden = (
            [Shot(lab.record(lab.later(cylinder), at), 1e6, scene, at) for at in each]
            for cylinder, each in zip((False, True), places, strict=True)
        )
        gained += lone_row(f"plastic, {name}", clear + hidden, **inputs)
        pairs_row(f"plastic, {name}", in_turn(clear), -6, **inputs)
    return verdict("Lone sources with a reliable companion", gained, most=0)


PARTS = {
    "pairs": reference_pairs,
    "lone": reference_lone,
    "tanks": simulated_tanks,
    "plastic": simulated_plastic,
    "rays": simulated_rays,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--pairs", type=int, default=40, help="of tank-water's, in a shuffled order")
    parser.add_argument("--first", type=int, default=1000, help="seed; thresholds were chosen below 1000")
    parser.add_argument("--shots", type=int, default=20, help="for each simulated row")
    options = parser.parse_args()
    with threadpool_limits(1):
        met = [PARTS[part](options) for part in options.parts]
    raise SystemExit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
