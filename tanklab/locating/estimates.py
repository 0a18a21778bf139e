"""Estimates as users get them: with their shot, the true position where it is known, and a summary."""

from collections.abc import Mapping
from copy import copy
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.ray_fit import RayFit
from tanklab.analysis.results import Drift, Estimate
from tanklab.formatting import numbers_text

_VECTORS = ("position", "sigma", "truth")
_LISTS = ("reasons", "notes", "receivers")


@dataclass(frozen=True, eq=False, kw_only=True, slots=True)
class SourceEstimate:
    """One source of one shot. Lengths are in metres; ``error`` is the distance from ``truth``.

    rank: 1 for the strongest source, which alone is compared with the truth. receivers: those used, from 1.
    level: decibels relative to the shot's strongest source, where several were sought jointly.
    fit: the gains and waveform, from the methods that fit them.
    values: those of the keys that the sweep varies. drift: of the water, where it is followed.
    """

    shot: int
    condition: str | None
    rank: int
    position: NDArray[np.float64]
    sigma: NDArray[np.float64] | None
    truth: NDArray[np.float64] | None
    error: float | None
    reliable: bool | None
    reasons: tuple[str, ...]
    method: str
    blind: bool
    score: float
    receivers: tuple[int, ...]
    notes: tuple[str, ...]
    fit: RayFit | None = None
    values: dict[str, Any] | None = None
    drift: Drift | None = None
    level: float | None = None

    @classmethod
    def of(
        cls,
        found: Estimate,
        *,
        shot: int,
        condition: str | None,
        rank: int,
        truth: Any,
        rows: tuple[int, ...],
        fit: RayFit | None,
        values: Mapping[str, Any],
    ) -> Self:
        known = np.array(truth, float) if truth is not None and rank == 1 else None
        return cls(
            shot=shot,
            condition=condition,
            rank=rank,
            position=np.array(found.position, float),
            sigma=None if found.sigma is None else np.array(found.sigma, float),
            truth=known,
            error=None if known is None else float(np.linalg.norm(found.position - known)),
            reliable=None if found.reliable is None else bool(found.reliable),
            reasons=tuple(found.reasons),
            method=found.method,
            blind=bool(found.blind),
            score=float(found.score),
            receivers=tuple(row + 1 for row in rows),
            notes=tuple(found.notes),
            fit=fit,
            values=dict(values) or None,
            drift=found.drift,
            level=found.level,
        )

    def to_dict(self, *, fit: bool = False) -> dict[str, Any]:
        """Plain data, without the keys whose value is not known. An unbounded sigma is None."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        values["fit"] = self.fit.to_dict() if fit and self.fit else None
        values["drift"] = self.drift and asdict(self.drift)
        values = {key: value for key, value in values.items() if value is not None}
        for key in values.keys() & _VECTORS:
            values[key] = [number if np.isfinite(number) else None for number in values[key].tolist()]
        return values | {key: list(values[key]) for key in _LISTS}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        values: dict[str, Any] = {item.name: stored.get(item.name) for item in fields(cls)}
        for key in stored.keys() & _VECTORS:
            values[key] = np.array([np.inf if number is None else number for number in stored[key]], float)
        values.update({key: tuple(stored[key]) for key in _LISTS})
        values["fit"] = values["fit"] and RayFit.from_dict(values["fit"])
        values["drift"] = values["drift"] and Drift(**values["drift"])
        return cls(**values)


@dataclass(frozen=True, kw_only=True, slots=True)
class ShotResult:
    """``digest`` identifies the records that were analysed. ``problem`` says why there is no estimate."""

    shot: int
    digest: str
    heard: int  # receivers with a stored capture, sound or not
    estimates: tuple[SourceEstimate, ...] = ()
    warnings: tuple[str, ...] = ()
    problem: str | None = None

    def without_fits(self) -> Self:
        """Fits are most of a result's size. Next are the buffers of unpickled arrays, which copies drop."""
        lean = (
            replace(
                item, fit=None, position=copy(item.position), sigma=copy(item.sigma), truth=copy(item.truth)
            )
            for item in self.estimates
        )
        return replace(self, estimates=tuple(lean))

    def messages(self) -> list[str]:
        problems = [f"No estimate. {self.problem}"] if self.problem else []
        return [*self.warnings, *problems]


def summarise(estimates: list[SourceEstimate]) -> dict[str, Any]:
    """Statistics of each shot's best estimate, reliable or not."""
    best = [item for item in estimates if item.rank == 1]
    summary: dict[str, Any] = {"shots": len(best), "reliable": sum(item.reliable is True for item in best)}
    errors = np.array([item.error for item in best if item.error is not None])
    if errors.size:
        summary |= {
            "median_error": float(np.median(errors)),
            "rms_error": float(np.sqrt(np.mean(errors**2))),
            "p95_error": float(np.percentile(errors, 95)),
            "max_error": float(errors.max()),
        }
    if trusted := [item.error for item in best if item.reliable and item.error is not None]:
        summary["max_reliable_error"] = max(trusted)
    return summary


def gather_warnings(results: list[ShotResult]) -> list[str]:
    """Each different message once, with the shots that it concerns."""
    shots_by_message: dict[str, list[int]] = {}
    for result in results:
        for message in result.messages():
            shots_by_message.setdefault(message, []).append(result.shot)
    return [f"{numbers_text('Shot', shots)}: {message}" for message, shots in shots_by_message.items()]
