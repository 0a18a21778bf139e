"""Whether a scan will serve as measured replicas, asked before hours are spent on it or with it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.methods.measured.lattice import Lattice, usable_band
from tanklab.analysis.methods.measured.scan import check_receivers
from tanklab.analysis.scene import Scene
from tanklab.config.bench import Bench
from tanklab.config.model import ConfigError, Problem
from tanklab.config.sweep import Sweep
from tanklab.errors import InputError, TanklabError
from tanklab.store import Run, Steps, is_run


@dataclass(frozen=True, eq=False)
class ScanReview:
    """A stored scan. The texts are empty unless its step is too ``coarse``, or sources lie ``outside`` it."""

    lattice: Lattice
    stored: int
    planned: int
    coarse: str
    outside: str


def review_scan(scan: Run, sources: NDArray[np.float64] | None, scene: Scene | None = None) -> ScanReview:
    """For (n, 3) ``sources``, in the band of ``scene`` or else its own. Raises if it cannot serve at all."""
    if scan.sweep is not None and scan.sweep.mode == "aperture":
        raise InputError(f"{scan.path} is no scan: its source never moves. Scan in channels or passes mode.")
    lattice = Lattice.through(scan.steps.source[np.isfinite(scan.steps.source).all(axis=1)])
    coarse, outside = _coarseness(lattice, scene or scan.scene), ""
    if sources is not None:
        sources = np.unique(sources, axis=0)
        gaps = np.abs(sources - sources.clip(*lattice.extent.T)).max(axis=1)
        if count := np.count_nonzero(gaps > lattice.step.max() / 2):
            outside = f"{count} of the {len(sources)} positions are outside the scan, and will not be located"
    return ScanReview(lattice, len(scan.stored()), scan.planned, coarse, outside)


def scan_warnings(sweep: Sweep, bench: Bench, scene: Scene, steps: Steps) -> Iterator[Problem]:
    """A sweep that is to be a scan and cannot be is refused. Its own scan only bears on the analysis."""
    if sweep.analysis.scan:
        if sweep.mode == "aperture":
            raise ConfigError(
                [Problem("analysis.scan", "a scan moves the source; use channels or passes mode")]
            )
        if bench.scope.trigger_channel in sweep.channels:
            cure = "a scan's stops need one clock; trigger the scope from the generator, not on a receiver"
            raise ConfigError([Problem("analysis.scan", cure)])
        try:
            coarse = _coarseness(Lattice.through(steps.source), scene)
        except AnalysisError as error:
            raise ConfigError([Problem("path", str(error))]) from None
        if coarse:
            yield Problem("path.step", coarse)
    if sweep.analysis.replicas is not None:
        try:
            yield from (Problem("analysis.replicas", text) for text in _faults(sweep, scene, steps) if text)
        except (AnalysisError, InputError, TanklabError) as error:
            yield Problem("analysis.replicas", str(error))


def _faults(sweep: Sweep, scene: Scene, steps: Steps) -> Iterator[str]:
    path = sweep.analysis.replicas
    if path is None or not is_run(path):
        raise InputError(f"there is no scan at {path} yet, so nothing can be located with it")
    scan = Run(path)
    check_receivers(scan.scene, scene)
    review = review_scan(scan, steps.source, scene)
    yield from (review.coarse, review.outside)


def _coarseness(lattice: Lattice, scene: Scene) -> str:
    return usable_band(float(lattice.step.max()), scene.band, scene.sound_speed)[1] if scene.band else ""
