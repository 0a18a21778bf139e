"""The Map pane's picture: each map with the depth, the zoom and the colours that it has on the screen."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tanklab.analysis.results import Heatmap
from tanklab.gui.models.frames import Frame
from tanklab.gui.panes.heatmap.map_view import MapView
from tanklab.gui.widgets.plots import limits_in_view
from tanklab.gui.workers.pictures import Picture, draw_maps


def map_picture(frame: Frame | None, views: Sequence[MapView]) -> Picture | None:
    maps = [_map(view) for view in views if not view.isHidden() and view.mapped and view.mapped.heatmap]
    if frame is None or not maps:
        return None
    return Picture("Map", draw_maps, ({"maps": maps, "truth": frame.viewed.shot.truth},), frame.simulated)


def _map(view: MapView) -> dict[str, Any]:
    assert view.mapped is not None and view.mapped.heatmap is not None
    slices = (view.plan, view.side) if len(view.mapped.heatmap.axes[2]) > 1 else (view.plan,)
    return {
        "title": view.title.full_text.replace("  ·  ", ", "),
        "scene": view.mapped.scene,
        "estimates": view.mapped.estimates,
        "trail": np.array(view.plan.overlay.trail),
        "label": view.bar.getAxis("left").labelText,
        "levels": tuple(view.bar.levels()),
        "slices": [_slice(each, view.mapped.heatmap, view.searched_only) for each in slices],
    }


def _slice(shown: Any, heatmap: Heatmap, searched_only: bool) -> dict[str, Any]:
    image, scale = shown.image, shown.overlay.scale
    box = image.mapRectToParent(image.boundingRect())
    return {
        "plane": shown.overlay.plane,
        "through": [
            axis[np.abs(axis - at).argmin()] for axis, at in zip(heatmap.axes, shown.through, strict=True)
        ],
        "values": np.array(image.image),
        "extent": np.array([[box.left(), box.right()], [box.top(), box.bottom()]]) / scale,
        "limits": limits_in_view(shown.plot, shown.region(searched_only)) / scale,
    }
