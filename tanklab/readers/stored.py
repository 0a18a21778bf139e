"""Samples that stay in their file until a range of them is asked for. No file is held open meanwhile."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class StoredSamples:
    """``load(start, stop)`` gives that range as floating point, and whether it is clipped."""

    size: int
    load: Callable[[int, int], tuple[NDArray[Any], bool]]

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, part: slice) -> NDArray[Any]:
        return self.load(*part.indices(self.size)[:2])[0]

    def __mul__(self, factor: float) -> "StoredSamples":
        def load(start: int, stop: int) -> tuple[NDArray[Any], bool]:
            samples, clipped = self.load(start, stop)
            return samples * factor, clipped

        return StoredSamples(self.size, load)


class FileView(io.RawIOBase):
    """A file, opened anew for each read, and seen with ``patch`` in place of its bytes at ``place``."""

    def __init__(self, path: Path, place: int = 0, patch: bytes = b"") -> None:
        self._path, self._place, self._patch, self._position = path, place, patch, 0
        self.size = path.stat().st_size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        with self._path.open("rb") as file:
            file.seek(self._position)
            count = file.readinto(target)
        for at, byte in enumerate(self._patch, self._place - self._position):
            if 0 <= at < count:
                target[at] = byte
        self._position += count
        return count
