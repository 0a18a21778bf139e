"""Results as text."""

from collections import Counter
from typing import Any

from tanklab.analysis.scene import Scene
from tanklab.figures.lengths import length_number, length_text, length_unit
from tanklab.locating.results import Results, SourceEstimate, summarise

_MOST_ROWS = 60


def method_label(method: str) -> str:
    return "ranging (not blind)" if method == "ranging" else method


def describe(results: Results) -> str:
    """A table of the estimates, then their statistics and notes."""
    lines = _table(results.estimates, results.scene)
    lines.append("")
    conditions = list(dict.fromkeys(item.condition for item in results.estimates))
    if len(conditions) > 1:
        for condition in conditions:
            summary = summarise([item for item in results.estimates if item.condition == condition])
            lines.append(f"{condition}: {summary_text(summary, results.scene)}")
    if results.summary["shots"] > 1:
        lines.append(f"{'All: ' * (len(conditions) > 1)}{summary_text(results.summary, results.scene)}")
    if results.simulated:
        lines.append("The run is simulated.")
    notes = Counter(note for item in results.estimates for note in item.notes)
    for note, count in notes.most_common(5):
        lines.append(f"Note{f' ({count} estimates)' * (len(results.estimates) > 1)}: {note}")
    return "\n".join(lines).rstrip()


def summary_text(summary: dict[str, Any], scene: Scene) -> str:
    text = f"{summary['shots']} shot{'s' * (summary['shots'] != 1)}, {summary['reliable']} reliable."
    if "median_error" not in summary:
        return text
    names = {"median": "median_error", "RMS": "rms_error", "95%": "p95_error", "worst": "max_error"}
    misses = ", ".join(f"{name} {length_text(summary[key], scene)}" for name, key in names.items())
    return f"{text} Miss: {misses}."


def _table(estimates: list[SourceEstimate], scene: Scene) -> list[str]:
    unit, scale = length_unit(scene)
    shown = estimates if len(estimates) <= _MOST_ROWS else estimates[:20] + estimates[-5:]
    columns = {
        "shot": [str(item.shot) for item in shown] if any(item.condition for item in shown) else [],
        "condition": [item.condition or "" for item in shown] * (len({e.condition for e in estimates}) > 1),
        "source": [str(item.rank) for item in shown] * any(item.rank > 1 for item in shown),
        **{
            f"{name} ({unit})": [_coordinate(item, axis, scale) for item in shown]
            for axis, name in enumerate(("x", "y", "depth"))
        },
        f"miss ({unit})": ["" if item.error is None else length_number(item.error, scale) for item in shown],
        "method": [method_label(item.method) for item in shown],
        "reliable": [_verdict(item) for item in shown],
    }
    padded = []
    for title, cells in columns.items():
        if any(cells):
            align = str.ljust if title in ("condition", "method", "reliable") else str.rjust
            padded.append([align(cell, max(map(len, [title, *cells]))) for cell in [title, *cells]])
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    if len(shown) < len(estimates):
        lines.insert(21, f"... {len(estimates) - len(shown)} more; --json lists them all")
    return lines


def _coordinate(estimate: SourceEstimate, axis: int, scale: float) -> str:
    text = length_number(estimate.position[axis], scale)
    if estimate.sigma is None or estimate.sigma[axis] == 0:
        return text
    return f"{text} ± {length_number(estimate.sigma[axis], scale)}"


def _verdict(estimate: SourceEstimate) -> str:
    if estimate.reliable is None:
        return ""
    return "yes" if estimate.reliable else f"NO: {'; '.join(estimate.reasons)}"
