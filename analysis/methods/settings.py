"""The choices that a user makes about locating."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from tanklab.analysis.errors import AnalysisError
from tanklab.analysis.methods.registry import MAX_SOURCES, REGISTRY, method_info
from tanklab.analysis.validation import checked_array


@dataclass(frozen=True)
class LocateSettings:
    """How a ``Locator`` works, in SI units. method: one of ``METHODS``.

    band: (low, high), instead of the scene's. gate: how long to listen after the onset; "auto" derives it
    from the geometry and None keeps the whole record. window: (start, end) on the records' clock.
    sources: how many to find; "auto" decides. step: of the grid; by default it follows from the band.
    gains: for mfp3, (L, 3) complex gains of the direct, surface and bottom ray, instead of the physical ones.
    """

    method: str = "auto"
    band: tuple[float, float] | None = None
    gate: float | Literal["auto"] | None = "auto"
    whiten: bool = True
    window: tuple[float, float] | None = None
    sources: int | Literal["auto"] = 1
    step: float | None = None
    gains: tuple[tuple[complex, ...], ...] | None = None

    def __post_init__(self) -> None:
        method_info(self.method)
        plain = {
            "band": _rising("band", self.band, "[low, high] in Hz, from 0 up", least=0.0),
            "window": _rising("window", self.window, "[start, end] in seconds", least=-np.inf),
            "gate": "auto" if self.gate == "auto" else _positive("gate", self.gate, "auto, off or a time"),
            "step": _positive("step", self.step, "a length"),
            "sources": _sources(self.sources, self.method),
            "whiten": bool(self.whiten),
            "gains": _gains(self.gains, self.method),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)


def _sources(value: Any, method: str) -> int | str:
    if isinstance(value, str) and value == "auto":
        if why := REGISTRY[method].cannot_separate:
            raise AnalysisError(
                f"{method} cannot count sources: {why}. Give their number to get its highest peaks, or use "
                "another method, such as auto."
            )
        return value
    if not isinstance(value, Integral) or not 1 <= int(value) <= MAX_SOURCES:
        raise AnalysisError(
            f"sources must be a whole number from 1 to {MAX_SOURCES}, or auto; got {value!r}."
        )
    return int(value)


def _gains(value: Any, method: str) -> tuple[tuple[complex, ...], ...] | None:
    if value is None:
        return None
    if "gains" not in REGISTRY[method].options:
        takers = " or ".join(info.name for info in REGISTRY.values() if "gains" in info.options)
        raise AnalysisError(
            f"Only {takers} takes gains, and the method is {method}. Leave them out, or use {takers}."
        )
    gains = checked_array(
        "gains", value, ("L", 3), complex, "direct, surface and bottom ray of each receiver"
    )
    if not gains.any():
        raise AnalysisError("The gains are all zero. Give at least one ray a gain.")
    return tuple(map(tuple, gains.tolist()))


def _rising(name: str, value: Any, meaning: str, least: float) -> tuple[float, float] | None:
    if value is None:
        return None
    low, high = checked_array(name, value, (2,), meaning=meaning).tolist()
    if not least <= low < high:
        raise AnalysisError(f"{name} must be {meaning}; got {[low, high]}.")
    return low, high


def _positive(name: str, value: Any, meaning: str) -> float | None:
    if value is None:
        return None
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 < float(value) < np.inf:
        raise AnalysisError(f"{name} must be {meaning} above zero; got {value!r}.")
    return float(value)
