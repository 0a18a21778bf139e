"""What an export says of the run that it came from."""

import csv
import io
from contextlib import suppress
from pathlib import Path

from tanklab.errors import InputError
from tanklab.exchange.exporting.folders import ABOUT
from tanklab.exchange.exporting.spreadsheet import from_text
from tanklab.text_files import read_text


def read_about(path: Path) -> dict[str, str]:
    """The keys and values of an exported folder's about.csv."""
    about = {}
    with suppress(csv.Error):  # a later cell, such as a long sweep, may be too much for csv
        for row in csv.reader(io.StringIO(read_text(path))):
            if len(row) == 2:
                about[row[0]] = from_text(row[1])
    return about


def is_simulated_export(path: Path) -> bool:
    """Whether a readable waveform file is known to be the export of a simulated run."""
    with suppress(OSError, InputError, KeyError, ValueError, TypeError, NotImplementedError):
        if path.suffix.lower() == ".mat":
            from scipy.io import loadmat

            about = loadmat(path, variable_names=["about"], simplify_cells=True)["about"]
            return isinstance(about, dict) and "run_id" in about and bool(about["simulated"] == 1)
        return path.name.startswith("shot-") and read_about(path.with_name(ABOUT)).get("simulated") == "1"
    return False
