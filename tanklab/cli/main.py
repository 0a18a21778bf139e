"""The ``tanklab`` program: gathers the commands and turns errors into messages and exit statuses."""

import atexit
import functools
import gc
import importlib
import inspect
import io
import keyword
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from tanklab.cli.output import err, out, print_json
from tanklab.errors import InputError, TanklabError
from tanklab.version import __version__

# Each command is the function `command` of the module tanklab.cli.commands.<name>.
COMMANDS = {
    "Start here": ["demo", "init", "gui"],
    "At the bench": ["check", "jog", "run", "resume", "sim"],
    "Analysis": ["info", "locate", "track", "field", "calibrate", "bound", "place", "study"],
    "Files": ["import", "export", "report"],
}

_OBJECTS_OF_IMPORTS = 400_000  # NumPy, SciPy, numba and matplotlib together make about that many

_TRACE = inspect.Parameter(
    "trace",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[
        bool, typer.Option("--trace", help="Log the wire traffic to tanklab-trace-<time>.log.")
    ],
)


@contextmanager
def _tracing() -> Iterator[None]:
    path = Path(time.strftime("tanklab-trace-%Y%m%d-%H%M%S.log"))
    handler = logging.FileHandler(path, encoding="utf-8")
    handler.setFormatter(logging.Formatter("%(asctime)s %(name)s %(message)s"))
    logger = logging.getLogger("tanklab")
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    logger.debug("tanklab %s on %s: %s", __version__, sys.platform, sys.argv[1:])
    try:
        yield
    except Exception:
        logger.debug("the command failed", exc_info=True)
        raise
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        handler.close()
        err.print(f"Trace written to {path}")


class _ConsoleWarnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        err.print(record.getMessage(), style="yellow")


@contextmanager
def _showing_carriage_warnings() -> Iterator[None]:
    """Such as that Z was unpowered. The other drivers' retries go only to the trace."""
    handler, logger = _ConsoleWarnings(logging.WARNING), logging.getLogger("tanklab.instruments")
    handler.addFilter(logging.Filter("tanklab.instruments.carriage"))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _exit_status(error: Exception) -> int | None:
    """The status for an error that explains itself; None for a bug, which keeps its traceback."""
    from tanklab.analysis.errors import AnalysisError
    from tanklab.instruments.errors import InstrumentError

    if isinstance(error, InputError | AnalysisError):
        return 2
    return 1 if isinstance(error, TanklabError | InstrumentError | OSError) else None


def _with_trace_and_messages(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def wrapped(*, trace: bool = False, **options: Any) -> None:
        try:
            with _tracing() if trace else nullcontext(), _showing_carriage_warnings():
                command(**options)
        except KeyboardInterrupt:
            _fail("Stopped by Ctrl-C.", 1, options)
        except Exception as error:
            status = _exit_status(error)
            if status is None:
                raise
            _fail("\n".join([str(error), *getattr(error, "__notes__", [])]), status, options)

    signature = inspect.signature(command, eval_str=True)
    parameters = [*signature.parameters.values(), _TRACE]
    wrapped.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapped


def _fail(message: str, status: int, options: dict[str, Any]) -> None:
    err.print(f"Error: {message}", style="red")
    if options.get("as_json"):
        print_json({"error": message})
    raise typer.Exit(status)


def _show_version(wanted: bool) -> None:
    if wanted:
        out.print(f"tanklab {__version__}")
        raise typer.Exit


def _top_level(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Run acoustic water-tank experiments and locate the source."""


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """Typer's help puts <bool> after a flag, as though it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


def build_app(only: str | None = None) -> typer.Typer:
    """With every command, unless ``only`` names one."""
    known = any(only in names for names in COMMANDS.values())
    app = typer.Typer(cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_top_level)
    for group, names in COMMANDS.items():
        for name in names:
            if known and name != only:
                continue
            file = f"{name}_" if keyword.iskeyword(name) else name
            module = importlib.import_module(f"tanklab.cli.commands.{file}")
            app.command(name, cls=_Command, rich_help_panel=group)(_with_trace_and_messages(module.command))
    return app


def _spare_imports_the_collector() -> None:
    """Imports make few objects that die, yet searching them, during the start and again at the exit, would
    take a fifth of a short command's time. After one late search, collection goes on as usual."""
    usual = gc.get_threshold()

    def restore(phase: str, details: dict[str, int]) -> None:
        if phase == "stop":
            gc.callbacks.remove(restore)
            gc.freeze()
            gc.set_threshold(*usual)

    gc.callbacks.append(restore)
    gc.set_threshold(_OBJECTS_OF_IMPORTS)
    atexit.register(gc.freeze)


def main() -> None:
    _spare_imports_the_collector()
    if "OMP_NUM_THREADS" not in os.environ:
        # Our matrices are small. Its idle threads spin, and take the cores from those of the kernels.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page cannot show every file name
    build_app(only=sys.argv[1] if sys.argv[1:] else None)(prog_name="tanklab")
