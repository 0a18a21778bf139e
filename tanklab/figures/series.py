"""Many pictures of one layout, drawn on one figure.

Making axes and their ticks, and lettering them, is most of what a picture costs. So the axes are emptied and
used again, and the scales that have not changed are copied from the picture before.
"""

from collections.abc import Hashable
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from tanklab.figures.canvas import DRAWING, new_figure


class _ReusedFigure(Figure):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._placed: dict[Any, Axes] = {}
        self._scales: set[tuple[Axis, Hashable]] = set()  # of the last picture
        self._background: tuple[set[tuple[Axis, Hashable]], Any] = (set(), None)

    def add_axes(self, *arguments: Any, **options: Any) -> Axes:
        """The axes that the last picture had in this place, if it had any."""
        (place,) = arguments
        if place not in self._placed:
            self._placed[place] = super().add_axes(place, **options)
        self._placed[place].set_visible(True)
        return self._placed[place]

    def empty(self) -> None:
        for item in [*self.texts, *self.legends]:
            item.remove()
        for axes in self.axes:
            for artist in [*axes.lines, *axes.patches, *axes.images, *axes.texts, *axes.collections]:
                artist.remove()
            axes.relim()
            axes.set_autoscale_on(True)
            axes.set_visible(False)

    def draw(self, renderer: RendererBase) -> None:
        """The scales lie outside their axes, so they can go first."""
        shown = [axes for axes in self.axes if axes.get_visible()]
        for axes in shown:
            axes.apply_aspect()
        scales = [(axis, _look(axis)) for axes in shown for axis in (axes.xaxis, axes.yaxis)]
        steady, self._scales = self._scales.intersection(scales), set(scales)
        canvas: Any = self.canvas
        if steady and self._background[0] and self._background[0] <= steady:
            steady = self._background[0]
            canvas.restore_region(self._background[1])
        else:
            self.patch.draw(renderer)
            for axis, look in scales:
                if (axis, look) in steady:
                    axis.draw(renderer)
            self._background = (steady, canvas.copy_from_bbox(self.bbox))
        for axis, look in scales:
            if (axis, look) not in steady:
                axis.draw(renderer)
        drawn = [each for each in (self.patch, *(axis for axis, _ in scales)) if each.get_visible()]
        for artist in drawn:
            artist.set_visible(False)
        try:
            super().draw(renderer)
        finally:
            for artist in drawn:
                artist.set_visible(True)


def _look(axis: Axis) -> Hashable:
    places = tuple(axis.get_majorticklocs())
    words = (axis.get_label_text(), *axis.get_major_formatter().format_ticks(list(places)))
    return tuple(axis.get_view_interval()), axis.axes.bbox.bounds, places, words


_KEPT = 3  # figures, of about 15 MB each: a verdict's reasons make a picture taller
_newest: dict[Hashable, _ReusedFigure] = {}


def reused_figure(width: float, height: float, layout: Hashable) -> Figure:
    """An empty figure for a PNG, good until the next call: hold ``DRAWING`` while using it.

    layout: equal for pictures that set the same properties of axes in the same places.
    """
    with DRAWING:
        key = (width, height, layout)
        figure = _newest.pop(key, None) or cast(_ReusedFigure, new_figure(width, height, _ReusedFigure))
        figure.empty()
        _newest[key] = figure
        if len(_newest) > _KEPT:
            del _newest[next(iter(_newest))]
        return figure
