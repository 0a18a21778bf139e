"""How kernels are compiled and cached, and what happens if one cannot be."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from hashlib import sha256
from numbers import Number
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
from numba import __version__ as numba_version
from numba import extending, njit
from numba.core.runtime import rtsys

# Without wrappers for Python, a helper compiles in half the time.
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
helper: Any = njit(error_model="numpy", **_NO_WRAPPERS)
# Makes no arrays, and so need not count references to those that it is given.
_BORROWING: dict[str, Any] = {"_nrt": False, "forceinline": True, **_NO_WRAPPERS}
borrowing_helper: Any = njit(error_model="numpy", **_BORROWING)
# May reorder a sum, which lets it use vector registers.
summing_helper: Any = njit(error_model="numpy", fastmath={"reassoc"}, **_NO_WRAPPERS)
# numba's own annotation counts the typing context among the caller's arguments.
intrinsic: Any = extending.intrinsic


class KernelError(RuntimeError):
    """The kernel cannot be compiled here. Whoever called it goes on with NumPy."""


class Kernel:
    """Compiled on first use, run without the interpreter's lock, and kept on disk if possible."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self._failed = function, False
        compiled: Any = njit(nogil=True, error_model="numpy")(function)
        self.compiled = compiled
        self._index: Any = None
        # Cached code names its module. Under a checkout's bare folder name, no other process could load it.
        if not function.__module__.startswith("analysis."):
            with suppress(RuntimeError, AttributeError, OSError):  # nowhere to write, or another numba
                stamp = sha256(b"".join(_sources(function.__module__, set()))).hexdigest()
                compiled.enable_caching()
                # numba watches only the kernel's own file, and would go on running a helper's old code.
                index = compiled._cache._cache_file
                index._source_stamp = (index._source_stamp, stamp)
                # Files that are cut short, or that name another release's classes, are compiled over.
                index._load_index = _or_else(index._load_index, dict)
                index.load, index.save = _or_else(index.load), _or_else(index.save)
                compiled._cache.load_overload = _or_else(partial(_load_compiled, compiled._cache))
                self._index = index

    @property
    def ready(self) -> bool:
        """Whether it has been compiled, by this process or an earlier one."""
        return bool(getattr(self.compiled, "overloads", None) or (self._index and self._index._load_index()))

    @property
    def cache_stem(self) -> Path | None:
        """Where its compiled code is kept, less the files' endings; None if nowhere."""
        return self._index and Path(self._index._index_path).with_suffix("")

    def __call__(self, *arguments: Any) -> Any:
        if not self._failed:
            try:
                if self.compiled is self.function:
                    raise KernelError("NUMBA_DISABLE_JIT is set")
                return self.compiled(*arguments)
            except MemoryError:
                raise
            except Exception as error:  # numba and LLVM raise many unrelated types
                cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
                warnings.warn(
                    f"A kernel cannot be compiled ({self.function.__name__}, with numba {numba_version}; "
                    f"{cause}). NumPy gives the same answers, but far more slowly. Reinstall tanklab to get "
                    "a numba that it was tested with.",
                    RuntimeWarning,
                    stacklevel=2,
                )
                self._failed = True
        raise KernelError(self.function.__name__)


kernel = Kernel


def _load_compiled(cache: Any, signature: Any, context: Any) -> Any:
    """numba would first import its whole compiler, which takes longer than most commands' own work."""
    rtsys.initialize(context)
    return cache._load_overload(signature, context)


def _or_else(action: Callable[..., Any], default: Callable[[], Any] = lambda: None) -> Callable[..., Any]:
    def attempt(*arguments: Any) -> Any:
        try:
            return action(*arguments)
        except Exception:  # unpickling can raise anything
            return default()

    return attempt


def interpreted(plain: Kernel, **helpers: Any) -> Callable[..., Any]:
    """A kernel that uses no vectors, run by Python with other ``helpers``."""
    return FunctionType(plain.function.__code__, plain.function.__globals__ | helpers)


def _sources(name: str, seen: set[str]) -> Iterator[bytes]:
    """All that a module's compiled code may be built from: its source, the constants that it imports from
    anywhere, and likewise every module from which it imports compiled code or that lies beside it."""
    seen.add(name)
    file = Path(str(sys.modules[name].__file__))
    yield file.read_bytes()
    for value in list(vars(sys.modules[name]).values()):
        if isinstance(value, Number | tuple | np.ndarray):
            yield repr(value.tolist() if isinstance(value, np.ndarray) else value).encode()
        origin = getattr(value, "__module__", None) or getattr(value, "__name__", "")
        other = getattr(sys.modules.get(origin), "__file__", None)
        compiled = type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__")
        if other and origin not in seen and (compiled or Path(other).parent == file.parent):
            yield from _sources(origin, seen)
