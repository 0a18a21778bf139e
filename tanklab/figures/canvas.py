"""What figures share: colours, placing by inches, and saving."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

INK = "#1c2430"
MUTED = "#66707d"
WATER = "#e6eff6"
GOOD = "#1a7f4b"
BAD = "#c62828"
CAUTION = "#a15c00"

DRAWING = threading.RLock()  # matplotlib's fonts are shared between threads


class _NotebookFigure(Figure):
    """Shows in a notebook even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png_bytes(self)


def new_figure(width: float, height: float, kind: type[Figure] = _NotebookFigure) -> Figure:
    figure = kind(figsize=(width, height), dpi=120, facecolor="white")
    figure.set_layout_engine("none")  # whatever the user's matplotlibrc says
    FigureCanvasAgg(figure)
    return figure


def place_axes(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Lengths are inches from the top left corner."""
    across, down = figure.get_size_inches()
    earlier = figure.axes
    axes = figure.add_axes((left / across, 1 - (top + height) / down, width / across, height / down))
    if axes in earlier:  # of a figure that is reused
        return axes
    axes.tick_params(labelsize=8.5, colors=MUTED, length=3)
    for spine in axes.spines.values():
        spine.set_color("#c3cad3")
    return axes


def write(figure: Figure, left: float, top: float, text: str, **style: Any) -> None:
    """Plain text, never mathematics, at inches from the top left corner."""
    across, down = figure.get_size_inches()
    style = {"va": "top", "color": INK} | style
    figure.text(left / across, 1 - top / down, text, parse_math=False, usetex=False, **style)


def caption(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=9.5, color=MUTED, pad=4, y=1)


def label_axes(axes: Axes, across: str, up: str = "") -> None:
    axes.set_xlabel(across, color=MUTED, fontsize=9.5, labelpad=2)
    axes.set_ylabel(up, color=MUTED, fontsize=9.5, labelpad=2)


def elided(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 3]}..."


def png_bytes(figure: Figure) -> bytes:
    """Compressed lightly: that takes a third of the time that ``savefig`` does, for a file 6% larger."""
    image = io.BytesIO()
    with _lettering():
        canvas = figure.canvas if isinstance(figure.canvas, FigureCanvasAgg) else FigureCanvasAgg(figure)
        canvas.draw()
        pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    pixels.save(image, "png", compress_level=1, dpi=(figure.dpi, figure.dpi))
    return image.getvalue()


def figure_bytes(figure: Figure, ending: str, **options: Any) -> bytes:
    """``options`` are those of ``savefig``."""
    options.setdefault("dpi", "figure")
    image = io.BytesIO()
    with _lettering():
        figure.savefig(image, format=ending, facecolor="white", **options)
    return image.getvalue()


@contextmanager
def _lettering() -> Iterator[None]:
    with DRAWING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script shows as boxes
        yield
