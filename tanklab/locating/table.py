"""Results as text."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

from tanklab.analysis.methods.registry import method_label
from tanklab.analysis.ray_fit import RAYS, strength_text
from tanklab.analysis.scene import Scene
from tanklab.formatting import length_number, length_text, length_unit
from tanklab.locating.drift import run_drift, run_drift_text
from tanklab.locating.estimates import SourceEstimate, summarise

_MAX_ROWS = 60
_Cell = Callable[[SourceEstimate], str]


def describe(estimates: list[SourceEstimate], scene: Scene, *, simulated: bool, fit: bool = False) -> str:
    """A table of the estimates, then their statistics and notes. ``fit`` adds a table of the fitted rays."""
    lines = [*_table(estimates, _estimate_columns(scene)), ""]
    if fit:
        lines += [*_ray_table(estimates), ""]
    conditions = list(dict.fromkeys(item.condition for item in estimates))
    if len(conditions) > 1:
        for condition in conditions:
            summary = summarise([item for item in estimates if item.condition == condition])
            lines.append(f"{condition}: {summary_text(summary, scene)}")
    summary = summarise(estimates)
    if summary["shots"] > 1:
        lines.append(f"{'All: ' if len(conditions) > 1 else ''}{summary_text(summary, scene)}")
    if drift := run_drift(estimates):
        lines += filter(None, [run_drift_text(drift), drift["advice"]])
    if simulated:
        lines.append("The run is simulated.")
    return "\n".join(lines + notes_text(estimates)).rstrip()


def notes_text(estimates: list[SourceEstimate]) -> list[str]:
    """The commonest notes, a line each."""
    notes = Counter(note for item in estimates for note in item.notes)
    return [
        f"Note ({count} of {len(estimates)} estimates): {note}" if len(estimates) > 1 else f"Note: {note}"
        for note, count in notes.most_common(5)
    ]


def summary_text(summary: dict[str, Any], scene: Scene) -> str:
    text = f"{summary['shots']} shot{'' if summary['shots'] == 1 else 's'}, {summary['reliable']} reliable."
    if "median_error" not in summary:
        return text
    names = {"median": "median_error", "RMS": "rms_error", "95%": "p95_error", "worst": "max_error"}
    misses = ", ".join(f"{name} {length_text(summary[key], scene)}" for name, key in names.items())
    return f"{text} Miss: {misses}."


def _estimate_columns(scene: Scene) -> dict[str, _Cell]:
    unit, scale = length_unit(scene)
    return {
        **{
            f"{name} ({unit})": partial(coordinate_text, axis=axis, scale=scale)
            for axis, name in enumerate(("x", "y", "depth"))
        },
        "level (dB)": lambda item: "" if item.level is None else f"{item.level:z.1f}",
        f"miss ({unit})": lambda item: "" if item.error is None else length_number(item.error, scale),
        "method": lambda item: method_label(item.method),
        "reliable": verdict_text,
    }


def _ray_table(estimates: list[SourceEstimate]) -> list[str]:
    fitted = [item for item in estimates if item.fit is not None]
    if not fitted:
        return ["No rays were fitted to these estimates. To see them, use --method sbl."]
    heading = (
        "Each ray's strength: about 1 if it is clear, less if it is blocked, ? if it arrives with another."
    )
    numbers = sorted({number for item in fitted for number in item.receivers})
    columns: dict[str, _Cell] = {"ray": lambda item: "\n".join(RAYS)}
    columns |= {f"R{number}": partial(_strengths, number=number) for number in numbers}
    return [heading, *_table(fitted, columns)]


def _strengths(estimate: SourceEstimate, number: int) -> str:
    if estimate.fit is None or number not in estimate.receivers:
        return ""
    return "\n".join(map(strength_text, estimate.fit.strengths[estimate.receivers.index(number)]))


def estimate_cells(estimates: list[SourceEstimate], scene: Scene) -> dict[str, list[str]]:
    """The columns of ``describe``'s table, by title, with every row."""
    columns = _naming_columns(estimates) | _estimate_columns(scene)
    cells = {title: list(map(cell, estimates)) for title, cell in columns.items()}
    return {title: texts for title, texts in cells.items() if any(texts)}


def _naming_columns(estimates: list[SourceEstimate]) -> dict[str, _Cell]:
    naming: dict[str, _Cell] = {}
    if any(item.condition for item in estimates):  # a shot in files has none
        naming["shot"] = lambda item: str(item.shot)
    if len({item.condition for item in estimates}) > 1:
        naming["condition"] = lambda item: " ".join((item.condition or "").split())
    for key in (estimates[0].values or {}) if estimates else ():
        naming[key] = partial(_varied, key=key)
    if any(item.rank > 1 for item in estimates):
        naming["source"] = lambda item: str(item.rank)
    return naming


def _table(estimates: list[SourceEstimate], columns: dict[str, _Cell]) -> list[str]:
    """A cell may have several lines. Columns that would say nothing are left out."""
    columns = _naming_columns(estimates) | columns

    def rows_of(items: list[SourceEstimate]) -> list[tuple[str, ...]]:
        cells = ([cell(item).split("\n") for cell in columns.values()] for item in items)
        return [row for stacks in cells for row in zip_longest(*stacks, fillvalue="")]

    left_out = len(estimates) - 25 if len(estimates) > _MAX_ROWS else 0
    head = rows_of(estimates[:20] if left_out else estimates)
    rows = head + rows_of(estimates[-5:] if left_out else [])
    lines = aligned_lines(list(columns), rows)
    if left_out:
        lines.insert(1 + len(head), f"... {left_out} more; --json lists them all")
    return lines


def aligned_lines(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """The titles' line and the rows', without the columns that are empty."""
    padded = []
    for title, cells in zip(titles, zip(*rows, strict=True), strict=False):
        if any(cells):
            align = str.ljust if title in ("condition", "method", "reliable", "ray", "track") else str.rjust
            width = max(map(len, [title, *cells]))
            padded.append([align(cell, width) for cell in [title, *cells]])
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def _varied(estimate: SourceEstimate, key: str) -> str:
    from tanklab.config.vary import value_text  # with all of a bench's settings

    return value_text(key, (estimate.values or {})[key])


def coordinate_text(estimate: Any, axis: int, scale: float) -> str:
    """Of anything with a ``position`` and a ``sigma``."""
    text = length_number(estimate.position[axis], scale)
    if estimate.sigma is None or estimate.sigma[axis] == 0:
        return text
    return f"{text} ± {length_number(estimate.sigma[axis], scale)}"


def verdict_text(estimate: SourceEstimate) -> str:
    if estimate.reliable is None:
        return ""
    return "yes" if estimate.reliable else f"NO: {'; '.join(estimate.reasons)}"
