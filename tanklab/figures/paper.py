"""Figures at the size at which a journal prints them, and saving any figure in the format of its name."""

from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from tanklab.atomic import save_output
from tanklab.errors import InputError, TanklabError
from tanklab.figures.canvas import CAUTION, DRAWING, figure_bytes, new_figure

COLUMN = 3.4  # inches: one column of a two-column journal
TWO_COLUMNS = 7.0
TYPE_SIZE = 8  # points
SMALL_TYPE = 7
DPI = 300
STAMP = "SIMULATED DATA"
_STAMP_HEIGHT = 0.16  # inches, for a figure one column wide
_STYLE: dict[Any, Any] = {
    "font.size": TYPE_SIZE,
    "axes.titlesize": TYPE_SIZE,
    "axes.linewidth": 0.6,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "ps.fonttype": 42,
    "text.usetex": False,
}


def paper_style() -> Any:
    """A context in which to draw and to save."""
    return rc_context(_STYLE)


def paper_figure(height: float, width: float = COLUMN) -> Figure:
    """In inches. Its axes are laid out so that no label is cut off."""
    figure = new_figure(width, height)
    figure.set_layout_engine("compressed")
    return figure


def add_key(figure: Figure, entries: dict[str, Any]) -> None:
    """Under the figure. ``entries`` are artists by name."""
    if entries:
        columns = int(figure.get_figwidth() / (0.4 + 0.055 * max(map(len, entries))))
        style: dict[str, Any] = {"fontsize": SMALL_TYPE, "handlelength": 1.4, "columnspacing": 1.0}
        figure.legend(
            list(entries.values()),
            list(entries),
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            **style,
        )


def figure_format(path: Path) -> str:
    ending, known = path.suffix[1:].lower(), FigureCanvasBase.get_supported_filetypes()
    if ending not in known:
        others = ", ".join(sorted(set(known) - {"pdf", "svg", "png"}))
        raise InputError(
            f"{path.name} does not end in a picture's format. End the name in .pdf, .svg or .png. "
            f"These work too: {others}."
        )
    return ending


def save_figure(figure: Figure, path: Path, *, simulated: bool) -> None:
    """The stamp gets a strip of its own above the figure, so that it hides nothing."""
    ending, (width, height) = figure_format(path), figure.get_size_inches()
    if simulated:
        scale = max(1.0, width / TWO_COLUMNS)  # a wide figure is printed smaller
        style: dict[str, Any] = {"size": TYPE_SIZE * scale, "weight": "bold", "color": CAUTION}
        figure.text(1 - 0.05 / width, 1, STAMP, ha="right", va="bottom", in_layout=False, **style)
        height += _STAMP_HEIGHT * scale
    try:
        with DRAWING, paper_style():
            content = figure_bytes(figure, ending, dpi=DPI, bbox_inches=Bbox.from_bounds(0, 0, width, height))
    except (RuntimeError, ValueError, KeyError, OSError) as error:  # pgf needs LaTeX, and avif a codec
        if ending in ("pdf", "svg", "png"):
            raise
        raise TanklabError(
            f"This picture cannot be written as {ending} here: {error}\nEnd the name in .pdf, .svg or .png."
        ) from error
    save_output(path, content, "Choose another place.")
