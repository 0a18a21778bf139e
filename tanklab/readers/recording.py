"""One or several files as the channels of a long recording, of which any range can be read."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from tanklab.readers.options import ReadOptions
from tanklab.readers.time_base import read_records


class Recording:
    """Sample k of each channel is at ``t0 + k / sample_rate`` seconds. It pickles as its paths."""

    def __init__(self, paths: tuple[Path, ...], options: ReadOptions | None) -> None:
        self.paths, self.options = paths, options
        whole = read_records(paths, options)
        self._records, self.n_samples = whole.records, whole.records.shape[1]
        self.sample_rate, self.t0 = whole.sample_rate, whole.t0
        self.names, self.units, self.notes = whole.names, whole.units, whole.notes

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """(L, N): the samples from ``start`` up to ``stop``, as far as the recording has them."""
        return self._records[:, max(start, 0) : max(stop, 0)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Recording, (self.paths, self.options)


def open_recording(paths: str | Path | Sequence[str | Path], options: ReadOptions | None = None) -> Recording:
    """The channels of all the files, in order, as ``read_records`` would give them."""
    return Recording(tuple(map(Path, [paths] if isinstance(paths, str | Path) else paths)), options)
