"""Each kernel against the processor's own limits, on one thread.

A kernel's work is counted as the floating-point operations that its method needs, and the bytes that it must
read. Their rates are set against those of loops that only multiply and add, or only read.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.accuracy_shots import scene_of
from benchmarks.measured import CORNER, stops_of
from benchmarks.sbl_kernel import setting
from benchmarks.tank_map import with_plates
from tanklab.analysis import Scan, decimate, score_map
from tanklab.analysis._kernels.simd import WIDTH, broadcast, kernel, load, load_real, storage, store
from tanklab.analysis.boundaries import Plate
from tanklab.analysis.methods.measured.replicas import ScanReplicas
from tanklab.analysis.methods.tank.kept import kept_scores
from tanklab.analysis.methods.tank.replicas import TankModel
from tanklab.analysis.methods.tank.sizing import frequency_grid, max_excess_delay
from tanklab.analysis.propagation.image_sources import Box, bounce_counts
from tanklab.sim import Tank

_TRIALS, _TRIAL_SECONDS = 8, 0.02
_MAP_POINTS = 34_000  # the starter plane's
# For four receivers: Householder's reduction of 12 rays' matrix, and 66 values read from cubic splines.
_SBL_OPERATIONS = 16 * 12**3 // 3 + 66 * 30


@kernel
def _multiply_add(values: Any, rounds: int) -> None:
    """Twelve independent chains of fused multiply-adds."""
    a, b, c, d, e, f = (
        load(values, 0),
        load(values, 1),
        load(values, 2),
        load(values, 3),
        load(values, 4),
        load(values, 5),
    )
    gain, term = load_real(values, 12), load(values, 7)
    for _ in range(rounds):
        a, b, c = a * gain + term, b * gain + term, c * gain + term
        d, e, f = d * gain + term, e * gain + term, f * gain + term
    store(values, 0, a + b + c + d + e + f)


@kernel
def _read(values: Any, total: Any) -> None:
    even = odd = broadcast(0j)
    for row in range(0, len(values) - 1, 2):
        even, odd = even + load(values, row), odd + load(values, row + 1)
    store(total, 0, even + odd)


def least_seconds(function: Callable[..., Any], *arguments: Any) -> float:
    """Of processor time, in the best of several trials, since other work can only add."""
    times = []
    for _ in range(_TRIALS):
        start, calls = time.process_time(), 0
        while (seconds := time.process_time() - start) < _TRIAL_SECONDS:
            function(*arguments)
            calls += 1
        times.append(seconds / calls)
    return min(times)


def operations_per_second() -> float:
    values, rounds = storage(8) + np.float32(0.5), 200_000
    return 2 * 12 * WIDTH * rounds / least_seconds(_multiply_add, values, rounds)


def bytes_per_second(size: int) -> float:
    """Reading so many again and again, from whichever cache they fit in."""
    values = storage(size // (8 * WIDTH))
    values[:] = 1
    return values.nbytes / least_seconds(_read, values, storage(1))


def row(label: str, operations: float, size: int, function: Callable[..., Any], *arguments: Any) -> None:
    seconds, peak = least_seconds(function, *arguments), operations_per_second()
    line = f"{label}: {1e3 * seconds:.2f} ms; {operations / seconds / 1e9:.0f} of {peak / 1e9:.0f} Gflop/s"
    line += f", {operations / seconds / peak:.0%}"
    if size:
        speed = bytes_per_second(size)
        line += f"; {size / seconds / 1e9:.1f} of {speed / 1e9:.1f} GB/s, {size / seconds / speed:.0%}"
    print(line, flush=True)


def matching(receivers: int, bins: int) -> int:
    """Operations for one point: each waveform and its energy, and each pair's product."""
    return bins * (10 * receivers + 4 * receivers * (receivers - 1))


def summing(model: TankModel, points: np.ndarray) -> float:
    """Operations for one point's rays: a recurrence and a sum in each bin, and a product for each plate."""
    box, scene, operations = Box.of(model.scene), model.scene, 0.0
    plates = [isinstance(each, Plate) for each in scene.reflection.boundaries]
    for receiver, cells in zip(scene.receivers, model.cells, strict=True):
        lengths = np.linalg.norm(box.upright_spans(cells, receiver, points[:, None]), axis=-1)
        heard = (lengths - lengths[:, :1] < model.reach * scene.sound_speed).mean(axis=0)
        operations += heard @ (6 + 6 * bounce_counts(cells) @ plates)
    return operations * len(model.frequencies)


def limits() -> bool:
    random, tank = np.random.default_rng(0), Tank()
    plane = scene_of(tank)
    delay = max_excess_delay(plane, float(np.ptp(tank.band)))
    frequencies = frequency_grid(tank.band, delay)
    spectra = setting.complex_normal(random, 4, len(frequencies))
    match, points = matching(*spectra.shape), stops_of((16, 16, 1))
    for label, kind in (("tank map from the cache", np.int8), ("measured map from the cache", np.int16)):
        kept = random.integers(-127, 128, (_MAP_POINTS // WIDTH, 2 * WIDTH * spectra.size), kind)
        row(label, _MAP_POINTS * match, kept.nbytes, kept_scores, spectra, kept)
    for label, scene in (("ideal walls", plane), ("plates", with_plates(plane))):
        model = TankModel(scene, frequencies, delay)
        operations = len(points) * (summing(model, points) + match)
        row(f"{len(points)} tank replicas, {label}", operations, 0, model.scores, spectra, points)

    stops = (
        (at, tank.record(at, plane.receivers), 1e6) for at in stops_of((20, 20, 1), CORNER - [3e-3, 3e-3, 0])
    )
    scan = Scan.of(stops, plane.replace(walls=None))
    measured = ScanReplicas(scan.scene, scan, tank.band).model(np.arange(4), frequencies, delay)
    operations = len(points) * (4 * scan.lattice.taps * spectra.size + match)
    row(f"{len(points)} measured replicas", operations, 0, measured.scores, spectra, points)

    sea, bins = setting.line_array(), setting.frequencies_of(100)
    heard = setting.observe(sea, bins, setting.complex_normal(random, 100), 10.0, random)
    cube = np.stack(np.meshgrid(*np.linspace(*setting.BOX.T, 45).T, indexing="ij"), axis=-1).reshape(-1, 3)
    row(
        f"sbl, {len(cube):,} points",
        len(cube) * _SBL_OPERATIONS,
        0,
        score_map,
        heard,
        bins,
        sea,
        cube,
    )

    record = random.normal(size=1_000_000).astype(np.float32)
    row("decimation of 1,000,000 by 2000", 8 * record.size, record.nbytes, decimate, record, 2000)
    return True
