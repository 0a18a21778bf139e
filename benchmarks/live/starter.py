"""The starter files' plastic tank, calibrated as a user would, and shots in it."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.accuracy_shots import RECEIVERS, scene_of
from benchmarks.plate_tanks import Lab
from tanklab.analysis import Scene
from tanklab.sim import Plate, Tank, Transducers

RATE = 1e6
_ACRYLIC = Plate("acrylic", 3e-3)
_RULER_ERROR, _SPEED_ERROR = 2e-3, 6.0  # metres and m/s


def starter_lab(seed: int) -> Lab:
    random, lean = np.random.default_rng(seed), tuple(np.radians([0.3, 0.5, 0.2, 0.4]))
    tank = Tank(walls=_ACRYLIC, bottom=_ACRYLIC, lean=lean, transducers=Transducers(seed=seed))
    receivers = RECEIVERS + random.uniform(-_RULER_ERROR, _RULER_ERROR, RECEIVERS.shape)
    scene = scene_of(Tank())
    by_ruler = scene.replace(
        walls=scene.water()[:2] + random.uniform(-_RULER_ERROR, _RULER_ERROR, (2, 2)),
        sound_speed=scene.sound_speed + random.uniform(-_SPEED_ERROR, _SPEED_ERROR),
    )
    return Lab("the starter tank", tank, receivers, by_ruler, np.ones(3), random)


@cache
def calibrated(lab: Lab) -> Scene:
    result = lab.calibrate()
    if result.scene is None:
        raise RuntimeError(f"The calibration of {lab.name} failed: {result.problems}")
    return result.scene


def shots_in(
    lab: Lab, tank: Tank, region: np.ndarray, count: int, seed: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Sources anywhere in the (3, 2) region but in the cylinder, each with its records."""
    lab, shots = replace(lab, random=np.random.default_rng(seed)), []
    cylinder = lab.later(cylinder=True).cylinder
    assert cylinder is not None
    while len(shots) < count:
        source = lab.random.uniform(*region.T)
        if np.linalg.norm(source[:2] - cylinder.center) > cylinder.radius + 0.005:
            shots.append((source, lab.record(tank, source)))
    return shots
