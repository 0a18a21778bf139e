"""The tank method's preparation, its map against plain NumPy, and its memory in the whole volume.

Preparation and memory are measured in fresh processes, the first of them with nothing compiled yet.
"""

import multiprocessing
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import psutil

from benchmarks.accuracy_shots import RECEIVERS, bench_shots, scene_of
from benchmarks.targets import verdict
from tanklab.analysis import AnalysisError, LocateSettings, Locator, Plate, Reflection, Scene
from tanklab.analysis.dsp.conditioning import rms_normalized, whitened
from tanklab.analysis.methods.tank.method import MEMORY
from tanklab.analysis.methods.tank.replicas import TankModel, tank_scores
from tanklab.analysis.methods.tank.search import TankSearch
from tanklab.analysis.methods.tank.sizing import frequency_grid, max_excess_delay
from tanklab.analysis.methods.tank.walls import WallReplicas
from tanklab.sim import Plate as SimulatedPlate
from tanklab.sim import Tank

TANK = Tank()
PLANE = scene_of(TANK, search=[TANK.x, TANK.y, [0.06, 0.06]])
VOLUME = scene_of(TANK, search=TANK.limits)
LEAN, ACRYLIC = 0.03, ("acrylic", 3e-3)
PLASTIC = Tank(walls=SimulatedPlate(*ACRYLIC), bottom=SimulatedPlate(*ACRYLIC), lean=LEAN)
STEP = 1e-3
_SAMPLED = 2000  # points: NumPy's time is in proportion, and the whole plane would take it minutes


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def in_child(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def with_plates(scene: Scene) -> Scene:
    return scene.replace(reflection=Reflection(-1, Plate.of(*ACRYLIC), Plate.of(*ACRYLIC)), lean=LEAN)


def first_shot() -> tuple[float, int]:
    """Seconds to the first estimate, and how often the preparation reported its progress."""
    (shot,), labels = bench_shots(TANK, PLANE, 1), []
    start = time.perf_counter()
    Locator(PLANE, LocateSettings(step=STEP), lambda label, *_: labels.append(label)).locate(
        shot.records, 1e6
    )
    return time.perf_counter() - start, sum(label.startswith("Preparing") for label in labels)


def whole_volume(plates: bool = False) -> tuple[float, float, float, int]:
    """Seconds, peak bytes, the miss in metres, and the grid's points."""
    source, process, peak, done = [0.1712, 0.2233, 0.0954], psutil.Process(), [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.005):
            peak[0] = max(peak[0], process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    scene, tank = (with_plates(VOLUME), PLASTIC) if plates else (VOLUME, TANK)
    seconds, located = timed(Locator(scene).locate, tank.record(source, RECEIVERS), 1e6)
    done.set()
    miss = float(np.linalg.norm(located.estimates[0].position - source))
    return seconds, peak[0], miss, located.heatmap.scores.size


def preparation() -> list[bool]:
    print("The tank's whole plane at 1 mm, four receivers")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        (cold, _), (warm, reports) = in_child(first_shot), in_child(first_shot)
        del os.environ["NUMBA_CACHE_DIR"]
    return [
        verdict("preparation and first estimate, s", warm, most=10),
        verdict("the same with compiling, s", cold, most=10),
        verdict("reports of progress", reports, least=3),
    ]


def maps() -> list[bool]:
    shots, delay = (
        list(bench_shots(TANK, PLANE, 12)),
        max_excess_delay(PLANE, float(np.ptp(TANK.band)), 0.5e-3),
    )
    model = TankModel(PLANE, frequency_grid(TANK.band, delay), delay)
    search = TankSearch(WallReplicas(PLANE), model.frequencies, delay, np.array(PLANE.search), STEP, MEMORY)
    factors = np.exp(-2j * np.pi * np.outer(np.arange(500) / 1e6, model.frequencies))
    spectra = [whitened(rms_normalized(shot.records @ factors)) for shot in shots]
    scores = search.map(spectra[0]).reshape(-1)
    seconds = float(np.median([timed(search.map, each)[0] for each in spectra]))
    places = np.sort(np.append(np.linspace(0, scores.size - 1, _SAMPLED - 1, dtype=int), scores.argmax()))
    direct, exact = timed(tank_scores, model, spectra[0], search.grid.points_at(places))
    direct *= scores.size / _SAMPLED
    locator = Locator(PLANE, LocateSettings(step=STEP))
    whole = float(np.median([timed(locator.locate, shot.records, 1e6)[0] for shot in shots]))
    print(f"  {scores.size:,} points, {len(model.frequencies)} bins: {seconds:.3f} s; NumPy {direct:.0f} s")
    return [
        verdict("times as fast as NumPy", direct / seconds, least=10),
        verdict("error over the peak", float(np.abs(scores[places] - exact).max() / exact.max()), most=5e-3),
        verdict("maps a second", 1 / seconds, least=5),
        verdict("shots a second, from records to verdict", 1 / whole, least=5),
    ]


def volume() -> list[bool]:
    seconds, peak, miss, points = in_child(whole_volume)
    print(f"The whole volume: {points:,} points in {seconds:.1f} s")
    start = time.perf_counter()
    try:
        Locator(VOLUME, LocateSettings(step=STEP / 10))
        refusal = np.inf
    except AnalysisError as error:
        refusal = time.perf_counter() - start
        print(f"  At 0.1 mm: {error}")
    return [
        verdict("peak memory, GB", peak / 1e9, most=2),
        verdict("miss, mm", 1e3 * miss, most=1),
        verdict("seconds to refuse", refusal, most=1),
    ]


def plate_walls() -> list[bool]:
    """Processor time, which other work on the machine disturbs less than it does the clock."""
    delay = max_excess_delay(PLANE, float(np.ptp(TANK.band)), 0.5e-3)
    frequencies, costs = frequency_grid(TANK.band, delay), []
    factors = np.exp(-2j * np.pi * np.outer(np.arange(500) / 1e6, frequencies))
    for repeat in range(6):
        for scene, tank in ((PLANE, TANK), (with_plates(PLANE), PLASTIC)):
            spectra = whitened(rms_normalized(tank.record([0.12, 0.22, 0.06], RECEIVERS) @ factors))
            unseen = scene.replace(sound_speed=scene.sound_speed + repeat)  # so that no table is reused
            times = [time.process_time()]
            search = TankSearch(
                WallReplicas(unseen), frequencies, delay, np.array(PLANE.search), STEP, MEMORY
            )
            for _ in range(6):
                search.map(spectra)
                times.append(time.process_time())
            one_map = np.median(np.diff(times)[1:])
            costs.append([times[1] - times[0] - one_map, one_map])
    ideal, plates = np.median(np.reshape(costs, (-1, 2, 2))[1:], axis=0)  # the first may compile
    seconds, peak, miss, _ = in_child(whole_volume, True)
    print(f"Leaning plates: {plates[0]:.2f} s to prepare the plane, and {seconds:.1f} s for the whole volume")
    return [
        verdict("preparation, over that with ideal walls", plates[0] / ideal[0], most=5),
        verdict("a map, over one with ideal walls", plates[1] / ideal[1], most=1.2),
        verdict("peak memory in the volume, GB", peak / 1e9, most=2),
        verdict("miss, mm", 1e3 * miss, most=1),
    ]


if __name__ == "__main__":
    os.environ["TANKLAB_CACHE_MB"] = "0"  # preparing is what is timed
    sys.exit(0 if all([*preparation(), *maps(), *volume(), *plate_walls()]) else 1)
