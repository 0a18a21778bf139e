"""Errors as the user reads them."""

from tanklab.acquisition.desk import InstrumentError
from tanklab.analysis.errors import AnalysisError
from tanklab.errors import InputError, TanklabError


def is_expected(error: BaseException) -> bool:
    """Whether its message explains it; anything else is a bug."""
    return isinstance(error, InputError | TanklabError | AnalysisError | InstrumentError | OSError)


def explain(error: BaseException) -> str:
    if is_expected(error):
        return "\n\n".join([str(error), *getattr(error, "__notes__", [])])
    return (
        f"This is a fault in tanklab: {type(error).__name__}: {error}\n\n"
        "Stored captures are safe. The Log pane has the details for a bug report."
    )
