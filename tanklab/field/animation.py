"""The wave crossing a plane, as an animated GIF."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist

from tanklab.field.drawing import Scale, titled_figure
from tanklab.field.map_figures import draw_image, image_size
from tanklab.field.maps import FieldMap
from tanklab.figures.animation import gif_bytes
from tanklab.figures.canvas import DRAWING, INK, MUTED, place_axes

if TYPE_CHECKING:
    import xarray


def wave_gif(plane: FieldMap, wave: "xarray.DataArray") -> bytes:
    """``wave`` is the plane's ``snapshots``."""
    crests = wave.name == "wave"
    lines = [] if crests else ["The envelope: the stops are over half a wavelength apart."]
    width, height = image_size(plane, (0, 1), 4.4)
    largest = float(np.nanpercentile(np.abs(wave.values).max(axis=0), 98)) or 1.0
    scale, clock = Scale.of(largest, plane.field.unit), Scale.of(float(np.abs(wave["time"]).max()), "s")
    limit = largest / scale.size
    with DRAWING:
        figure, top = titled_figure(
            plane.field, "The wave", plane.label, lines, max(width + 2, 5), height + 0.8
        )
        figure.set_dpi(100)
        axes = place_axes(figure, 0.8, top + 0.15, width, height)
        style = {"cmap": "RdBu_r", "vmin": -limit} if crests else {"cmap": "viridis", "vmin": 0}
        image = draw_image(axes, plane, (0, 1), wave.values[0], vmax=limit, animated=True, **style)
        bar = figure.colorbar(image, cax=place_axes(figure, 0.95 + width, top + 0.15, 0.14, height))
        bar.set_label(scale.unit, color=MUTED, fontsize=9.5, parse_math=False)
        time = axes.text(0, 1.02, "", transform=axes.transAxes, color=INK, fontsize=9.5, animated=True)

        def frames() -> Iterator[list[Artist]]:
            for moment, values in zip(wave["time"].values, wave.values, strict=True):
                image.set_array(values.T / scale.size)
                time.set_text(f"{moment / clock.size:.4g} {clock.unit} after the trigger")
                yield [image, time]

        return gif_bytes(figure, frames())
