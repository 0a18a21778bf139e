"""Events as text, and as the rows of a table."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from tanklab.analysis.scene import Scene
from tanklab.formatting import length_number, length_text, length_unit
from tanklab.locating.table import aligned_lines, coordinate_text, notes_text, verdict_text
from tanklab.tracking.events import TrackEvent, summarise

_MAX_ROWS, _FIRST_ROWS, _LAST_ROWS = 60, 20, 5
_VECTORS = {
    "position": "",
    "sigma": "sigma_",
    "raw_position": "raw_",
    "raw_sigma": "raw_sigma_",
    "velocity": "velocity_",
    "truth": "truth_",
}
_FIRST = ("time", "shot", "condition", "track")
_LAST = ("error", "raw_error", "reliable", "bridged", "rank", "level", "snr", "continuous", "method")
COLUMNS = (
    *_FIRST,
    *(prefix + axis for prefix in _VECTORS.values() for axis in "xyz"),
    *_LAST,
    *("window_start", "window_end", "reasons", "simulated"),
)


def rows(events: list[TrackEvent], *, simulated: bool) -> Iterator[list[Any]]:
    """The ``COLUMNS`` of each event, in SI units; None where a value is not known."""
    for event in events:
        values = event.to_dict()
        yield [
            *map(values.get, _FIRST),
            *(number for key in _VECTORS for number in values.get(key, [None] * 3)),
            *map(values.get, _LAST),
            *values.get("window", [None] * 2),
            "; ".join(values["reasons"]),
            simulated,
        ]


def describe(events: list[TrackEvent], scene: Scene, *, simulated: bool) -> str:
    if not events:
        return "No sound was found. Check the scene's band, or allow more with --false-alarms."
    left_out = len(events) - _FIRST_ROWS - _LAST_ROWS if len(events) > _MAX_ROWS else 0
    shown = events[:_FIRST_ROWS] + events[-_LAST_ROWS:] if left_out else events
    titles, *cells = text_table(shown, scene)
    lines = aligned_lines(titles, cells)
    if left_out:
        lines.insert(1 + _FIRST_ROWS, f"... {left_out} more; events.csv and --json list them all")
    lines += ["", *summary_lines(summarise(events), scene)]
    if simulated:
        lines.append("The run is simulated.")
    return "\n".join(lines + notes_text([event.raw for event in events]))


def summary_lines(summary: dict[str, Any], scene: Scene) -> list[str]:
    def counted(key: str) -> str:
        return f"{summary[key]:,} {key[:-1] if summary[key] == 1 else key}"

    lines = [f"{counted('events')}, {summary['reliable']:,} reliable. No track links them."]
    if summary["tracks"]:
        lines = [
            f"{counted('events')}, {summary['reliable']:,} reliable. {summary['on_tracks']:,} are on "
            f"{counted('tracks')}, {summary['bridged']:,} of them bridged."
        ]
    if "rms_error" in summary:
        for title, prefix in (("Miss", ""), ("Miss of single shots", "raw_"))[
            : 2 if summary["tracks"] else 1
        ]:
            names = {"median": "median_error", "RMS": "rms_error", "worst": "max_error"}
            misses = (f"{name} {length_text(summary[prefix + key], scene)}" for name, key in names.items())
            lines.append(f"{title}: {', '.join(misses)}.")
    return lines


def text_table(events: list[TrackEvent], scene: Scene) -> list[list[str]]:
    """The titles, and a row for each event. Columns that would say nothing are left out."""
    (unit, scale), decimals = length_unit(scene), time_decimals(events)
    columns: dict[str, Callable[[TrackEvent], str]] = {
        "shot": lambda event: "" if event.shot is None else str(event.shot),
        "time (s)": lambda event: "" if event.time is None else f"{event.time:.{decimals}f}",
        "track": lambda event: f"{event.track or ''}{' bridged' if event.bridged else ''}",
        **{
            f"{name} ({unit})": partial(coordinate_text, axis=axis, scale=scale)
            for axis, name in enumerate(("x", "y", "depth"))
        },
        f"miss ({unit})": lambda event: "" if event.error is None else length_number(event.error, scale),
        "SNR (dB)": lambda event: "" if event.snr is None else f"{event.snr:.0f}",
        "reliable": lambda event: verdict_text(event.raw),
    }
    filled = [[title, *map(cell, events)] for title, cell in columns.items()]
    return [list(row) for row in zip(*(column for column in filled if any(column[1:])), strict=True)]


def time_decimals(events: list[TrackEvent]) -> int:
    """Enough to tell the closest two apart, and a window's length."""
    gaps = np.diff(np.unique([event.time for event in events if event.time is not None]))
    lengths = [event.window[1] - event.window[0] for event in events if event.window]
    return int(np.clip(1 - np.floor(np.log10(min([*gaps, *lengths], default=1.0))), 1, 9))
