"""The SBL kernel against batched NumPy and Acoular, and its growth with bins, receivers and points.

Ours is timed through the public ``score_map``, so its checks and its tables count. Every repeat has fresh
spectra. Acoular is needed only here: install tanklab's "benchmarks" extra.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.sbl_kernel import setting as sea
from benchmarks.sbl_kernel.rivals import acoular_map, batched_numpy, one_ray_map
from benchmarks.sbl_kernel.setting import BOX
from benchmarks.targets import verdict
from tanklab.analysis import Scene, score_map
from tanklab.analysis._kernels.threads import thread_count
from tanklab.analysis.search.grid import Grid
from tanklab.analysis.validation import Complexes, Floats

RANDOM = np.random.default_rng(0)
SCENE = sea.line_array()


class Timing(NamedTuple):
    scores: Floats
    seconds: float
    cpu_seconds: float


def cube(side: int) -> Floats:
    return Grid(BOX, np.ptp(BOX, axis=1) / (side - 1)).points()


def fresh_spectra(scene: Scene, frequencies: Floats) -> Complexes:
    return sea.observe(scene, frequencies, sea.complex_normal(RANDOM, len(frequencies)), 10, RANDOM)


def timed(function: Callable[[Complexes], Floats], spectra: Complexes) -> Timing:
    start, cpu_start = time.perf_counter(), time.process_time()
    scores = function(spectra)
    return Timing(scores, time.perf_counter() - start, time.process_time() - cpu_start)


def ours(frequencies: Floats, scene: Scene, points: Floats) -> Callable[[Complexes], Floats]:
    return partial(score_map, frequencies=frequencies, scene=scene, points=points, method="sbl")


def error_of(scores: Floats, expected: Floats) -> float:
    return float(np.abs(scores - expected).max() / expected.max())


def sampled_error(
    scores: Floats, spectra: Complexes, frequencies: Floats, scene: Scene, points: Floats
) -> float:
    """Against batched NumPy, at the peak and 500 other points."""
    chosen = np.append(RANDOM.choice(len(points), 500), scores.argmax())
    return error_of(scores[chosen], batched_numpy(spectra, frequencies, scene, points[chosen]))


def peak_megabytes(function: Callable[[Complexes], Floats], spectra: Complexes) -> float:
    """The most that NumPy and Python hold beyond points and scores; the kernel itself allocates nothing."""
    tracemalloc.start()
    scores = function(spectra)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - scores.nbytes) / 1e6


def against_rivals(points: Floats, repeats: int = 3) -> bool:
    frequencies = sea.frequencies_of(100)
    rivals = {
        "tanklab": ours(frequencies, SCENE, points),
        "batched NumPy": partial(batched_numpy, frequencies=frequencies, scene=SCENE, points=points),
    }
    if find_spec("acoular"):
        rivals["Acoular"] = acoular_map(frequencies, SCENE, points)
        spectra = fresh_spectra(SCENE, frequencies)
        expected = one_ray_map(spectra, frequencies, SCENE, points[::100])
        if error_of(rivals["Acoular"](spectra)[::100], expected) > 1e-3:
            raise RuntimeError("Acoular's map is not the one-ray beamformer's; has its interface changed?")
    rivals["tanklab"](fresh_spectra(SCENE, frequencies))

    timings: dict[str, list[Timing]] = {name: [] for name in rivals}
    for _ in range(repeats):
        spectra = fresh_spectra(SCENE, frequencies)
        for name, function in rivals.items():
            timings[name].append(timed(function, spectra))
    print(f"{len(points):,} points, 100 bins, 4 receivers, {thread_count()} threads; best of {repeats}")
    best = {name: min(runs, key=lambda run: run.seconds) for name, runs in timings.items()}
    for name, run in best.items():
        print(
            f"  {name:14}{len(points) / run.seconds:12,.0f} points a second"
            f"{1e6 * run.cpu_seconds / len(points):9.2f} us of CPU a point"
        )
    print("  (Acoular computes a simpler map: one ray, and no eigenvalue.)")
    speedup = {name: run.seconds / best["tanklab"].seconds for name, run in best.items()}
    pairs = zip(timings["tanklab"], timings["batched NumPy"], strict=True)
    results = [
        verdict("error over the peak", max(error_of(a.scores, b.scores) for a, b in pairs), most=1e-3),
        verdict("times batched NumPy", speedup["batched NumPy"], least=100),
    ]
    if "Acoular" not in speedup:
        print("  times Acoular: not measured; install it with: pip install acoular  MISSED")
        return False
    return verdict("times Acoular", speedup["Acoular"], least=5) and all(results)


def growth(
    title: str, cases: dict[int, tuple[Floats, Scene, Floats]], repeats: int
) -> tuple[dict[int, float], bool]:
    """Print a row for each case; returns the best times, and whether error and memory were within target."""
    seconds, errors = dict.fromkeys(cases, np.inf), {}
    # Taking the cases in turn spreads any disturbance over them all.
    for repeat in range(repeats):
        for size, case in cases.items():
            spectra = fresh_spectra(case[1], case[0])
            run = timed(ours(*case), spectra)
            seconds[size] = min(seconds[size], run.seconds)
            if repeat == 0:
                errors[size] = sampled_error(run.scores, spectra, *case)
    memory = {
        size: peak_megabytes(ours(*case), fresh_spectra(case[1], case[0])) for size, case in cases.items()
    }
    print(
        f"\n{title}; best of {repeats}\n{'':12}{'ms':>10}{'points a second':>18}{'extra MB':>10}{'error':>10}"
    )
    for size, (_, _, points) in cases.items():
        rate = len(points) / seconds[size]
        print(f"{size:12,}{1e3 * seconds[size]:10.1f}{rate:18,.0f}{memory[size]:10.1f}{errors[size]:10.1e}")
    results = [
        verdict("error over the peak", max(errors.values()), most=1e-3),
        verdict("MB beyond points and scores", max(memory.values()), most=200),
    ]
    return seconds, all(results)


def growth_with_bins(title: str, frequencies_of: Callable[[int], Floats], points: Floats) -> bool:
    cases = {bins: (frequencies_of(bins), SCENE, points) for bins in (100, 300, 1000, 3000, 10_000)}
    seconds, met = growth(title, cases, repeats=15)
    return verdict("cost at 1000 bins over 100", seconds[1000] / seconds[100], most=1.3) and met


def main() -> int:
    points, frequencies = cube(45), sea.frequencies_of(100)
    with threadpool_limits(1, "blas"):
        results = [
            against_rivals(points),
            growth_with_bins("Bins, in the same band", sea.frequencies_of, points),
            growth_with_bins("Bins, 10 Hz apart", lambda bins: 10.0 * np.arange(bins), points),
            growth(
                "Receivers", {n: (frequencies, sea.line_array(n), points) for n in (2, 3, 4, 6, 8, 12, 16)}, 3
            )[1],
            growth("Points", {n**3: (frequencies, SCENE, cube(n)) for n in (10, 22, 47, 100, 216)}, 2)[1],
        ]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
