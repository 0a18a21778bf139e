"""Leaving a small job to NumPy while its kernel is not compiled.

A kernel takes seconds to compile, and NumPy locates one shot in less. So NumPy stands in until it has cost,
over all commands, as much as compiling would. The total wait is then at most twice the least possible.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tanklab.analysis._kernels.jit import Kernel

COMPILE_SECONDS = 3.0  # of a kernel, on the machine where its callers' costs were measured

_spent: ContextVar["dict[Kernel, float] | None"] = ContextVar("spent", default=None)


@contextmanager
def small_job() -> Iterator[None]:
    """For work, on this thread, that is not known to be followed by more."""
    spent: dict[Kernel, float] = {}
    token = _spent.set(spent)
    try:
        yield
    finally:
        _spent.reset(token)
        for kernel, seconds in spent.items():
            if path := _tally(kernel):
                with suppress(OSError):
                    path.write_text("0" if kernel.ready else str(seconds), encoding="ascii")


def left_to_numpy(kernel: "Kernel", seconds: float) -> bool:
    """Whether NumPy should do the kernel's work, which would take it about so long."""
    spent = _spent.get()
    if spent is None or kernel.ready:
        return False
    if kernel not in spent:
        spent[kernel] = 0.0
        if path := _tally(kernel):
            with suppress(OSError, ValueError):
                spent[kernel] = float(path.read_text(encoding="ascii"))
    spent[kernel] += seconds
    return 0 <= spent[kernel] < COMPILE_SECONDS


def _tally(kernel: "Kernel") -> Path | None:
    stem = kernel.cache_stem
    return stem and stem.with_name(f"{stem.name}.seconds")
