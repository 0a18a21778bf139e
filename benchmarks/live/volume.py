"""Whether the search of a whole volume from coarse to fine finds what the full search does."""

import time
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.live.starter import RATE, calibrated, shots_in, starter_lab
from benchmarks.plate_tanks import random_lab
from benchmarks.targets import verdict
from tanklab.analysis import LocateSettings, Locator
from tanklab.analysis.methods.tank import method

_WALL_MARGIN = 0.005 * np.array([1, -1])  # metres that no transducer can reach
_WRONG = 2e-3  # metres: nearly half a wavelength


def in_full() -> AbstractContextManager[Any]:
    return patch.object(method.Tank, "_from_early_echoes", lambda *_: None)


def volume(seed: int, count: int, compared: int) -> bool:
    """``count`` drifted shots for each tank, with and without the cylinder; ``compared`` also in full."""
    wrong = lost = 0
    for lab in (starter_lab(seed), random_lab(seed + 1), random_lab(seed + 4)):
        scene = calibrated(lab)
        region = scene.water() + _WALL_MARGIN
        locator = Locator(scene.replace(search=region), LocateSettings("tank"))
        for cylinder in (False, True):
            shots = shots_in(lab, lab.later(cylinder), region + _WALL_MARGIN, count, seed + int(cylinder))
            locator.locate(shots[0][1], RATE)
            rows, gaps = [], []
            for number, (source, records) in enumerate(shots):
                start = time.process_time()
                found = locator.locate(records, RATE).estimates[0]
                seconds, miss = time.process_time() - start, np.linalg.norm(found.position - source)
                rows.append((seconds, miss, found.reliable))
                wrong += int(bool(found.reliable) and miss > _WRONG)
                if number < compared or not found.reliable or miss > _WRONG:
                    with in_full():
                        full = locator.locate(records, RATE).estimates[0]
                    assert full.sigma is not None
                    lost += int(full.reasons != found.reasons)
                    gaps.append(np.linalg.norm(full.position - found.position) / np.linalg.norm(full.sigma))
            times, misses, trusted = np.array(rows).T
            print(
                f"{lab.name}{', cylinder' if cylinder else ''}: {trusted.sum():.0f} of {count} reliable, the "
                f"worst {1e3 * misses[trusted > 0].max(initial=0):.2f} mm; median {np.median(times):.2f} s, "
                f"longest {times.max():.1f} s; {len(gaps)} also in full, at most {max(gaps, default=0):.2f} "
                "sigma away",
                flush=True,
            )
    return verdict("wrong peaks called reliable", wrong, most=0) & verdict(
        "other verdicts than in full", lost, most=0
    )
