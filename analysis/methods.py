"""The estimators behind one interface: spectra in, scores or a position out."""

from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from . import definitions
from .errors import AnalysisError
from .estimates import Estimate
from .inputs import Floats, check_not_silent, checked_bounds, checked_points, checked_spectra
from .refinement import Objective
from .scene import Scene
from .search import Grid, Progress, grid_step, search

METHODS = ("auto", "sbl", "mfp3", "gcc-phat", "ml", "tank", "ranging")


def objective_for(
    method: str, spectra: ArrayLike, frequencies: ArrayLike, scene: Scene, **options: Any
) -> Objective:
    x, f = checked_spectra(spectra, frequencies, scene)
    if method in ("auto", "sbl", "ml"):
        return partial(definitions.sbl_scores, x, f, scene, **options)
    if method == "mfp3":
        return partial(definitions.mfp3_scores, x, f, scene, **options)
    if method == "gcc-phat":
        return partial(definitions.gcc_phat_scores, x, f, scene, **options)
    if method == "tank":
        from .tank import TankObjective

        return TankObjective(x, f, scene, **options)
    if method == "ranging":
        from .ranging import RangingObjective

        return RangingObjective(x, f, scene, **options)
    raise AnalysisError(f"Unknown method {method!r}; choose from {', '.join(METHODS)}.")


def step_for(method: str, frequencies: Floats, scene: Scene, bounds: Floats) -> Floats:
    return grid_step(frequencies, scene, bounds, coherent=method in ("mfp3", "tank", "ranging"))


def score_map(
    spectra: ArrayLike,
    frequencies: ArrayLike,
    scene: Scene,
    points: ArrayLike,
    method: str = "sbl",
    **options: Any,
) -> Floats:
    return objective_for(method, spectra, frequencies, scene, **options)(checked_points(points))


def estimate(
    spectra: ArrayLike,
    frequencies: ArrayLike,
    scene: Scene,
    bounds: ArrayLike | None = None,
    method: str = "auto",
    *,
    step: ArrayLike | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Estimate:
    x, f = checked_spectra(spectra, frequencies, scene)
    check_not_silent(x)
    limits = checked_bounds(bounds, scene)
    grid = Grid(limits, step_for(method, f, scene, limits) if step is None else step)
    peaks = search(objective_for(method, x, f, scene, **options), grid, progress=progress)
    return Estimate(peaks.positions[0], method, float(peaks.scores[0]), blind=method != "ranging")
