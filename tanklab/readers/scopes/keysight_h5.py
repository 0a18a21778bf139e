"""Keysight's HDF5 files: a group for each waveform, with a dataset for each segment."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from tanklab.errors import InputError
from tanklab.readers.labels import seconds_in, unit_symbol
from tanklab.readers.options import ReadOptions
from tanklab.readers.scopes.codes import field_text, scaled
from tanklab.readers.stored import StoredSamples
from tanklab.readers.waveform_file import (
    Channel,
    WaveformFile,
    check_size,
    check_stored,
    cut_short,
    library_errors,
)


def read(path: Path, options: ReadOptions) -> WaveformFile:
    recording = WaveformFile(path, "keysight-h5")
    with library_errors(path, "HDF5"), h5py.File(path, "r", locking=False) as file:
        top = _members(file, h5py.Group)
        if "Waveforms" not in top:
            raise InputError(
                f"{path} is an HDF5 file, but not a Keysight scope's: it has no group Waveforms. Save its "
                "samples as .npz, .mat or CSV. If it belongs to a run, give the run's folder."
            )
        frame = _members(top["Frame"], h5py.Dataset).get("TheFrame") if "Frame" in top else None
        if frame is not None and frame.size == 1 and "Model" in (frame.dtype.names or ()):
            check_stored(path, frame)
            recording.instrument = _text(frame[()]["Model"]) or None

        waveforms = {}
        for name, group in _members(top["Waveforms"], h5py.Group).items():
            datasets = list(_members(group, h5py.Dataset).values())
            axis = _text(group.attrs.get("XUnits", "s"))
            if not datasets:
                recording.leave_out(name, "is empty")
            elif name.startswith("Digital"):
                recording.leave_out(name, "holds logic lines")
            elif (
                seconds_in(axis) != 1
                or datasets[0].dtype.kind not in "fiu"
                or datasets[0].size not in datasets[0].shape
            ):
                recording.leave_out(name, "is a spectrum" if axis == "Hertz" else "is no record over time")
            else:
                waveforms[name] = (group, datasets)
                if (claimed := _number(group, "NumSegments")) > len(datasets):
                    recording.notes.append(f"{name} has {len(datasets):,} of its {claimed:,.0f} segments.")
        count = max((len(datasets) for _, datasets in waveforms.values()), default=1)
        place = recording.choose_segment(count, options.segment)
        for name, (group, datasets) in waveforms.items():
            if 1 < len(datasets) <= place:
                recording.leave_out(name, "lacks this segment")
                continue
            dataset = datasets[place if len(datasets) > 1 else 0]  # a memory belongs to every segment
            check_stored(path, dataset)
            check_size(path, 0, len(waveforms))
            recording.channels.append(_channel(path, name, group, dataset, len(datasets) > 1))
    return recording


def _channel(path: Path, name: str, group: Any, dataset: Any, is_segment: bool) -> Channel:
    if (claimed := _number(group, "NumPoints")) > dataset.size:
        raise cut_short(path, f"{name} claims {claimed:,.0f} samples, but has {dataset.size:,}")
    t0 = _number(group, "XOrg")
    if is_segment:
        t0 = _number(dataset, "SegmentedXOrg") or t0
    unit, dt = unit_symbol(_text(group.attrs.get("YUnits", ""))), _number(group, "XInc")
    is_scaled = dataset.dtype.kind == "f"
    gain, offset = (1.0, 0.0) if is_scaled else (_number(group, "YInc"), _number(group, "YOrg"))
    reference, shape, size = dataset.ref, dataset.shape, dataset.size

    def part(start: int, stop: int) -> Channel:
        index = tuple(slice(start, stop) if length == size else slice(None) for length in shape)
        with library_errors(path, "HDF5"), h5py.File(path, "r", locking=False) as file:
            return scaled(name, file[reference][index].ravel(), gain, offset, dt, t0, unit)

    def load(start: int, stop: int) -> tuple[NDArray[Any], bool]:
        channel = part(start, stop)
        return channel.samples, channel.clipped

    return replace(part(0, 1), samples=StoredSamples(size, load), clipped=False)


def _members(group: Any, kind: type) -> dict[str, Any]:
    """With "Seg2" before "Seg10". Links, which may lead to other files, are not followed."""
    names = sorted(group, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(12), name))
    members = {
        name: group[name] for name in names if isinstance(group.get(name, getlink=True), h5py.HardLink)
    }
    return {name: member for name, member in members.items() if isinstance(member, kind)}


def _number(item: Any, key: str) -> float:
    return float(np.ravel(item.attrs.get(key, 0.0))[0])


def _text(value: Any) -> str:
    value = np.ravel(value)[0]
    return field_text(value) if isinstance(value, bytes) else str(value)
