"""Many pictures of one layout, drawn on one figure.

Making axes and their ticks, and lettering them, is most of what a picture costs. So the axes are emptied and
used again, and the scales and words that have not changed are copied from the picture before.
"""

from collections.abc import Hashable
from functools import cached_property
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure

from tanklab.figures.canvas import DRAWING, new_figure

_KEPT_FIGURES = 3  # of about 15 MB each: a verdict's reasons make a picture taller
_KEPT_TEXTS = 60
_SHORTEST_KEPT = 6  # characters: numbers seldom stay in place


class _Renderer(RendererAgg):
    """Copies the pixels of a level text that it has drawn in the same place, over the same pixels."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._texts: dict[Hashable, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: Any,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if ismath or angle or len(s) < _SHORTEST_KEPT:
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        key = (s, x, y, prop.copy(), gc.get_rgb())
        if key in self._texts and np.array_equal(*self._texts[key][:2]):
            region, before, after = self._texts.pop(key)
            region[:] = after
        else:
            length, height, descent = self.get_text_width_height_descent(s, prop, False)
            margin = self.points_to_pixels(prop.get_size_in_points()) / 4
            edges = [y - height - margin, y + descent + margin, x - margin, x + length + margin]
            top, bottom, left, right = (max(0, round(edge)) for edge in edges)
            region = np.asarray(self.buffer_rgba())[top:bottom, left:right]
            before = region.copy()
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            after = region.copy()
        self._texts[key] = region, before, after
        if len(self._texts) > _KEPT_TEXTS:
            del self._texts[next(iter(self._texts))]


class _Canvas(FigureCanvasAgg):
    @cached_property
    def _only_renderer(self) -> _Renderer:
        return _Renderer(*self.get_width_height(), self.figure.dpi)

    def get_renderer(self) -> RendererAgg:
        return self._only_renderer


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
        for place, axes in list(self._placed.items()):
            if not axes.get_visible():  # the last picture had no use for it
                self._placed.pop(place).remove()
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
        for axes in shown:  # numbers are all of one height, so there is no need to measure them again
            label = axes.xaxis.label
            axes.xaxis.set_label_coords(*label.get_position(), transform=label.get_transform())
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


_newest: dict[Hashable, _ReusedFigure] = {}


def reused_figure(width: float, height: float, layout: Hashable) -> Figure:
    """An empty figure for a PNG, good until the next call: hold ``DRAWING`` while using it.

    layout: equal for pictures that set the same properties of axes in the same places.
    """
    with DRAWING:
        key = (width, height, layout)
        figure = _newest.pop(key, None)
        if figure is None:
            figure = cast(_ReusedFigure, new_figure(width, height, _ReusedFigure))
            _Canvas(figure)
        figure.empty()
        _newest[key] = figure
        if len(_newest) > _KEPT_FIGURES:
            del _newest[next(iter(_newest))]
        return figure
