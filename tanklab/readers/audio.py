"""WAV and FLAC files. Integer samples are scaled so that full scale is 1."""

import re
import struct
import sys
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile
from numpy.typing import NDArray

from tanklab.errors import InputError
from tanklab.readers.options import ReadOptions
from tanklab.readers.stored import FileView, StoredSamples
from tanklab.readers.waveform_file import (
    NO_LENGTH,
    Channel,
    WaveformFile,
    at_full_scale,
    check_size,
    cut_short,
    library_errors,
)

_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_COMMENT = re.compile(r"tanklab sample_rate=(\S+) t0=(\S+) unit=(.*)")
_BLOCK = 1 << 16  # frames
_UNKNOWN_FRAMES = 2**63 - 1  # libsndfile's, for a FLAC header that says 0
# What programs write until they know the length: most write the first; sox and arecord the others.
_PLACEHOLDERS = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000, 0x80000000)
_TRAILERS = (b"LIST", b"ID3", b"id3 ", b"TAG")  # metadata even if it is cut short or has no length
_MAX_TAG_BYTES = 1 << 20  # that may follow a FLAC file's last frame
_MAX_PADDING = 4096  # bytes of zeros that fill a disk's block

_Source = Callable[[], Any]  # gives what soundfile opens


class _Stream(soundfile.SoundFile):
    """soundfile seeks after each read, which fails at the end of a FLAC file of unknown length."""

    def seekable(self) -> bool:
        return False


def comment_for(sample_rate: float, t0: float, unit: str) -> str:
    """A WAV header has no start time, no unit and only a whole rate, so exports use its comment."""
    return f"tanklab sample_rate={float(sample_rate)!r} t0={float(t0)!r} unit={unit}"


def header_rate(sample_rate: float) -> int:
    """The nearest rate that a WAV header can hold."""
    return min(max(round(sample_rate), 1), 2**31 - 1)


def read(path: Path, options: ReadOptions) -> WaveformFile:
    with path.open("rb") as file:
        is_wav = file.read(1) == b"R"
        recording = WaveformFile(path, "wav" if is_wav else "flac")
        with library_errors(path, "WAV"):
            source = _with_true_length(recording, file) if is_wav else lambda: path
    kind = recording.format.upper()
    with library_errors(path, kind), _Stream(source()) as sound:
        dtype = "float64" if sound.subtype in ("PCM_32", "DOUBLE") else "float32"
        count, channels, whole = sound.frames, sound.channels, None
        check_size(path, 0, channels)
        if count == _UNKNOWN_FRAMES:
            whole = _to_the_end(recording, sound, dtype)
            count = whole.shape[1]
        elif not is_wav:
            _check_last_frame(path, count, channels)
        elif not soundfile.SoundFile.seekable(sound):  # some compressed kinds
            check_size(path, count * channels)
            whole = _frames(path, kind, source, dtype, 0, count)
        rate, t0, unit = float(sound.samplerate), 0.0, None
        bits = _BITS.get(sound.subtype)
        if exported := _COMMENT.fullmatch(sound.comment):
            t0, unit = float(exported[2]), exported[3] or None
            if rate == header_rate(float(exported[1])):  # or an editor has resampled it since
                rate = float(exported[1])
        dt = 1 / rate
    frames = lru_cache(maxsize=1)(partial(_frames, path, kind, source, dtype))  # for all the channels

    def load(row: int, start: int, stop: int) -> tuple[NDArray[Any], bool]:
        samples = frames(start, stop)[row] if whole is None else whole[row, start:stop]
        return samples, bits is not None and at_full_scale(samples, -1, 1 - 2.0 ** (1 - bits))

    recording.channels = [
        Channel(str(row + 1), StoredSamples(count, partial(load, row)), dt, t0, unit)
        for row in range(channels)
    ]
    return recording


def _frames(path: Path, kind: str, source: _Source, dtype: str, start: int, stop: int) -> NDArray[Any]:
    """(channels, stop - start)."""
    with library_errors(path, kind), _Stream(source()) as sound:
        check_size(path, (stop - start) * sound.channels)
        samples = np.empty((sound.channels, stop - start), dtype)
        if 0 < start < stop:
            sound.seek(start)
        for first in range(0, stop - start, _BLOCK):
            block = sound.read(count := min(_BLOCK, stop - start - first), dtype, always_2d=True)
            if len(block) < count:
                has = start + first + len(block)
                raise cut_short(path, f"it claims {max(sound.frames, stop):,} samples, but has {has:,}")
            samples[:, first : first + count] = block.T
    return samples


def _check_last_frame(path: Path, count: int, channels: int) -> None:
    """Refuse a cut FLAC file before all of it is decoded, if its frames are numbered, as is usual."""
    with path.open("rb") as file:
        mark, least, most = struct.unpack(">4s4xHH", file.read(12))
        last = (count - 1) // max(most, 1)
        if mark != b"fLaC" or least != most or not 0 <= last <= sys.maxunicode:
            return
        file.seek(max(path.stat().st_size - 4 * most * channels - _MAX_TAG_BYTES, 0))
        number = re.escape(chr(last).encode("utf-8", "surrogatepass"))  # FLAC codes it as UTF-8 does
        if not re.search(rb"\xff\xf8.." + number, file.read(), re.DOTALL):
            raise cut_short(path, f"it claims {count:,} samples, but the last are missing")


def _to_the_end(recording: WaveformFile, sound: soundfile.SoundFile, dtype: str) -> NDArray[Any]:
    """(channels, N) of a FLAC file that does not say N."""
    blocks: list[NDArray[Any]] = []
    ending = "All of its"
    while not blocks or len(blocks[-1]) == _BLOCK:
        check_size(recording.path, len(blocks) * _BLOCK * sound.channels)
        block = np.full((_BLOCK, sound.channels), np.nan, dtype)
        try:
            blocks.append(sound.read(out=block))
        except soundfile.LibsndfileError:  # the last frame is not whole, but those before it were decoded
            blocks.append(block[~np.isnan(block[:, 0])])
            ending = "It breaks off, and the first"
            break
    samples = np.concatenate([block.T for block in blocks], axis=1)
    recording.notes.append(f"{NO_LENGTH} {ending} {samples.shape[1]:,} samples are read.")
    return np.ascontiguousarray(samples)


def _with_true_length(recording: WaveformFile, file: BinaryIO) -> _Source:
    """The WAV file, or a mended view. libsndfile reads a cut file, or part of a stale one, without a word."""
    path, size = recording.path, recording.path.stat().st_size
    file.seek(0)
    order = ">" if file.read(12).startswith(b"RIFX") else "<"
    field, frame_bytes = None, 1  # the place and the type of the field that holds the samples' length
    for _ in range(1000):
        if len(header := file.read(8)) < 8:
            break
        name, length = struct.unpack(f"{order}4sI", header)
        start = file.tell()
        if name == b"ds64":
            field = (start + 8, "<Q")
        elif name == b"fmt ":
            (frame_bytes,) = struct.unpack(f"{order}12xH", file.read(14))
        elif name == b"data":
            place, code = field or (start - 4, f"{order}I")
            file.seek(place)
            (length,) = struct.unpack(code, file.read(struct.calcsize(code)))
            left = size - start
            if length > left and length not in (*_PLACEHOLDERS, 2**64 - 1):
                raise cut_short(path, f"it claims {length:,} bytes of samples, but has {left:,}")
            if length <= left and (
                left - length < frame_bytes + length % 2 or _is_trailer(file, start + length, size, order)
            ):
                return lambda: path
            if left >= 256 ** struct.calcsize(code):
                raise InputError(
                    f"{path} holds over 4 GiB of samples, which a WAV header cannot describe. Convert it to "
                    "FLAC or RF64, with a program that can ignore the header's length."
                )
            recording.notes.append(
                f"{NO_LENGTH} All {left // frame_bytes:,} samples to the end of the file are read."
            )
            return partial(FileView, path, place, struct.pack(code, left - left % frame_bytes))
        file.seek(start + length + length % 2)
    raise cut_short(path, "it ends before its samples begin")


def _is_trailer(file: BinaryIO, start: int, size: int, order: str) -> bool:
    """Whether what follows the stated samples is metadata or padding, rather than more samples."""
    file.seek(start)
    tail = file.read(_MAX_PADDING + 1)
    for chunk in (tail, tail[1:]) if start % 2 else (tail,):  # not every program pads to an even length
        is_named = len(chunk) >= 8 and re.match(rb"[A-Za-z_][A-Za-z0-9_ ]{3}", chunk)
        if chunk.startswith(_TRAILERS) or (
            is_named and struct.unpack_from(f"{order}I", chunk, 4)[0] <= size - start
        ):
            return True
    return len(tail) <= _MAX_PADDING and not any(tail)
