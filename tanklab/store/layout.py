"""The files of a run folder, and its manifest. See docs/reference/file-format.md."""

import json
import os
import platform
import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from tanklab.atomic import write_atomically
from tanklab.errors import InputError
from tanklab.store.hdf5 import DamagedFileError
from tanklab.version import __version__

FORMAT = "tanklab-run"
FORMAT_VERSION = 2

MANIFEST = "manifest.json"
STEPS = "steps.h5"
SEARCH = "search.jsonl"
WAVEFORM = "waveform.h5"
SWEEP = "sweep.toml"
BENCH = "bench.toml"
SCENE = "scene.toml"
LOG = "log.txt"
LOCK = "writer.lock"
CAPTURES = "captures"
RESULTS = "results"
ANALYSIS = "analysis.json"  # in each analysis's folder, in RESULTS

_REQUIRED = {"id": str, "status": str, "conditions": list, "scene": dict, "attempts": list}


def is_run(path: str | Path) -> bool:
    return (Path(path) / MANIFEST).is_file()


def capture_name(index: int) -> str:
    return f"{index:06d}.h5"


def capture_path(folder: Path, index: int) -> Path:
    return folder / CAPTURES / capture_name(index)


def waveform_group(number: int) -> str:
    return f"/{number}" if number else "/"


def stored_indices(folder: Path, planned: int) -> list[int]:
    try:
        with os.scandir(folder / CAPTURES) as entries:
            found = [int(entry.name[:-3]) for entry in entries if re.fullmatch(r"[0-9]{6}\.h5", entry.name)]
    except FileNotFoundError:  # git and some archivers drop an empty folder
        return []
    return sorted(index for index in found if index < planned)


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not is_run(folder):
        cause = f"it has no {MANIFEST}" if folder.exists() else "it does not exist"
        raise InputError(f"{folder} is not a run: {cause}. Give the folder that `tanklab run` wrote.")
    try:
        manifest = json.loads(path.read_bytes())
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise InputError(f"{path} is not a tanklab manifest. Give the folder that `tanklab run` wrote.")
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{folder} has format version {manifest['format_version']}, but tanklab {__version__} reads "
                f"up to version {FORMAT_VERSION}. Upgrade tanklab to open it."
            )
        for key, kind in _REQUIRED.items():
            if not isinstance(manifest[key], kind):
                raise TypeError(f"{key} has the wrong type")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedFileError(f"{path} is damaged ({error!r}). Restore it from a copy.") from None
    return manifest


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1).encode() + b"\n")


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def software_versions() -> dict[str, str]:
    return dict(_software_versions())


@cache  # slow to look up, and an upgrade does not change the code that is running
def _software_versions() -> dict[str, str]:
    versions = {"tanklab": __version__, "python": platform.python_version(), "system": platform.system()}
    for name in ("numpy", "scipy", "numba", "h5py", "pyvisa", "pyvisa-py", "pyserial"):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
