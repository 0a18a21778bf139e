"""Analyses on disk, side by side. See docs/reference/results.md.

Each process appends finished shots to a journal of its own. So no lock is needed, and a kill loses at most
the line that was being written.
"""

import json
import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tanklab.atomic import Journal, read_journal, write_atomically
from tanklab.config.scene import scene_from_dict
from tanklab.errors import InputError, TanklabError
from tanklab.formatting import numbers_text
from tanklab.locating.estimates import ShotResult, SourceEstimate, gather_warnings
from tanklab.locating.results import Results
from tanklab.locating.spec import AnalysisSpec, analysis_code
from tanklab.store import DamagedFileError, Run, layout
from tanklab.version import __version__

logger = logging.getLogger(__name__)

FORMAT = "tanklab-results"
FORMAT_VERSION = 1

RESULTS = layout.RESULTS
HEADER = layout.ANALYSIS
HEATMAPS = "heatmaps"


@contextmanager
def explaining_failures(folder: Path | None) -> Iterator[None]:
    """Round the storing of results in ``folder``."""
    try:
        yield
    except OSError as error:
        raise TanklabError(
            f"Cannot store results in {folder}: {error.strerror}. Name another folder for them with --out."
        ) from error


class AnalysisWriter:
    """Adds to one analysis. Its folder appears with the first result."""

    def __init__(self, folder: Path, run: Run, spec: AnalysisSpec) -> None:
        self.folder = folder
        self._run, self._spec = run, spec
        self._journal: Journal | None = None

    def add(self, result: ShotResult, picture: bytes | None = None) -> None:
        with explaining_failures(self.folder.parent):
            journal = self._journal or self._begin()
            if picture is None:
                heatmap_path(self.folder, result.shot).unlink(missing_ok=True)  # it would show other records
            else:
                self.add_picture(result.shot, picture)
            journal.append(shot_entry(result))

    def add_picture(self, shot: int, picture: bytes) -> None:
        with explaining_failures(self.folder.parent):
            path = heatmap_path(self.folder, shot)
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, picture)

    def mend(self) -> None:
        """Write the header unless a sound one is there."""
        try:
            _read_header(self.folder)
        except DamagedFileError:
            code = {"tanklab": __version__, "analysis": analysis_code()}
            header = {
                "format": FORMAT,
                "format_version": FORMAT_VERSION,
                "run": self._run.manifest["id"],
                "created": layout.now(),
                "software": layout.software_versions() | code,
                **self._spec.to_dict(),
            }
            with explaining_failures(self.folder.parent):
                self.folder.mkdir(parents=True, exist_ok=True)
                write_atomically(self.folder / HEADER, json.dumps(header, indent=1).encode() + b"\n")

    def close(self) -> None:
        if self._journal is not None:
            with explaining_failures(self.folder.parent):
                self._journal.close()

    def _begin(self) -> Journal:
        self.mend()
        name = f"shots-{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{secrets.token_hex(3)}.jsonl"
        self._journal = Journal(self.folder / name)
        return self._journal


def heatmap_path(folder: Path, shot: int) -> Path:
    return folder / HEATMAPS / f"shot-{shot:06d}.png"


def stored_heatmaps(folder: Path) -> dict[int, Path]:
    paths = sorted((folder / HEATMAPS).glob(f"shot-{'[0-9]' * 6}.png"))
    return {int(path.stem[5:]): path for path in paths}


def read_shots(folder: Path, *, fit: bool = True) -> dict[int, ShotResult]:
    """The latest sound entry for each shot."""
    results = {}
    for journal in sorted(folder.glob("shots-*.jsonl")):
        for result in filter(None, (parse_entry(entry, fit) for entry in read_journal(journal))):
            results[result.shot] = result
    return results


def load_results(run: Run | str | Path, *, folder: str | Path | None = None) -> list[Results]:
    """Every stored analysis of a run, oldest first. ``folder`` is the ``out`` that they were sent to."""
    run = run if isinstance(run, Run) else Run(run)
    found = []
    for path in sorted(Path(folder or run.path / RESULTS).glob(f"*/{HEADER}")):
        try:
            header = _read_header(path.parent)
        except (DamagedFileError, InputError) as error:
            logger.warning("%s", error)
            continue
        if header["run"] == run.manifest["id"]:
            found.append((header["created"], _load(run, path.parent, header)))
    return [results for _, results in sorted(found, key=lambda pair: pair[0])]


def _load(run: Run, folder: Path, header: dict[str, Any]) -> Results:
    shots = [result for _, result in sorted(read_shots(folder).items())]
    warnings = gather_warnings(shots)
    if behind := _shots_behind(run, shots, header["settings"]["receivers"]):
        warnings.append(f"{numbers_text('Shot', behind)}: Some stored captures are not in this analysis.")
    return Results(
        name=folder.name,
        estimates=[estimate for result in shots for estimate in result.estimates],
        settings=header["settings"],
        scene=header["scene"],
        version=header["software"]["tanklab"],
        warnings=warnings,
        folder=folder,
        heatmaps=stored_heatmaps(folder),
        simulated=run.simulated,
        outdated=header["software"].get("analysis") != analysis_code(),
        _source=run.path.resolve(),
    )


def _shots_behind(run: Run, shots: list[ShotResult], receivers: list[int]) -> list[int]:
    """Shots that were left out, or that have gained captures since."""
    rows, stored = {number - 1 for number in receivers}, set(run.stored())
    heard = {result.shot: result.heard for result in shots}

    def heard_now(captures: tuple[int, ...]) -> int:
        return len(
            rows.intersection(run.steps.receivers[[c for c in captures if c in stored]].ravel().tolist())
        )

    return [shot.index for shot in run.shots() if heard_now(shot.captures) > heard.get(shot.index, 1)]


def _read_header(folder: Path) -> dict[str, Any]:
    path = folder / HEADER
    try:
        header = json.loads(path.read_bytes())
        if header["format"] == FORMAT and header["format_version"] <= FORMAT_VERSION:
            texts = (
                header["run"],
                header["created"],
                header["software"]["tanklab"],
                header["settings"]["method"],
            )
            if not all(isinstance(text, str) for text in texts) or not header["settings"]["receivers"]:
                raise TypeError("a key has the wrong type")
            return header | {"scene": scene_from_dict(header["scene"])}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedFileError(
            f"{path} cannot be read ({error!r}). Repeat that analysis to mend it."
        ) from None
    raise InputError(f"{path} is newer than tanklab {__version__} can read. Upgrade tanklab to open it.")


def shot_entry(result: ShotResult) -> dict[str, Any]:
    return {
        "shot": result.shot,
        "digest": result.digest,
        "heard": result.heard,
        "estimates": [estimate.to_dict(fit=True) for estimate in result.estimates],
        "warnings": result.warnings,
        "problem": result.problem,
    }


def parse_entry(entry: dict[str, Any], fit: bool = True) -> ShotResult | None:
    """None for an entry that cannot be read, whose shot then counts as not done."""
    try:
        for estimate in () if fit else entry["estimates"]:
            estimate.pop("fit", None)
        return ShotResult(
            shot=entry["shot"],
            digest=entry["digest"],
            heard=entry["heard"],
            estimates=tuple(map(SourceEstimate.from_dict, entry["estimates"])),
            warnings=tuple(entry["warnings"]),
            problem=entry["problem"],
        )
    except (ValueError, KeyError, TypeError, AttributeError):
        return None
