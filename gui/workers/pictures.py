"""What a pane offers to Save picture, and how the child process draws it. Nothing here needs Qt."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tanklab.analysis.progress import Progress


@dataclass(frozen=True, eq=False)
class Picture:
    """What a pane's ``picture()`` returns, unless it has nothing to save and returns None.

    ``draw(*arguments)`` gives a matplotlib figure, best begun with ``tanklab.figures.paper.paper_figure``.
    It runs later and in another process. So it is a top-level function that imports tanklab.figures inside
    itself, and the arguments are picklable and never change. ``simulated`` is of the data shown, whatever
    bench is open; the figure is then stamped.
    """

    name: str  # on its button, and the file's first name
    draw: Callable[..., Any]
    arguments: tuple[Any, ...]
    simulated: bool


def write_picture(picture: Picture, path: Path, progress: Progress) -> None:
    from tanklab.figures.paper import figure_format, paper_style, save_figure

    figure_format(path)
    with paper_style():
        figure = picture.draw(*picture.arguments)
    save_figure(figure, path, simulated=picture.simulated)


def draw_signals(details: dict[str, Any]) -> Any:
    from tanklab.figures.signals import signals_figure

    return signals_figure(**details)


def draw_maps(details: dict[str, Any]) -> Any:
    from tanklab.figures.paper_maps import maps_figure

    return maps_figure(**details)


def draw_positions(details: dict[str, Any]) -> Any:
    from tanklab.figures.paper_maps import positions_figure

    return positions_figure(**details)
