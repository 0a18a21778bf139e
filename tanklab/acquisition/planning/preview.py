"""The waveforms that a sweep would play, and their spectra, small enough to draw as it is edited."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.acquisition.planning.bandwidth import MIN_SHARE_KEPT, Band, Spectrum, default_band
from tanklab.acquisition.planning.plan import Plan
from tanklab.analysis.errors import AnalysisError
from tanklab.config.limits import SWEEP_LIMITS, limit_problems
from tanklab.config.model import parse_model
from tanklab.config.sweep import Sweep
from tanklab.config.vary import Values, combinations_of
from tanklab.errors import InputError

_MAX_WAVEFORMS = 48
_MAX_SAMPLES = 4_000_000  # of all waveforms together
_POINTS = 1000  # of a curve
_ANYWHERE = {"receivers": [[0, 0, 0]], "path": {"kind": "points", "points": [[0, 0, 0]]}}


@dataclass(frozen=True, eq=False)
class PreviewedWaveform:
    values: Values  # of the waveform's varied keys
    trace: NDArray[np.float64]  # (N, 2): seconds and volts
    spectrum: NDArray[np.float64]  # (M, 2): Hz, and dB re 1 V/Hz
    band: Band  # in which it is analysed
    share: float  # of its energy, in that band


@dataclass(frozen=True, eq=False)
class Preview:
    """Where ``total`` is large, ``waveforms`` are spread evenly over them, from the first to the last."""

    waveforms: list[PreviewedWaveform]
    total: int

    @property
    def worst(self) -> PreviewedWaveform:
        return min(self.waveforms, key=lambda each: each.share)

    @property
    def much_is_outside(self) -> bool:
        return self.worst.share < MIN_SHARE_KEPT


def preview_waveforms(
    values: Mapping[str, Any], path: Path | None, plan: Plan | None = None
) -> Preview | None:
    """Of a sweep file's ``values``, whatever is wrong elsewhere in them. None if the waveform is wrong."""
    try:
        sweep = plan.sweep if plan else _waveform_alone(values, path)
        varied = combinations_of(
            {key: each for key, each in sweep.vary.items() if key.startswith("waveform.")}
        )
        size = max(len(sweep.with_values(each).waveform.render()[0]) for each in (varied[0], varied[-1]))
        count = min(len(varied), _MAX_WAVEFORMS, max(2, _MAX_SAMPLES // size))
        chosen = [varied[round(place)] for place in np.linspace(0, len(varied) - 1, count)]
        return Preview([_previewed(sweep, each, plan) for each in chosen], len(varied))
    except (InputError, AnalysisError, OSError, ArithmeticError):
        return None


def _waveform_alone(values: Mapping[str, Any], path: Path | None) -> Sweep:
    sweep = parse_model(
        Sweep, kept := _ANYWHERE | {"waveform": values.get("waveform", {"kind": "gaussian"})}, path
    )
    analysis = values.get("analysis")
    band = analysis.get("band") if isinstance(analysis, Mapping) else None
    for more in ({"vary": values.get("vary", {})}, {"analysis": {"band": band}}):
        try:
            sweep = parse_model(Sweep, kept | more, path)
        except InputError:
            continue
        kept |= more
    if problem := next(limit_problems(sweep, SWEEP_LIMITS), None):
        raise InputError(str(problem))
    return sweep


def _previewed(sweep: Sweep, values: Values, plan: Plan | None) -> PreviewedWaveform:
    sweep = sweep.with_values(values)
    samples, rate = sweep.waveform.render()
    volts = samples * sweep.waveform.amplitude / 2
    spectrum = Spectrum(volts, rate)
    planned = (
        (each.band for each in plan.combinations if values.items() <= each.values.items()) if plan else ()
    )
    band = next(iter(planned), None) or sweep.analysis.band or default_band(sweep, spectrum)
    shown = spectrum.frequencies <= 2 * max(band[1], spectrum.band()[1])
    levels = 10 * np.log10(np.maximum(spectrum.power[shown] / rate**2, 1e-60))
    return PreviewedWaveform(
        values,
        _thinned(np.arange(len(volts)) / rate, volts),
        _thinned(spectrum.frequencies[shown], levels),
        band,
        spectrum.share_below(band[1]) - spectrum.share_below(band[0]),
    )


def _thinned(x: NDArray[np.floating[Any]], y: NDArray[np.float64]) -> NDArray[np.float64]:
    """(N, 2), with the lowest and the highest of each stretch, so that no peak is lost."""
    if len(x) <= _POINTS:
        return np.column_stack([x, y])
    length = math.ceil(2 * len(x) / _POINTS)
    stretches = np.pad(y, (0, -len(y) % length), mode="edge").reshape(-1, length)
    starts = length * np.arange(len(stretches))
    kept = np.unique([starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)])
    return np.column_stack([x[kept], y[kept]])
