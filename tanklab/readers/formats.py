"""Telling a file's format from its content, and handing it to its reader."""

import importlib
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

from tanklab.errors import InputError
from tanklab.readers.options import ReadOptions, select_channels
from tanklab.readers.peak_detect import merge_peak_detect
from tanklab.readers.waveform_file import MAX_FILE_BYTES, WaveformFile, check_size, listed, load_whole
from tanklab.text_files import file_size, open_text


@dataclass(frozen=True)
class Format:
    """``module`` has a function ``read``, and is imported on need, since some libraries are slow to load.

    ``signature`` is matched at the start of a file, whatever its name. ``weak_signature`` is for files that
    have no mark of their own, and counts only together with one of the ``suffixes``.
    """

    name: str
    module: str
    suffixes: tuple[str, ...]
    signature: bytes | None = None
    weak_signature: bytes | None = None
    is_text: bool = False  # then it is matched after decoding
    is_ranged: bool = False  # then its samples may stay in the file, which may be of any size


_BINARY = rb".{0,63}\x00"

FORMATS = (
    Format(
        "Agilent/Keysight",
        "scopes.agilent_bin",
        (".bin",),
        rb"[AR]G[0-9]{2}(...[\x00-\x08\x0e-\x1f]|.{0,11}\x00)",
    ),
    Format("Siglent", "scopes.siglent_bin", (".bin",), weak_signature=_BINARY),
    Format("Keysight", "scopes.keysight_h5", (".h5", ".hdf5"), rb"\x89HDF\r\n\x1a\n", is_ranged=True),
    Format("LeCroy", "scopes.lecroy_trc", (".trc",), rb".{0,64}WAVEDESC\x00", weak_signature=rb".*WAVEDESC"),
    Format("Tektronix", "scopes.tektronix_isf", (".isf",), rb"(?i):?WFM[PO][A-Z]*:", rb"(?i).*CURVE? #"),
    Format("Tektronix", "scopes.tektronix_wfm", (".wfm",), rb"(\x0f\x0f|\xf0\xf0):WFM#|.{0,3}LLWFM"),
    Format("Rigol", "scopes.rigol_wfm", (".wfm",), weak_signature=rb"[\xa1\xa5]\xa5|\x01\xff{3}|\x02\x00{3}"),
    Format("WAV", "audio", (".wav",), rb"(RIFF|RIFX|RF64)....WAVE", is_ranged=True),
    Format("FLAC", "audio", (".flac",), rb"fLaC[\x00\x80]", weak_signature=rb"ID3", is_ranged=True),
    Format("TDMS", "tdms", (".tdms",), rb"TDSm", is_ranged=True),
    Format("MATLAB", "matlab", (".mat",), rb"MATLAB \d\.\d MAT-file", weak_signature=_BINARY, is_ranged=True),
    Format("NumPy", "numpy_files", (".npy", ".npz"), rb"\x93NUMPY|PK\x03\x04|PK\x05\x06", is_ranged=True),
    Format("LabVIEW", "text.lvm", (".lvm",), rb"(?m).*^\W*LabVIEW Measurement\W*$", is_text=True),
    Format("table", "text.columns", (".csv", ".tsv", ".txt", ".dat"), rb"", is_text=True),
)
SUFFIXES = tuple(dict.fromkeys(suffix for entry in FORMATS for suffix in entry.suffixes))

_HEAD_BYTES = 4096


def read_file(path: str | Path, options: ReadOptions | None = None) -> WaveformFile:
    """The channels of a waveform file, each on its own time base."""
    _check_bytes(Path(path))
    recording = open_file(path, options)
    recording.channels = load_whole(recording.path, recording.channels)
    return recording


def open_file(path: str | Path, options: ReadOptions | None = None) -> WaveformFile:
    """As ``read_file``, but where the format allows, the samples are ``StoredSamples``."""
    path, options = Path(path), options or ReadOptions()
    entry = _format_of(path)
    if not entry.is_ranged:
        _check_bytes(path)
    reader = importlib.import_module(f"tanklab.readers.{entry.module}")
    recording: WaveformFile = reader.read(path, options)
    for channel in recording.channels:
        if not channel.samples.size:
            recording.leave_out(channel.name, "is empty")
    recording.channels = [channel for channel in recording.channels if channel.samples.size]
    if not recording.channels:
        cure = " ".join(recording.notes[:3]) or "Check that the capture was saved whole."
        raise InputError(f"{path} holds no samples. {cure}")
    check_size(path, 0, len(recording.channels))
    merge_peak_detect(recording)
    recording.choose_segment(recording.segments, options.segment or 1)  # also of formats that have none
    if options.channels:
        recording.channels = select_channels(recording, options.channels)
    _complete_times(recording, options.sample_rate)
    return recording


def _check_bytes(path: Path) -> None:
    if file_size(path) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES >> 30} GiB. Save a part of it.")


def _format_of(path: Path) -> Format:
    if file_size(path) == 0:
        raise InputError(f"{path} is empty. Copy or save it again.")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} is a workbook. Save the sheet as CSV.")
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the data. Fetch the data with `git lfs pull`.")
    binary = [entry for entry in FORMATS if not entry.is_text]
    by_suffix = [entry for entry in binary if suffix in entry.suffixes]
    matches = [entry for entry in binary if _starts(head, entry.signature)]
    if matches := matches or [entry for entry in by_suffix if _starts(head, entry.weak_signature)]:
        return matches[0]
    if by_suffix and suffix != ".mat":  # MATLAB's `save -ascii` writes text under that name
        raise InputError(
            f"{path} does not start as a {suffix} file ({listed(entry.name for entry in by_suffix)}) does. "
            "It is damaged, or in another format: save it again, as CSV if need be."
        )
    with open_text(path) as text:
        head = text.read(_HEAD_BYTES).rstrip("\x00").encode()
    if re.search(rb"[\x00-\x08]", head):
        raise InputError(
            f"{path} is in no format that tanklab reads. Save it as one of {' '.join(SUFFIXES)}."
        )
    return next(entry for entry in FORMATS if entry.is_text and _starts(head, entry.signature))


def _starts(head: bytes, signature: bytes | None) -> bool:
    return signature is not None and bool(re.match(signature, head, re.DOTALL))


def _complete_times(recording: WaveformFile, rate: float | None) -> None:
    settled = []
    for channel in recording.channels:
        dt = channel.dt if channel.dt is not None and 1e-18 < channel.dt < 1e9 else None
        if channel.t0 is not None and not abs(channel.t0) < 1e12:
            raise InputError(f"{recording.path} is damaged: it starts at {channel.t0} s. Save it again.")
        if rate is not None:
            if dt is not None and not math.isclose(dt * rate, 1, rel_tol=1e-6):
                recording.notes.append(f"--sample-rate replaces the file's own rate of {1 / dt:.7g} Hz.")
            dt = 1 / rate
        settled.append(replace(channel, dt=dt, t0=channel.t0 if dt is None else channel.t0 or 0.0))
    recording.channels = settled
    recording.notes = list(dict.fromkeys(recording.notes))
    if rate is None and recording.format.startswith("labview") and all(c.dt == 1 for c in settled):
        recording.needed_options.append(
            "Its step of 1 s is what LabVIEW writes for samples without times. Give --sample-rate."
        )
    recording.needed_options = list(dict.fromkeys(recording.needed_options))
    asked = any("--sample-rate" in text for text in recording.needed_options)
    if not asked and any(channel.dt is None for channel in settled):
        recording.needed_options.append(
            'It does not say its sample rate. Give it, as in --sample-rate "1 MHz".'
        )
