"""Saving a widget as it is on the screen."""

from pathlib import Path
from typing import Any

from tanklab.atomic import save_output
from tanklab.errors import InputError, TanklabError
from tanklab.gui.qt import QtCore, QtGui

_FORMATS = ("png", "jpg", "jpeg", "bmp", "ppm", "tif", "tiff", "webp")  # Qt's others shrink it or lose colour


def screenshot_format(path: Path) -> str:
    """That of the name's ending; PNG if it has none."""
    ending = path.suffix[1:].lower() or "png"
    installed = {bytes(name).decode() for name in QtGui.QImageWriter.supportedImageFormats()}
    known = [name for name in _FORMATS if name in installed]
    if ending not in known:
        raise InputError(
            f"A picture of the window cannot be saved as {path.name}. "
            f"End the name in one of .{', .'.join(known)}."
        )
    return ending


def save_screenshot(image: Any, path: Path) -> None:
    """``image`` is a QImage. Any thread may call this."""
    buffer = QtCore.QBuffer()
    buffer.open(QtCore.QIODevice.OpenModeFlag.WriteOnly)
    if not image.save(buffer, screenshot_format(path)):
        raise TanklabError(f"Qt could not write {path.name}. End the name in .png.")
    save_output(path, bytes(buffer.data()), "Choose another place.")
