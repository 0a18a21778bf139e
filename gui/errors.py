"""Errors as the user reads them."""

import re
from pathlib import Path

from tanklab.acquisition.manual_control import InstrumentError
from tanklab.analysis.errors import AnalysisError
from tanklab.errors import InputError, TanklabError
from tanklab.store import is_run, layout


def is_expected(error: BaseException) -> bool:
    """Whether its message explains it; anything else is a bug."""
    return isinstance(error, InputError | TanklabError | AnalysisError | InstrumentError | OSError)


def explain(error: BaseException) -> str:
    if is_expected(error):
        text = "\n\n".join([str(error), *getattr(error, "__notes__", [])])
        return re.sub(r"To continue: tanklab resume .*", "To continue, press Resume run.", text)
    return (
        f"This is a fault in tanklab: {type(error).__name__}: {error}\n\n"
        "Stored captures are safe. The Log has the details for a bug report."
    )


def refuse_record_of_run(path: Path) -> None:
    """Before saving settings to ``path``. Looks at the disk."""
    if path.name.lower() in (layout.SCENE, layout.SWEEP, layout.BENCH) and is_run(path.parent):
        raise InputError(f"{path} is a run's record of how it was taken. Save under another name or folder.")
