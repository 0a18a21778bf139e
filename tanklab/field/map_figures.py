"""Figures of a field over position: along a line, round an arc, over a plane and through a volume."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tanklab.analysis.field.beam import Profile, through
from tanklab.field.drawing import COLOURS, Scale, axis_label, label_axes, legend, titled_figure
from tanklab.field.maps import FieldMap
from tanklab.field.summary import peak_text, quantity_name, width_lines
from tanklab.figures.canvas import BAD, INK, MUTED, place_axes

POLAR_RANGE = 40  # dB
_TITLES = {
    "line": "Field along a line",
    "arc": "Beam pattern",
    "plane": "Field over a plane",
    "volume": "Field in a volume",
}
_DASHES = {3: "-", 6: "--"}
_CROSS: dict[str, Any] = {"marker": "x", "ls": "", "color": BAD, "ms": 5, "mew": 1}
_PEAK: dict[str, Any] = {"marker": "+", "ls": "", "color": INK, "ms": 11, "mew": 1.5}


def line_figure(maps: Sequence[FieldMap]) -> Figure:
    """Several maps of one line share the axes."""
    figure, top = _figure(maps, 8.4, 4.2)
    axes, scale = place_axes(figure, 0.9, top, 7.1 if len(maps) == 1 else 5.2, 3.5), _scale(maps)
    for colour, each in zip(COLOURS, maps, strict=False):
        _draw_profile(axes, each, 0, scale, colour, marked=len(maps) == 1)
    label_axes(axes, axis_label(maps[0].layout.names[0]), scale.label(quantity_name(maps[0].field)))
    legend(axes, beside=len(maps) > 1)
    return figure


def polar_figure(maps: Sequence[FieldMap]) -> Figure:
    """Each pattern in dB under its own peak, and beside it the levels against the angle."""
    figure, top = _figure(maps, 10.2 if len(maps) == 1 else 12.0, 4.6)
    width, height = figure.get_size_inches()
    polar: Any = figure.add_axes((0.5 / width, 0.4 / height, 3.9 / width, 3.9 / height), projection="polar")
    axes, scale = place_axes(figure, 5.6, top + 0.2, 4.3, 3.6), _scale(maps)
    for colour, each in zip(COLOURS, maps, strict=False):
        _draw_profile(axes, each, 0, scale, colour, marked=len(maps) == 1)
        if each.beam:
            profile = each.beam.profiles[0]
            levels = 20 * np.log10(np.maximum(profile.values / profile.peak, 10 ** (-POLAR_RANGE / 20)))
            polar.plot(profile.axis, levels, color=colour, marker="." if len(levels) < 100 else "", ms=4)
            for drop, edges in profile.edges.items() if len(maps) == 1 else ():
                for edge in filter(np.isfinite, edges):
                    polar.plot([edge, edge], [-POLAR_RANGE, -drop], _DASHES[drop], color=MUTED, lw=0.8)
    angles = np.degrees(maps[0].layout.axes[0])
    if np.ptp(angles) <= 270:  # a fan that opens upwards, and reads from left to right
        ticks = MaxNLocator(8, steps=[1, 1.5, 2, 3, 5, 10]).tick_values(*angles[[0, -1]].round(6))
        polar.set_xticks(np.radians(ticks), [f"{tick:g}°" for tick in ticks])
        polar.set_thetalim(*np.radians(angles[[0, -1]]) + np.array([-1e-6, 1e-6]))
        polar.set_theta_direction(-1)
        polar.set_theta_offset(np.radians(90 + angles[[0, -1]].mean()))
    polar.set_rlim(-POLAR_RANGE, 1)
    polar.set_rgrids([-30, -20, -10, 0], ["-30", "-20", "-10", "0 dB"])
    polar.tick_params(labelsize=8.5, colors=MUTED)
    polar.grid(color="#dde2e8")
    polar.spines[:].set_color("#c3cad3")
    label_axes(axes, axis_label("angle"), scale.label(quantity_name(maps[0].field)))
    legend(axes, beside=len(maps) > 1)
    return figure


def plane_figure(plane: FieldMap) -> Figure:
    """The map with its -3 and -6 dB contours, and the profiles through its peak."""
    width, height = image_size(plane, (0, 1), 4.6)
    figure, top = _figure([plane], 0.9 + width + 5.6, 5.3)
    scale = _scale([plane])
    image = _draw_slice(place_axes(figure, 0.9, top, width, height), plane, (0, 1), scale)
    _colour_bar(
        figure,
        image,
        1.05 + width,
        top,
        max(height, 2.0),
        scale.label(quantity_name(plane.field, plane.points)),
    )
    for number, name in enumerate(plane.layout.names):
        axes = place_axes(figure, width + 2.8, top + 2.6 * number, 3.4, 2.0)
        _draw_profile(axes, plane, number, scale, COLOURS[0], marked=True)
        label_axes(axes, axis_label(name), scale.unit)
    return figure


def volume_figure(volume: FieldMap) -> Figure:
    """Three slices through the peak, over the three profiles."""
    figure, top = _figure([volume], 12.6, 6.3)
    scale = _scale([volume])
    for number, pair in enumerate(combinations(range(3), 2)):
        left = 0.9 + 3.7 * number
        axes = place_axes(figure, left, top, *image_size(volume, pair, 2.9))
        image = _draw_slice(axes, volume, pair, scale)
        axes = place_axes(figure, left, top + 3.7, 2.9, 1.9)
        _draw_profile(axes, volume, number, scale, COLOURS[0], marked=True)
        label_axes(axes, axis_label(volume.layout.names[number]), scale.unit)
    _colour_bar(figure, image, 11.45, top, 2.9, scale.label(quantity_name(volume.field, volume.points)))
    return figure


def image_size(found: FieldMap, pair: Sequence[int], longest: float) -> tuple[float, float]:
    """Inches, to scale unless that leaves a sliver."""
    axes = [found.layout.axes[axis] for axis in pair]
    extents = np.array([np.ptp(axis) * len(axis) / (len(axis) - 1) for axis in axes])
    width, height = longest * np.maximum(extents / extents.max(), 0.25)
    return float(width), float(height)


def draw_image(axes: Axes, found: FieldMap, pair: Sequence[int], values: np.ndarray, **style: Any) -> Any:
    """``values`` are over two of the map's axes. Depth points down."""
    across, up = (1e3 * found.layout.axes[axis] for axis in pair)
    image = axes.pcolormesh(across, up, values.T, shading="nearest", rasterized=True, **style)
    names = [found.layout.names[axis] for axis in pair]
    label_axes(axes, *map(axis_label, names), grid=False)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim()[:: -1 if names[1] == "z" else 1])
    return image


def _colour_bar(figure: Figure, image: Any, left: float, top: float, height: float, label: str) -> None:
    bar = figure.colorbar(image, cax=place_axes(figure, left, top, 0.14, height))
    bar.set_label(label, color=MUTED, fontsize=9.5)


def _figure(maps: Sequence[FieldMap], width: float, height: float) -> tuple[Figure, float]:
    first, several = maps[0], len(maps) > 1
    lines = [peak_text(first), "    ".join(width_lines(first))]
    if several:
        lines = ["A cross marks each peak; a solid bar its -3 dB width, and a dashed one its -6 dB width."]
    return titled_figure(
        first.field, _TITLES[first.kind], "" if several else first.label, lines, width, height
    )


def _scale(maps: Sequence[FieldMap]) -> Scale:
    return Scale.of(max(each.beam.peak if each.beam else 0.0 for each in maps), maps[0].field.unit)


def _spoiled(found: FieldMap) -> np.ndarray:
    """On the grid: where a level rests on a flagged record."""
    return found.layout.gridded(found.spoiled.astype(float)) > (0.5 if found.layout.nodes is None else 0)


def _draw_profile(
    axes: Axes, found: FieldMap, number: int, scale: Scale, colour: str, *, marked: bool
) -> None:
    if found.beam is None:
        return
    profile, node = found.beam.profiles[number], found.beam.node
    dotted = found.layout.nodes is not None and len(profile.axis) < 100  # a dot stands for a stop
    unit = np.degrees(1) if found.kind == "arc" else 1e3
    style: dict[str, Any] = {"marker": "." if dotted else "", "ms": 5, "lw": 1.3}
    label = None if marked else found.label
    axes.plot(unit * profile.axis, profile.values / scale.size, color=colour, label=label, **style)
    spoiled = through(_spoiled(found), node, number)
    if found.kind == "arc":  # a whole turn's profile is centred on its peak
        spoiled = np.interp(profile.axis, found.layout.axes[0], spoiled, period=2 * np.pi) > 0.5
    if spoiled.any():
        label = None if "flagged" in axes.get_legend_handles_labels()[1] else "flagged"
        axes.plot(unit * profile.axis[spoiled], profile.values[spoiled] / scale.size, label=label, **_CROSS)
    _mark_widths(axes, profile, unit, scale, None if marked else colour)
    axes.update_datalim([(unit * profile.axis[0], 0)])
    axes.autoscale_view()
    axes.locator_params(axis="x", nbins=max(4, round(1.7 * axes.bbox.width / axes.figure.dpi)))
    axes.set_ylim(bottom=0, auto=None)


def _mark_widths(axes: Axes, profile: Profile, unit: float, scale: Scale, colour: str | None) -> None:
    """Among several profiles, each has its marks in its ``colour``, and without words."""
    axes.plot(unit * profile.place, profile.peak / scale.size, **_PEAK, mec=colour or INK)
    for drop, edges in profile.edges.items():
        if np.isfinite(edges).all():
            level = profile.peak / scale.size * 10 ** (-drop / 20)
            axes.plot(
                unit * np.array(edges),
                [level, level],
                _DASHES[drop],
                color=colour or MUTED,
                lw=0.8,
                marker="|",
            )
            style: dict[str, Any] = {"textcoords": "offset points", "fontsize": 8.5, "color": MUTED}
            if colour is None:
                axes.annotate(f"-{drop} dB", (unit * edges[1], level), (5, 1), **style)


def _draw_slice(axes: Axes, found: FieldMap, pair: Sequence[int], scale: Scale) -> Any:
    beam, layout = found.beam, found.layout
    cut = tuple(slice(None) if a in pair else beam.node[a] if beam else 0 for a in range(len(layout.axes)))
    values, peak = found.grid()[cut] / scale.size, (beam.peak if beam else 1.0) / scale.size
    image = draw_image(axes, found, pair, values, cmap="viridis", vmin=0, vmax=peak)
    across, up = (1e3 * layout.axes[axis] for axis in pair)
    if beam is None:
        return image
    for drop, dashes in _DASHES.items():
        if np.nanmin(values) < (level := peak * 10 ** (-drop / 20)) < np.nanmax(values):
            axes.contour(across, up, values.T, [level], colors="white", linestyles=dashes, linewidths=1)
    if layout.nodes is None and len(pair) == len(layout.axes):
        axes.plot(*1e3 * layout.coordinates.T, ".", color="white", ms=2, alpha=0.7)
    rows, columns = np.nonzero(_spoiled(found)[cut])
    if len(rows):
        size = min(5.0, 120 / max(values.shape))
        style: dict[str, Any] = _CROSS | {"ms": size, "mew": size / 5}
        axes.plot(across[rows], up[columns], label="flagged", **style)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize=8.5, borderaxespad=0)
    axes.plot(*1e3 * beam.place[list(pair)], **_PEAK)
    return image
