"""One or several files as the channels of a long recording, of which any range can be read."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from tanklab.readers.formats import open_file
from tanklab.readers.options import ReadOptions
from tanklab.readers.time_base import Records, TimeBase


class Recording:
    """Sample k of each channel is at ``t0 + k / sample_rate`` seconds, for k up to ``n_samples``.

    It holds no file open, and threads may share it. It pickles as its paths, which a worker opens once.
    """

    def __init__(self, paths: tuple[Path, ...], options: ReadOptions | None) -> None:
        self.paths, self.options = tuple(path.absolute() for path in paths), options
        self._base = TimeBase([open_file(path, options) for path in self.paths])
        self.sample_rate, self.t0, self.n_samples = self._base.rate, self._base.start, self._base.length
        self.names, self.units, self.notes = self._base.names, self._base.units, self._base.notes

    def records(self, start: int, stop: int) -> Records:
        """The samples from ``start`` up to ``stop``, as far as the recording has them.

        Its ``t0`` is that of the first, and ``clipped`` speaks of this range alone.
        """
        start = min(max(start, 0), self.n_samples)
        return self._base.records(start, min(max(stop, start), self.n_samples))

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """(L, N): the samples of ``records`` alone."""
        return self.records(start, stop).records

    def __reduce__(self) -> tuple[Any, ...]:
        versions = tuple((status.st_size, status.st_mtime_ns) for status in map(Path.stat, self.paths))
        return _reopened, (self.paths, self.options, versions)


def open_recording(paths: str | Path | Sequence[str | Path], options: ReadOptions | None = None) -> Recording:
    """The channels of all the files, in order, as ``read_records`` would give them.

    docs/reference/waveform-files.md says which formats stay on the disk, and which are read whole.
    """
    return Recording(tuple(map(Path, [paths] if isinstance(paths, str | Path) else paths)), options)


@lru_cache(maxsize=1)
def _reopened(paths: tuple[Path, ...], options: ReadOptions | None, versions: object) -> Recording:
    """``versions`` keeps a file that has changed from being taken from the cache."""
    return Recording(paths, options)
