"""Calibration, as the analyst does it. Nothing here needs Qt."""

from dataclasses import dataclass
from pathlib import Path

from tanklab.analysis.scene import Scene
from tanklab.gui.analyst import Progress


@dataclass(frozen=True, eq=False)
class Calibrated:
    scene: Scene
    sound: bool
    verdict: str
    report: str
    picture: bytes  # PNG


def calibrate_run(run: Path, progress: Progress) -> Calibrated:
    raise NotImplementedError
