"""One capture, and its file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.instruments.protocols import Trace
from tanklab.store.hdf5 import open_file, read_group, write_file
from tanklab.store.steps import Position, position_or_none


@dataclass(frozen=True, eq=False, kw_only=True)
class Capture:
    """Sample k of each record is at ``t0 + k / sample_rate`` seconds after the trigger."""

    index: int
    records: NDArray[Any]  # (channels, N) volts at the scope's input, averaged; an import keeps its unit
    sample_rate: float
    t0: float
    channels: tuple[int, ...]
    clipped: tuple[bool, ...]  # for each channel; an overloaded amplifier counts
    time: str  # ISO 8601, UTC
    commanded: Position | None = None
    reported: Position | None = None
    overloaded: bool = False
    averages: int = 1
    unit: str = "V"
    details: dict[str, Any] = field(default_factory=dict)  # anything else, fit for JSON


def write_capture(path: Path, run_id: str, capture: Capture, raw: Sequence[Sequence[Trace]]) -> None:
    """``raw`` holds the traces of each averaged acquisition; it may be empty."""
    values = {item.name: getattr(capture, item.name) for item in fields(Capture)}
    for key in ("commanded", "reported"):
        values[key] = np.full(3, np.nan) if values[key] is None else np.asarray(values[key], float)
    details = np.frombuffer(json.dumps(capture.details).encode(), np.uint8)  # an attribute holds only 64 kB
    groups = {"/": values | {"run": run_id, "details": details}}
    for take, traces in enumerate(raw):
        for trace in traces:
            groups[f"raw/{take}/{trace.channel}"] = {
                item.name: getattr(trace, item.name) for item in fields(Trace)
            }
    write_file(path, groups)


def read_capture(path: Path, run_id: str, index: int) -> Capture:
    with open_file(path) as file:
        values = read_group(file)
        if (values.pop("run"), values["index"]) != (run_id, index):
            raise ValueError("it belongs to another run or has been renamed")
        values["channels"] = tuple(values["channels"].tolist())
        values["clipped"] = tuple(values["clipped"].astype(bool).tolist())
        values["overloaded"] = bool(values["overloaded"])
        values["details"] = json.loads(values["details"].tobytes())
        for key in ("commanded", "reported"):
            values[key] = position_or_none(values[key])
        return Capture(**values)


def read_raw(path: Path, take: int) -> list[Trace]:
    """The traces of one acquisition, in the capture's channel order; none if they were not kept."""
    with open_file(path) as file:
        if f"raw/{take}" not in file:
            return []
        groups = (read_group(file[f"raw/{take}/{channel}"]) for channel in file["channels"][()])
        return [Trace(clipped=bool(values.pop("clipped")), **values) for values in groups]
