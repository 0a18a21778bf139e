"""The one place where a user's text file is decoded."""

import codecs
import locale
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from tanklab.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20  # for files that are read whole: settings and position tables

_MARKS = [  # UTF-32 first: its mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_SAMPLE = 1 << 20


def read_text(path: str | Path) -> str:
    """A whole text file, without byte-order mark, and with "\\n" for every kind of line end."""
    path = Path(path)
    if file_size(path) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over {MAX_TEXT_BYTES >> 20} MiB. Check that it is the right file.")
    with open_text(path, sample=MAX_TEXT_BYTES) as file:
        text = file.read().lstrip("\ufeff").rstrip("\x1a\x00")  # DOS ends a file with Ctrl-Z
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, best in UTF-8.")
    return text


@contextmanager
def open_text(path: Path, *, sample: int = _SAMPLE) -> Iterator[TextIO]:
    """Stream a text file. Its first ``sample`` bytes decide the encoding."""
    with path.open("rb") as binary:
        encoding = _encoding(binary.read(min(sample, file_size(path) + 1)), sample)
    # A stray byte in a code page can only spoil a name; in UTF-16 it shifts everything after it.
    errors = "strict" if encoding.startswith(("utf-16", "utf-32")) else "replace"
    try:
        with path.open(encoding=encoding, errors=errors) as file:
            yield file
    except UnicodeError:
        raise InputError(
            f"{path} starts as {encoding.upper()} text, but is cut short or damaged. Save it again."
        ) from None


def file_size(path: Path) -> int:
    """The size in bytes of a file that the user named."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file.")
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the name and the folder.")
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save the data in a file, and give that.")
    return path.stat().st_size


def _encoding(head: bytes, sample: int) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2], head[1:512:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    # Nothing in a file names its code page. It is most likely this computer's.
    for encoding in ("utf-8", locale.getencoding()):
        with suppress(UnicodeError, LookupError):
            codecs.getincrementaldecoder(encoding)().decode(head, final=len(head) < sample)
            return encoding
    return "cp1252"
