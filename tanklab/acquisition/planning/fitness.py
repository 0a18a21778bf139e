"""Whether a calibration or a scan still describes the tank of a sweep."""

from collections.abc import Iterator

import numpy as np

from tanklab.analysis.scene import Scene
from tanklab.config.bench import Bench
from tanklab.config.model import Problem
from tanklab.config.sweep import Sweep
from tanklab.store import Run

MAX_RULER_ERROR = 0.01  # metres: twice the 5 mm within which a calibration asks for its start
_SAME = 1e-6  # metres: the same number, typed in another unit


def changes_since(run: Run, sweep: Sweep, bench: Bench) -> Iterator[str]:
    """What the sweep and the bench state differently from when ``run`` measured the tank, as sentences."""
    if run.sweep is None or run.bench is None:
        yield from differences_from(run.scene, sweep, bench)
        return
    if run.bench.simulated != bench.simulated:
        kinds = ("simulated", "real") if run.bench.simulated else ("real", "simulated")
        yield "It was measured on a {} bench, and this one is {}.".format(*kinds)
    if sweep.mode != "aperture":
        yield from _moved(np.reshape(run.sweep.receivers, (-1, 3)), sweep, _SAME)
    if np.abs(_water(run.bench) - _water(bench)).max() > _SAME:
        yield "The bench's tank has other walls or another depth."
    then, now = run.bench.stage, bench.stage
    if bench.has_stage and (then.origin_mm, then.directions) != (now.origin_mm, now.directions):
        yield "The carriage has another origin."


def differences_from(scene: Scene, sweep: Sweep, bench: Bench) -> Iterator[str]:
    """Where a scene of unknown origin differs from the sweep and the bench by more than a ruler can err."""
    if sweep.mode != "aperture":
        yield from _moved(scene.receivers, sweep, MAX_RULER_ERROR)
    gaps = np.abs(scene.water() - _water(bench))
    if (gap := gaps[np.isfinite(gaps)].max()) > MAX_RULER_ERROR:
        yield f"Its walls or its depth differ from the bench's by {1e3 * gap:.3g} mm."


def scene_warnings(sweep: Sweep, scene: Scene) -> Iterator[Problem]:
    """A scene file's receivers replace the sweep's, so one that was moved since would go unnoticed."""
    if sweep.analysis.scene is not None and sweep.mode != "aperture":
        shifts = np.linalg.norm(scene.receivers - sweep.receivers, axis=1)
        if shifts.max() > MAX_RULER_ERROR:
            yield Problem(
                "analysis.scene",
                f"its receiver {shifts.argmax() + 1} is {1e3 * shifts.max():.0f} mm from the sweep's, and "
                "the analysis takes the scene's; calibrate again if the receiver has moved",
            )


def _moved(receivers: np.ndarray, sweep: Sweep, tolerance: float) -> Iterator[str]:
    if len(receivers) != len(sweep.receivers):
        yield f"It has {len(receivers)} receivers, and the sweep has {len(sweep.receivers)}."
        return
    shifts = np.linalg.norm(receivers - sweep.receivers, axis=1)
    for row in np.flatnonzero(shifts > tolerance):
        yield f"The sweep's receiver {row + 1} is {1e3 * shifts[row]:.3g} mm from where it was."


def _water(bench: Bench) -> np.ndarray:
    return np.array([bench.tank.x, bench.tank.y, (0.0, bench.tank.depth)])
