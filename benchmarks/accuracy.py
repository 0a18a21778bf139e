"""Misses and verdicts with default settings: the table in docs/validation/accuracy.md.

Give group names to run only those. Groups that need ../shared are left out where it is absent.
"""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from benchmarks import accuracy_shots as shots
from benchmarks.accuracy_rooms import FAULTS, room_shots
from benchmarks.accuracy_shots import Shot
from benchmarks.targets import verdict
from tanklab.analysis import LocateSettings, Locator
from tanklab.sim import Cylinder, Tank
from tanklab.sim.acoustics.signals import gaussian_pulse

OPEN, BLOCKED = Tank(), Tank(cylinder=Cylinder())
SCENE = shots.scene_of(OPEN)
VARIANTS: dict[str, dict[str, Any]] = {
    "pulse": {},
    "independent image model": {"plain": True},
    "cylinder": {"cylinder": True},
    "2 receivers": {"receivers": 2},
    "3 receivers, cylinder": {"receivers": 3, "cylinder": True},
    "24 receivers": {"receivers": 24},
    "tone burst": {"waveform": "burst"},
    "chirp": {"waveform": "chirp"},
    "noise waveform": {"waveform": "noise"},
    "0 dB": {"snr_db": 0},
    "three dimensions, cylinder": {"volume": True, "cylinder": True},
}
# The four places that each calibration leaves out. The room has two rows of six.
ROOM_SPLITS = {
    "scattered places": [(0, 3, 7, 10), (1, 4, 8, 11), (2, 5, 6, 9)],
    "neighbouring places": [(0, 1, 6, 7), (2, 3, 8, 9), (4, 5, 10, 11)],
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """(K, 3) errors and sigmas in metres, and (K,) verdicts."""

    errors: np.ndarray
    sigmas: np.ndarray
    reliable: np.ndarray

    @property
    def misses(self) -> np.ndarray:
        """Millimetres."""
        return 1e3 * np.linalg.norm(self.errors, axis=1)

    def trusted_misses(self, limit: float = 10) -> bool:
        """limit: millimetres."""
        count = np.sum(self.misses[self.reliable] > limit)
        return verdict(f"reliable but over {limit:g} mm off", count, most=0)

    def keeps_to_sigma(self) -> bool:
        """For the three-ray methods, whose useful sigma in a tank can itself be near 10 mm."""
        beyond = self.misses > 3e3 * np.linalg.norm(self.sigmas, axis=1)
        return verdict("reliable but over 3 sigma off", np.sum(beyond & self.reliable), most=0)

    def meets_the_room_targets(self) -> list[bool]:
        return [
            verdict("median miss, cm", np.median(self.misses) / 10, most=8),
            verdict("share within 15 cm", np.mean(self.misses < 150), least=11 / 12),
            verdict("share called reliable", np.mean(self.reliable), least=0.55),
            self.trusted_misses(250),
        ]

    def meets_the_tank_targets(self) -> list[bool]:
        return [
            verdict("share within 5 mm", np.mean(self.misses < 5), least=0.95),
            verdict("median miss, mm", np.median(self.misses), most=1),
            verdict("share called reliable", np.mean(self.reliable), least=0.8),
            self.trusted_misses(),
        ]


def measure(label: str, trials: Iterable[Shot], method: str = "auto") -> Outcome:
    pulse, locator, rows = gaussian_pulse(), None, []
    sent = (pulse.samples, pulse.rate, 0.0) if method == "ranging" else None
    for shot in trials:
        settings = LocateSettings(method=method, window=shot.window)
        if locator is None or locator.scene is not shot.scene or locator.settings != settings:
            locator = Locator(shot.scene, settings)
        found = locator.locate(shot.records, shot.rate, transmitted=sent).estimates[0]
        rows.append((found.position - shot.truth, found.sigma, found.reliable))
    outcome = Outcome(*map(np.array, zip(*rows, strict=True)))
    misses, searched = outcome.misses, outcome.sigmas > 0
    covered = np.mean(np.abs(outcome.errors[searched]) <= 2 * outcome.sigmas[searched])
    print(
        f"{label}, {method}: {len(misses)} shots, median {np.median(misses):.3g} mm, "
        f"worst {misses.max():.3g} mm, {np.sum(misses < 5)} within 5 mm, {np.sum(misses < 10)} within 10 mm, "
        f"{outcome.reliable.sum()} reliable (worst {misses[outcome.reliable].max(initial=0):.3g} mm), "
        f"{covered:.0%} within 2 sigma",
        flush=True,
    )
    return outcome


def reference() -> list[bool]:
    met = []
    for name in ("tank-rigid", "tank-water", "tank-cylinder"):
        met += measure(name, shots.reference_shots(name)).meets_the_tank_targets()
        sbl = measure(name, shots.reference_shots(name), "sbl")
        met.append(sbl.keeps_to_sigma())
        if name != "tank-cylinder":
            met.append(verdict("within 10 mm", np.sum(sbl.misses < 10), least=17))
    return met


def plates() -> list[bool]:
    met = []
    for name in ("plate-acrylic", "plate-bin"):
        stops, clear, blocked = (
            shots.surveyed_shots(shots.SHARED / "reference" / name / part)
            for part in ("calibration", "open", "cylinder")
        )
        trials = shots.calibrated(stops, clear + blocked)
        for label, part in (("open", trials[: len(clear)]), ("cylinder", trials[len(clear) :])):
            outcome = measure(f"{name}, {label}", part)
            met += [
                verdict("median miss, mm", np.median(outcome.misses), most=0.5),
                verdict("share within 2 mm", np.mean(outcome.misses < 2), least=0.95),
                verdict("share called reliable", np.mean(outcome.reliable), least=0.85),
                outcome.trusted_misses(5),
            ]
    return met


def rooms() -> list[bool]:
    """Thresholds were chosen on seeds below 1000. Rooms with a fault are shown, and have no target."""
    trials = [shot for seed in range(1000, 1020) for shot in room_shots(seed, 3)]
    met = measure("Simulated rooms", trials).meets_the_room_targets()
    measure("Simulated rooms", trials, "sbl")
    for fault in FAULTS:
        measure(
            f"Fault: {fault}", (shot for seed in range(1000, 1010) for shot in room_shots(seed, 3, fault))
        )
    return met


def epfl() -> list[bool]:
    places = shots.surveyed_shots(shots.SHARED / "data" / "epfl-bc329")
    met = measure("EPFL room", places).meets_the_room_targets()
    measure("EPFL room", places, "sbl")
    met += measure("EPFL room, roles swapped", shots.swapped(places)).meets_the_room_targets()
    for label, splits in ROOM_SPLITS.items():
        unseen = chain.from_iterable(
            shots.calibrated([s for n, s in enumerate(places) if n not in split], [places[n] for n in split])
            for split in splits
        )
        met += measure(f"EPFL room, calibrated without {label}", unseen).meets_the_room_targets()
    return met


def methods() -> list[bool]:
    return [
        measure(label, shots.bench_shots(tank, SCENE, 40), method).trusted_misses()
        for label, tank in (("Default tank", OPEN), ("With the cylinder", BLOCKED))
        for method in ("auto", "ranging", "mfp3", "ml", "sbl", "gcc-phat")
    ]


def tanks() -> list[bool]:
    met = []
    for number, (label, options) in enumerate(VARIANTS.items(), 1):
        seeds = range(1000 * number, 1000 * number + (10 if "volume" in options else 20))
        trials = (shots.random_shot(seed, **options) for seed in seeds)
        met += measure(f"Random tanks, {label}", trials).meets_the_tank_targets()
    return met


def trust() -> list[bool]:
    met = []
    for length, speed in ((0.5e-3, 2), (1e-3, 3), (3e-3, 10)):
        scenes = [
            shots.mismeasured(SCENE, np.random.default_rng(seed), length, speed) for seed in range(100, 110)
        ]
        trials = chain.from_iterable(
            shots.bench_shots(tank, scene, 3, seed)
            for seed, scene in enumerate(scenes)
            for tank in (OPEN, BLOCKED)
        )
        met.append(measure(f"Scenes wrong by {1e3 * length:g} mm and {speed} m/s", trials).trusted_misses())
    rng = np.random.default_rng(0)
    silence = [
        replace(shot, records=rng.normal(size=(4, 500))) for shot in shots.bench_shots(OPEN, SCENE, 40)
    ]
    for method in ("auto", "sbl", "ranging"):
        met.append(verdict("called reliable", measure("Noise alone", silence, method).reliable.sum(), most=0))
    return met


def measured() -> list[bool]:
    room = measure("dEchorate", map(shots.room_shot, shots.ROOM_SETS))
    print(
        "  "
        + ", ".join(f"{name} {mm / 10:.1f} cm" for name, mm in zip(shots.ROOM_SETS, room.misses, strict=True))
    )
    met = [
        verdict("worst miss, cm", room.misses.max() / 10, most=25),
        verdict("median miss, cm", np.median(room.misses) / 10, most=10),
    ]
    calls = list(shots.fish_calls())
    for method in ("auto", "gcc-phat"):
        errors = measure("Fish calls, to the published midpoints", calls, method).errors
        outside = np.maximum(np.abs(errors) - [call.half_widths for call in calls], 0)
        for label, axes in (("in space", 3), ("in plan", 2)):
            gaps = 100 * np.linalg.norm(outside[:, :axes], axis=1)
            print(
                f"  to the intervals {label}: median {np.median(gaps):.0f} cm, worst {gaps.max():.0f} cm, "
                f"{np.sum(gaps == 0)} inside"
            )
    return met


def main(names: list[str]) -> int:
    groups = {
        group.__name__: group for group in (reference, plates, methods, tanks, trust, rooms, epfl, measured)
    }
    if set(names) - set(groups):
        print(f"Choose among the groups {', '.join(groups)}.", file=sys.stderr)
        return 2
    met = []
    for name in names or groups:
        if name in ("reference", "plates", "epfl", "measured") and not shots.SHARED.is_dir():
            print(f"Left out: {name}, which needs {shots.SHARED}")
        else:
            met += groups[name]()
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
