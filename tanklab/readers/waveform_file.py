"""What every reader returns, and the limits and refusals that they share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.errors import InputError
from tanklab.readers.stored import StoredSamples

CODES = "codes"  # the unit of a converter's numbers whose scale is unknown
NO_LENGTH = "Its length was never written, as when a recorder stops suddenly."

MAX_FILE_BYTES = 16 * 2**30
MAX_SAMPLES = 256_000_000  # read from one file, all channels together
MAX_CHANNELS = 4096
MAX_LIKELY_CHANNELS = 64  # a longer axis may as well be time
MIN_CLIPPED_SAMPLES = 3  # a record that was only scaled to its peak touches each limit once
OFF_SCREEN = 9e37  # SCPI writes 9.9e37 for infinity
MAX_DEFLATION = 1100  # deflate cannot pack more than 1032 bytes into one


@dataclass(frozen=True, eq=False)
class Channel:
    """Sample k is at ``t0 + k * dt`` seconds; both are None if the file is silent. A blank cell is NaN."""

    name: str
    samples: Any  # (N,), floating point or complex; from `open_file`, perhaps StoredSamples
    dt: float | None = None
    t0: float | None = None
    unit: str | None = None
    clipped: bool = False  # False also where the format cannot show it

    def loaded(self) -> "Channel":
        """With all its samples in memory."""
        if not isinstance(self.samples, StoredSamples):
            return self
        samples, clipped = self.samples.load(0, self.samples.size)
        return replace(self, samples=samples, clipped=clipped)


@dataclass(eq=False)
class WaveformFile:
    """One file. ``needed_options`` says what the user must choose before it can be analysed."""

    path: Path
    format: str
    channels: list[Channel] = field(default_factory=list)
    instrument: str | None = None
    segments: int = 1
    notes: list[str] = field(default_factory=list)
    needed_options: list[str] = field(default_factory=list)
    spare_channels: list[Channel] = field(default_factory=list)  # left out, unless --channels names them
    started: Fraction | None = None  # time zero by the recorder's clock, in seconds since 1904

    def leave_out(self, what: Channel | str, reason: str) -> None:
        """``reason`` follows the name, as in "is a spectrum"."""
        if isinstance(what, Channel):
            self.spare_channels.append(what)
        self.notes.append(f"{what.name if isinstance(what, Channel) else what} {reason}, and is left out.")

    def choose_segment(self, count: int, wanted: int | None) -> int:
        """The place, from 0, of the segment to read."""
        self.segments = count
        if wanted is None and count > 1:
            self.needed_options.append(
                f"It holds {count} segments. Choose one with --segment, from 1 to {count}."
            )
        if wanted is not None and wanted > count:
            raise InputError(f"{self.path} has no segment {wanted}; it holds {count}. Correct --segment.")
        return (wanted or 1) - 1


def cut_short(path: Path, evidence: str) -> InputError:
    return InputError(f"{path} is truncated or damaged: {evidence}. Copy or save it again.")


def not_a_waveform(path: Path, content: str = "a spectrum") -> InputError:
    return InputError(f"{path} holds {content}, not a waveform. Save the channel itself.")


def check_size(path: Path, samples: int, channels: int = 1) -> None:
    """Refuse before allocating. ``samples`` counts all channels together."""
    for count, limit, what in ((samples, MAX_SAMPLES, "samples"), (channels, MAX_CHANNELS, "channels")):
        if count > limit:
            raise InputError(
                f"{path} has {count:,} {what} or more, and the limit is {limit:,}. Save a part of it."
            )


def load_whole(path: Path, channels: list[Channel]) -> list[Channel]:
    check_size(path, sum(c.samples.size for c in channels if isinstance(c.samples, StoredSamples)))
    return [channel.loaded() for channel in channels]


def check_stored(path: Path, dataset: Any) -> None:
    """Refuse an HDF5 dataset whose values are not in the file, which the library would make up."""
    stored = min(dataset.id.get_storage_size(), path.stat().st_size)
    if dataset.external or dataset.is_virtual or dataset.nbytes > MAX_DEFLATION * stored:
        raise cut_short(path, f"{dataset.name[1:]} claims {dataset.nbytes:,} bytes that are not in the file")


@contextmanager
def library_errors(path: Path, kind: str) -> Iterator[None]:
    """Report a library's failure as damage: on a bad file they raise errors of any type."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        raise cut_short(path, f"it cannot be read as {kind} ({str(error)[:200] or repr(error)})") from None


def listed(names: Iterable[str], most: int = 16) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def as_floats(values: NDArray[Any]) -> NDArray[Any]:
    """A contiguous copy in native byte order, in single precision where that loses nothing."""
    single = values.dtype.itemsize <= {"f": 4, "c": 8}.get(values.dtype.kind, 2)
    types = (np.complex64, np.complex128) if values.dtype.kind == "c" else (np.float32, np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.array(values, dtype=types[not single], order="C")


def as_decimal(single: float) -> float:
    """The number that a single-precision field stands for. Its own error is a sample in twenty million."""
    with np.errstate(over="ignore"):
        return float(str(np.float32(single)))


def at_full_scale(samples: NDArray[Any], low: float, high: float) -> bool:
    """Whether a converter ran out of range."""
    return int(np.count_nonzero((samples <= low) | (samples >= high))) >= MIN_CLIPPED_SAMPLES


def with_overrange_clipped(channel: Channel) -> Channel:
    """Scopes write infinity, or 9.9e37, for a sample that is off the screen. Give it the extreme value."""
    over = np.abs(channel.samples) >= OFF_SCREEN
    if not over.any() or not np.isfinite(valid := channel.samples[~over]).any():
        return channel
    return replace(channel, samples=channel.samples.clip(np.nanmin(valid), np.nanmax(valid)), clipped=True)
