"""The words under a map: where each source is, and whether to believe it."""

import re

import numpy as np

from tanklab.analysis.results import Estimate
from tanklab.formatting import length_number
from tanklab.gui.models.frames import Frame
from tanklab.gui.widgets.plots import AXIS_NAMES
from tanklab.gui.workers.tasks import MapResult

_CALIBRATE = re.compile(r"`tanklab calibrate`")


def positions_text(mapped: MapResult, unit: str, scale: float) -> str:
    if len(mapped.estimates) == 1:
        return _position(mapped.estimates[0], unit, scale)
    lines = []
    for number, found in enumerate(mapped.estimates, 1):
        level = [] if found.level is None else [f"{found.level:.1f} dB"]
        verdict = ["unreliable"] if found.reliable is False else []
        lines.append(",  ".join([f"{number}:  {_position(found, unit, scale)}", *level, *verdict]))
    return "\n".join(lines)


def verdict_text(frame: Frame, mapped: MapResult, unit: str, scale: float) -> tuple[str, str]:
    """About the strongest source; and the text's role."""
    best = mapped.estimates[0]
    miss = [] if mapped.miss is None else [f"Miss {length_number(mapped.miss, scale)} {unit}."]
    notes = dict.fromkeys(filter(None, [mapped.drift, *mapped.warnings, *frame.viewed.notes, *best.notes]))
    verdict, role = (["Reliable."], "good") if best.reliable else ([], "")
    if best.reliable is False:
        verdict, role = [f"UNRELIABLE: {'; '.join(reason.rstrip('.') for reason in best.reasons)}."], "bad"
    return _CALIBRATE.sub("Calibrate", " ".join([*miss, *verdict, *notes])), role


def wants_calibration(mapped: MapResult) -> bool:
    notes = [*mapped.warnings, *(mapped.estimates[0].notes if mapped.estimates else ())]
    return "Calibrate" in mapped.drift or any(map(_CALIBRATE.search, notes))


def _position(found: Estimate, unit: str, scale: float) -> str:
    sigmas = np.zeros(3) if found.sigma is None else found.sigma
    parts = [
        f"{name} {_with_spread(value * scale, sigma * scale) if sigma else length_number(value, scale)}"
        for name, value, sigma in zip(AXIS_NAMES, found.position, sigmas, strict=True)
    ]
    unbroken = [part.replace(" ", "\N{NO-BREAK SPACE}") for part in parts]
    return f"{',  '.join(unbroken)}\N{NO-BREAK SPACE}{unit}"


def _with_spread(value: float, sigma: float) -> str:
    """Both to the second digit of ``sigma``."""
    if not np.isfinite(sigma):
        return f"{value:.1f} ± ∞"
    decimals = int(np.clip(1 - np.floor(np.log10(sigma)), 0, 3))
    return f"{value:.{decimals}f} ± {max(sigma, 0.001):.{decimals}f}"
