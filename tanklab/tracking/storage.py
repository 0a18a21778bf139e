"""Work that is done, on disk, so that it is not done again. See docs/reference/tracking.md."""

import json
import secrets
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tanklab.atomic import Journal, read_journal
from tanklab.locating.estimates import ShotResult
from tanklab.locating.storage import explaining_failures, parse_entry, shot_entry

FORMAT = "tanklab-tracks"
FORMAT_VERSION = 1
OUT_CURE = "Name another folder with --out."


class Work:
    """Each process appends to a journal of its own, as ``locate`` does. Without a folder, nothing is kept."""

    def __init__(self, folder: Path | None, *, redo: bool) -> None:
        self._folder = folder
        self._journal: Journal | None = None
        self._stretches: dict[str, list[dict[str, Any]]] = {}
        self._batches: dict[str, tuple[list[ShotResult], list[bool]]] = {}
        for path in [] if folder is None or redo else sorted(folder.glob("work-*.jsonl")):
            for entry in read_journal(path):
                with suppress(KeyError, TypeError):  # such an entry counts as not done
                    self._take(entry)

    def stretch(self, samples: tuple[int, int]) -> list[dict[str, Any]] | None:
        """The sounds that were found in a range of samples; None if it was not searched."""
        return self._stretches.get(json.dumps(samples))

    def batch(self, shots: list[int]) -> tuple[list[ShotResult], list[bool]] | None:
        """The results of these sounds together, and whether each was found near a prediction."""
        return self._batches.get(json.dumps(shots))

    def add_stretch(self, samples: tuple[int, int], sounds: list[dict[str, Any]]) -> None:
        self._append({"stretch": samples, "sounds": sounds})

    def add_batch(self, results: list[ShotResult], near: list[bool]) -> None:
        self._append({"batch": [shot_entry(result) for result in results], "near": near})

    def close(self) -> None:
        if self._journal is not None:
            with explaining_failures(self._folder):
                self._journal.close()

    def _take(self, entry: dict[str, Any]) -> None:
        if entry["format_version"] != FORMAT_VERSION:
            return
        if "stretch" in entry:
            self._stretches[json.dumps(entry["stretch"])] = entry["sounds"]
            return
        results = list(filter(None, map(parse_entry, entry["batch"])))
        if len(results) == len(entry["near"]):
            self._batches[json.dumps([result.shot for result in results])] = results, entry["near"]

    def _append(self, entry: dict[str, Any]) -> None:
        if self._folder is None:
            return
        with explaining_failures(self._folder):
            if self._journal is None:
                self._folder.mkdir(parents=True, exist_ok=True)
                name = f"work-{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{secrets.token_hex(3)}.jsonl"
                self._journal = Journal(self._folder / name)
            self._journal.append({"format_version": FORMAT_VERSION} | entry)
