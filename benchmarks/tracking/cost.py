"""The processor time of a tracked shot against a search of the whole region, and what the shortcut risks.

python -m benchmarks.tracking.cost [cost risk] [--first 1000] [--seeds 3]
"""

import argparse
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy_shots import PLANE, RECEIVERS, scene_of
from benchmarks.targets import verdict
from benchmarks.tracking.paths import RATE, arc, noisy, pulses
from tanklab.analysis import LocateSettings, Locator, Tracker
from tanklab.analysis.search.prediction import Prediction
from tanklab.analysis.tracking.guide import Guide
from tanklab.sim import Cylinder, Tank
from tanklab.tracking.batches import MAX_BATCH_SOUNDS

VOLUME = [*PLANE[:2], [0.03, 0.12]]
WHOLE = [[0.005, 0.245], [0.005, 0.315], [0.005, 0.145]]
CYLINDER, OPEN = Tank(cylinder=Cylinder()), Tank(walls=0.0)
CASES = {
    "tank, plane": (CYLINDER, scene_of(CYLINDER)),
    "tank, volume": (CYLINDER, scene_of(CYLINDER, search=VOLUME)),
    "tank, all of it": (CYLINDER, scene_of(CYLINDER, search=WHOLE)),
    "open water, plane": (OPEN, scene_of(OPEN).replace(walls=None)),
    "open water, volume": (OPEN, scene_of(OPEN, search=VOLUME).replace(walls=None)),
}


def cost(seeds: range) -> bool:
    """One batch for each seed. Every fourth shot is also searched everywhere, with all replicas prepared."""
    met = True
    for title, (tank, scene) in CASES.items():
        locator, rows, whole, gaps = Locator(scene), [], [], []
        for seed in seeds:
            random = np.random.default_rng(seed)
            path = arc(
                (0.05, random.uniform(0.19, 0.26)), (0.2, random.uniform(0.19, 0.26)), 0.01, MAX_BATCH_SOUNDS
            )
            shots, guide = noisy(pulses(tank, path), 20.0, random), Guide(Tracker(scene))
            locator.locate(shots[0], RATE)
            for number, records in enumerate(shots):
                began = time.process_time()
                found = locator.locate(records, RATE, near=guide.predictions(number))
                guide.add(number, found)
                rows.append((time.process_time() - began, found.near))
                if number % 4 == 3:
                    began = time.process_time()
                    alone = locator.locate(records, RATE)
                    whole.append(time.process_time() - began)
                    gaps.append(np.linalg.norm(alone.estimates[0].position - found.estimates[0].position))
        seconds, near = np.array(rows).T
        tracked, full = seconds[near > 0].mean(), np.mean(whole)
        print(
            f"{title}: {1e3 * full:.1f} ms everywhere and {1e3 * tracked:.1f} ms near the prediction, which "
            f"served {near.sum():.0f} of {len(near)} shots. All shots: {seconds.mean() / full:.3f} of the "
            f"time. The two differ by at most {1e3 * max(gaps):.3f} mm"
        )
        met &= verdict("a tracked shot over a full search", tracked / full, most=0.2)
    return met


def risk(seeds: range) -> bool:
    """A faint source vouches for predictions that are wrong, by up to 20 mm or by anything, of a loud one."""
    met = True
    for title, method, (tank, scene), snrs in (
        ("tank", "auto", CASES["tank, plane"], (-2.0, 20.0)),
        ("open water", "auto", CASES["open water, plane"], (10.0, 20.0)),
        ("open water, gcc-phat", "gcc-phat", CASES["open water, plane"], (10.0, 20.0)),
    ):
        locator, outcomes = Locator(scene, LocateSettings(method)), []
        inner = np.add(PLANE, [[0.01, -0.01], [0.01, -0.01], [0, 0]])
        for seed in seeds:
            random = np.random.default_rng(seed)
            for source in random.uniform(*inner.T, (10, 3)):
                clean = tank.record(source, RECEIVERS, snr_db=None)
                faint, loud = (noisy(clean, snr, random) for snr in snrs)
                if not (earlier := locator.locate(faint, RATE)).estimates[0].reliable:
                    continue
                places = [
                    *(source + random.uniform(-0.02, 0.02, (12, 3)) * [1, 1, 0]),
                    *random.uniform(*inner.T, (8, 3)),
                ]
                near = [Prediction(place, np.array([1e-3, 1e-3, 0]), earlier) for place in places]
                near = [each for each in near if np.abs(each.position - source).max() > 0.007]
                found = locator.locate(loud, RATE, near=near)
                outcomes.append(
                    (len(near), found.near and np.linalg.norm(found.estimates[0].position - source) > 2e-3)
                )
        tried, wrong = np.sum(outcomes, axis=0)
        met &= verdict(f"{title}: wrong peaks taken, of {tried} wrong predictions", wrong, most=0)
    return met


def main() -> int:
    parts = {part.__name__: part for part in (cost, risk)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--first", type=int, default=1000, help="seed; thresholds were chosen below 1000")
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    met = [parts[name](range(options.first, options.first + options.seeds)) for name in options.parts]
    return 0 if all(met) else 1


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
