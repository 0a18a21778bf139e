"""The file in which a window's waiting sweeps outlast it."""

import json
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from tanklab.atomic import write_atomically

logger = logging.getLogger(__name__)

T = TypeVar("T")

FORMAT = {"format": "tanklab-waiting", "format_version": 1}
_LOCK_WAIT = 1.0  # seconds, for a window that is just closing


class WaitingFile:
    """The first in ``home`` that no other window holds. A failure only warns: it must not end a queue."""

    def __init__(self, home: Path) -> None:
        self._path: Path | None = None
        self._lock: FileLock | None = None
        try:
            home.mkdir(parents=True, exist_ok=True)
            number = 0
            while self._path is None:
                number += 1
                lock = FileLock(home / f"waiting-{number}.lock", thread_local=False)
                with suppress(Timeout):
                    lock.acquire(timeout=_LOCK_WAIT)
                    self._lock, self._path = lock, home / f"waiting-{number}.json"
        except OSError as error:
            _warn_of(error)

    def read(self, parse: Callable[[Any], T]) -> T | None:
        """None if nothing was kept. A file that cannot be parsed is set aside."""
        if self._path is None:
            return None
        try:
            try:
                values = json.loads(self._path.read_bytes())
                if values["format_version"] > FORMAT["format_version"]:
                    raise OSError(f"{self._path} is from a newer tanklab. Upgrade to see its sweeps.")
                return parse(values)
            except (ValueError, KeyError, TypeError):
                aside = self._path.replace(self._path.with_suffix(".damaged"))
                logger.warning("The queue that was kept is damaged. It has been set aside as %s.", aside)
        except FileNotFoundError:
            pass
        except OSError as error:
            self._path = None  # what could not be read must not be written over
            _warn_of(error)
        return None

    def write(self, values: dict[str, Any]) -> None:
        """Paths become text."""
        if self._path is not None:
            try:
                write_atomically(self._path, json.dumps(FORMAT | values, indent=1, default=str).encode())
            except OSError as error:
                _warn_of(error)

    def close(self) -> None:
        self._path = None
        if self._lock is not None:
            self._lock.release()


def _warn_of(error: OSError) -> None:
    logger.warning("The queue will not outlast this window: %s", error)
