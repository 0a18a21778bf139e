"""Events as users get them: each estimate with its time, its track and its smoothed position."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tanklab.analysis.tracking.tracker import Tracker
from tanklab.analysis.validation import Floats
from tanklab.locating.estimates import ShotResult, SourceEstimate
from tanklab.tracking.sounds import Sound


@dataclass(frozen=True, eq=False, kw_only=True, slots=True)
class TrackEvent:
    """One source of one sound, in SI units. raw: the estimate as it was located, with any ``truth``.

    position and sigma: smoothed if the event is on a ``track``, which count from 1; else the raw ones.
    bridged: the raw estimate was doubtful and off the track, whose other events give the position.
    near: a search near the track's prediction was enough. shot: of a run. window, snr (dB), continuous and
    velocity: of a recording.
    """

    time: float | None
    position: Floats
    sigma: Floats | None
    raw: SourceEstimate
    track: int | None = None
    bridged: bool = False
    near: bool = False
    shot: int | None = None
    window: tuple[float, float] | None = None
    snr: float | None = None
    continuous: bool = False
    velocity: Floats | None = None

    @property
    def reliable(self) -> bool:
        """The verdict on the raw estimate. A track makes no doubtful event reliable."""
        return bool(self.raw.reliable)

    @property
    def error(self) -> float | None:
        """The distance of ``position`` from the true one, where that is known."""
        return None if self.raw.truth is None else float(np.linalg.norm(self.position - self.raw.truth))

    def to_dict(self) -> dict[str, Any]:
        """Plain data. ``time`` and ``track`` may be None; other keys without a value are left out."""
        raw = self.raw.to_dict()
        values = {
            "position": self.position.tolist(),
            "sigma": None
            if self.sigma is None
            else [v if np.isfinite(v) else None for v in self.sigma.tolist()],
            "reliable": self.reliable,
            "bridged": self.bridged,
            "error": self.error,
            "velocity": None if self.velocity is None else self.velocity.tolist(),
            **{f"raw_{key}": raw.pop(key, None) for key in ("position", "sigma", "error")},
            "near": self.near,
            "shot": self.shot,
        }
        if self.window is not None:
            values |= {"window": list(self.window), "snr": self.snr, "continuous": self.continuous}
        values |= {key: value for key, value in raw.items() if key not in values}
        known = {key: value for key, value in values.items() if value is not None}
        return {"time": self.time, "track": self.track} | known


def linked_events(
    tracker: Tracker, sounds: list[Sound], results: list[ShotResult], near: list[bool]
) -> tuple[list[TrackEvent], list[dict[str, Any]]]:
    """The events, and a description of each track. ``tracker`` is a new one."""
    events = []
    for sound, result, was_near in zip(sounds, results, near, strict=True):
        tracker.add(sound.clock, *result.estimates)
        facts: dict[str, Any] = {key: getattr(sound, key) for key in Sound.__slots__}
        events += [
            TrackEvent(position=each.position, sigma=each.sigma, raw=each, near=was_near, **facts)
            for each in result.estimates
        ]
    described = []
    for number, track in enumerate(tracker.tracks(), 1):
        for row, index in enumerate(track.indices):
            events[index] = replace(
                events[index],
                track=number,
                position=track.positions[row],
                sigma=track.sigma[row],
                bridged=bool(track.bridged[row]),
                velocity=track.velocities[row] if events[index].shot is None else None,
            )
        described.append(
            {
                "track": number,
                "start": events[track.indices[0]].time,
                "end": events[track.indices[-1]].time,
                "events": len(track.indices),
                "bridged": int(track.bridged.sum()),
                "process_noise": track.process_noise,
            }
        )
    return events, described


def summarise(events: list[TrackEvent]) -> dict[str, Any]:
    """Counts, and the misses in metres of all the events whose true position is known."""
    summary: dict[str, Any] = {
        "events": len(events),
        "reliable": sum(event.reliable for event in events),
        "tracks": len({event.track for event in events} - {None}),
        "on_tracks": sum(event.track is not None for event in events),
        "bridged": sum(event.bridged for event in events),
    }
    errors = np.array([(event.error, event.raw.error) for event in events if event.error is not None])
    for prefix, misses in zip(("", "raw_"), errors.T, strict=False):
        summary |= {
            f"{prefix}median_error": float(np.median(misses)),
            f"{prefix}rms_error": float(np.sqrt(np.mean(misses**2))),
            f"{prefix}max_error": float(misses.max()),
        }
    return summary
