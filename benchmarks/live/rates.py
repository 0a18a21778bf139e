"""Shots a second, from decimated records to the verdict, in turns with the release."""

import time
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.live.release import COMMIT, release
from benchmarks.live.starter import RATE, calibrated, shots_in, starter_lab
from benchmarks.measured import STEP, stops_of
from benchmarks.plate_tanks import Lab
from benchmarks.targets import verdict
from tanklab.analysis import LocateSettings, Locator, Scan
from tanklab.sim import Tank

_BATCH, _TURNS = 12, 7  # the first turn prepares and compiles, and is not counted
_TARGET = 3.0
_STARTER_SCAN = np.array([[0.1, 0.154], [0.196, 0.25], [0.06, 0.06]])


@dataclass(frozen=True)
class Case:
    label: str
    locator: Locator
    lab: Lab
    tank: Tank
    target: float | None = _TARGET

    def turn(self, seed: int) -> tuple[float, int]:
        """Processor seconds for a batch of fresh shots, and how many are reliable and within 1 mm."""
        assert self.locator.scene.search is not None
        region = self.locator.scene.search + np.outer([1, 1, 0], [0.005, -0.005])
        shots = shots_in(self.lab, self.tank, region, _BATCH, seed)
        start = time.process_time()
        found = [self.locator.locate(records, RATE).estimates[0] for _, records in shots]
        seconds = time.process_time() - start
        misses = [
            np.linalg.norm(each.position - at)
            for each, (at, _) in zip(found, shots, strict=True)
            if each.reliable
        ]
        return seconds, int(np.sum(np.array(misses) < 1e-3))


def waters(name: str, locator: Locator, lab: Lab) -> list[Case]:
    slightly = lab.tank.replace(sound_speed=lab.tank.sound_speed + 0.3, level_drop=0.05e-3)
    return [
        Case(f"{name}, no drift", locator, lab, lab.tank),
        Case(f"{name}, 0.1 degC and 0.05 mm", locator, lab, slightly),
        Case(f"{name}, 0.7 degC and 0.5 mm", locator, lab, lab.later(cylinder=False)),
        Case(f"{name}, the same with the cylinder", locator, lab, lab.later(cylinder=True), None),
    ]


def scanned(lab: Lab, whole: bool) -> tuple[Locator, Lab]:
    """As the starter scan; or the ``whole`` plane, between ideal walls, which are quicker to simulate."""
    assert lab.scene.search is not None
    region = lab.scene.search if whole else _STARTER_SCAN
    if whole:
        lab = replace(lab, tank=Tank(transducers=lab.tank.transducers))
    x, y, z = (np.ptp(region, axis=1) / STEP).round().astype(int) + 1
    scene = lab.scene.replace(walls=None, search=region)
    stops = ((at, lab.record(lab.tank, at), RATE) for at in stops_of((x, y, z), region[:, 0]))
    return Locator(scene, replicas=Scan.of(stops, scene)), lab


def rates(seed: int, whole_scan: bool) -> bool:
    lab = starter_lab(seed)
    cases = [
        *waters("tank with plates", Locator(calibrated(lab), LocateSettings("tank")), lab),
        *waters("measured", *scanned(lab, whole_scan)),
        Case("auto, uncalibrated", Locator(lab.scene), lab, lab.tank, None),
    ]
    with release() as seconds_for:
        turns = np.array(
            [[(seconds_for(_BATCH), *case.turn(seed + turn)) for case in cases] for turn in range(_TURNS)]
        )
    shots, (theirs, ours, right) = _BATCH * (_TURNS - 1), turns[1:].sum(axis=0).T
    print(f"Release {COMMIT}, tank with ideal walls: {shots / theirs.mean():.1f} shots a second")
    met = True
    for case, before, seconds, count in zip(cases, theirs, ours, right, strict=True):
        print(
            f"{case.label}: {shots / seconds:.1f} a second; {count:.0f} of {shots} reliable and within 1 mm"
        )
        if case.target:
            met &= verdict("times the release's", before / seconds, least=case.target)
        else:
            print(f"  times the release's: {before / seconds:.3g}")
    return met
