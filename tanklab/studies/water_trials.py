"""Trials in open water: draw the signal, run each method on it, and compare with the truth."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from tanklab.analysis.bounds.crlb import UnidentifiableError, confidence_region, crlb
from tanklab.analysis.dsp.conditioning import Spectra
from tanklab.analysis.locator import estimate
from tanklab.analysis.methods.base import Search, make_method
from tanklab.analysis.methods.settings import LocateSettings
from tanklab.analysis.results import Heatmap
from tanklab.analysis.search.grid import Grid
from tanklab.analysis.validation import Complexes, Floats, checked_bounds
from tanklab.studies.definition import Setting, drawn_trials
from tanklab.studies.outcomes import Outcome, one_thread, outcome_row, stream
from tanklab.studies.signals import Draw, draw_trial, random_phases

_SLICE_POINTS = (150, 500)  # on an axis: least and most
_STEPS_BETWEEN_SOURCES = 4
_TRIALS_IN_MEAN = 50


def water_trial(kind: str, seed: int, task: tuple[Setting, int, Complexes | None]) -> Outcome:
    """Runs on a worker, which needs nothing but its arguments."""
    setting, trial, noise = task
    assert setting.signal is not None
    truths = np.array(setting.signal.sources)
    rows, maps, drawn = [], {}, trial < drawn_trials(kind)
    with one_thread():
        draw = draw_trial(setting.scene, setting.signal, seed, trial, noise)
        covariance = _bound_for(setting, draw) if len(truths) == 1 else None
        for name in setting.methods:
            method, options = _method_and_options(name, draw, seed, trial)
            if kind == "sources":
                positions, heatmap = _several_sources(setting, draw, len(truths), method, options, drawn)
                if drawn:
                    maps[name] = heatmap
            else:
                found = estimate(draw.spectra, draw.frequencies, setting.scene, method=method, **options)
                positions = found.position[None]
            if kind == "slices" and drawn:
                maps[name] = _slice(setting, draw, truths[0], method, options)
            level = draw.level_db if len(truths) > 1 else None
            rows.append(
                [
                    outcome_row(
                        position, truth, level_db=level, **_coverage(setting, covariance, position, truth)
                    )
                    for position, truth in zip(_matched(positions, truths), truths, strict=True)
                ]
            )
    return Outcome(np.array(rows), maps)


def mean_bound(setting: Setting, seed: int, trials: list[int]) -> Floats:
    """(3, 3): for drawing. If the signal is redrawn, each trial is judged by its own bound instead."""
    assert setting.signal is not None
    draws = (draw_trial(setting.scene, setting.signal, seed, trial) for trial in trials[:_TRIALS_IN_MEAN])
    return np.mean([_bound_for(setting, draw) for draw in draws], axis=0)


def _bound_for(setting: Setting, draw: Draw) -> Floats:
    """The (3, 3) bound for this waveform and these gains; infinite if the layout cannot be identified."""
    assert setting.signal is not None
    try:
        return crlb(
            setting.scene,
            setting.signal.sources[0],
            draw.frequencies,
            draw.waveforms[0],
            draw.gains[0],
            draw.noise_variance,
            known=[axis for axis in range(3) if axis not in setting.searched],
            flat=setting.signal.spectrum == "flat",
        )
    except UnidentifiableError:
        return np.full((3, 3), np.inf)


def _method_and_options(name: str, draw: Draw, seed: int, trial: int) -> tuple[str, dict[str, Any]]:
    """As in the paper, the two MFP3 variants are handed the true gains, or only their magnitudes."""
    gains = draw.gains[0]
    if name == "mfp3-imperfect":
        gains = gains * random_phases(stream(seed, "model", trial), gains.shape)
    return ("mfp3", {"gains": gains}) if name.startswith("mfp3-") else (name, {})


def _coverage(
    setting: Setting, covariance: Floats | None, position: Floats | None, truth: Floats
) -> dict[str, float]:
    if covariance is None or position is None:
        return {}
    marks = {"bound": float(np.sqrt(np.trace(covariance)))}
    for name, count in (("inside_ellipse", 2), ("inside_ellipsoid", 3)):
        if np.isfinite(covariance).all() and len(setting.searched) >= count:
            region = confidence_region(covariance, axes=setting.searched[:count])
            marks[name] = float(region.contains(position - truth))
    return marks


def _several_sources(
    setting: Setting, draw: Draw, count: int, method: str, options: dict[str, Any], drawn: bool
) -> tuple[Floats, Heatmap]:
    """Found jointly where the method can, with the map that shows them."""
    estimator = make_method(setting.scene, LocateSettings(method), **options)
    bounds = checked_bounds(None, setting.scene)
    step = Grid(bounds, estimator.step(draw.frequencies, bounds)).step
    search = Search(
        bounds, count, starts=8 * count, separation=_STEPS_BETWEEN_SOURCES * step, whole_map=drawn
    )
    solution = estimator.solve(Spectra(draw.spectra, draw.frequencies), search)
    positions = np.array([found.position for found in solution.estimates])
    return positions, replace(solution.heatmap, method=method)


def _matched(positions: Floats, truths: Floats) -> list[Floats | None]:
    """For each source its own estimate, such that the misses add up to the least."""
    sources, chosen = linear_sum_assignment(np.linalg.norm(truths[:, None] - positions, axis=-1))
    pairs = dict(zip(sources.tolist(), positions[chosen], strict=True))
    return [pairs.get(source) for source in range(len(truths))]


def _slice(setting: Setting, draw: Draw, source: Floats, method: str, options: dict[str, Any]) -> Heatmap:
    """The objective on the plane through the source. It is only drawn; no estimate comes from it."""
    bounds = checked_bounds(None, setting.scene)
    if len(setting.searched) == 3:
        bounds[2] = source[2]
    extent = np.ptp(bounds, axis=1)
    estimator = make_method(setting.scene, LocateSettings(method), **options)
    step = estimator.step(draw.frequencies, bounds) / 3
    step = np.clip(step, extent / _SLICE_POINTS[1], extent / _SLICE_POINTS[0])
    search = Search(bounds, step=np.where(extent > 0, step, 1.0), starts=1)
    return replace(estimator.solve(Spectra(draw.spectra, draw.frequencies), search).heatmap, method=method)
