"""A figure whose parts move, as an animated GIF."""

import io
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from PIL import Image

from tanklab.figures.canvas import DRAWING

_FRAME_MILLISECONDS = 80


def gif_bytes(figure: Figure, frames: Iterable[Iterable[Artist]]) -> bytes:
    """Each frame is the figure, and then some of its ``animated`` artists as they are at that moment.

    The first frame's palette serves all, so it must show every colour.
    """
    images: list[Image.Image] = []
    with DRAWING:
        canvas: Any = figure.canvas
        canvas.draw()
        background = canvas.copy_from_bbox(figure.bbox)
        for artists in frames:
            canvas.restore_region(background)
            for artist in artists:
                figure.draw_artist(artist)
            image = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
            images.append(image.quantize(palette=images[0] if images else None, dither=Image.Dither.NONE))
    file = io.BytesIO()
    images[0].save(file, "GIF", save_all=True, append_images=images[1:], duration=_FRAME_MILLISECONDS, loop=0)
    return file.getvalue()
