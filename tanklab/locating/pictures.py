"""The heatmap of a located shot."""

from typing import TYPE_CHECKING

from tanklab.locating.shot import LocatedShot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def shot_figure(
    found: LocatedShot, *, title: str | None = None, simulated: bool = False, reuse: bool = False
) -> "Figure":
    """With ``reuse``, it is good only for a PNG, and only until the next one is drawn."""
    from tanklab.config.sweep import DEFAULT_CONDITION
    from tanklab.figures.heatmap import heatmap_figure

    assert found.located is not None
    shot = found.records.shot
    if title is None:
        title = f"Shot {shot.index}" + (f", {shot.condition}" if shot.condition != DEFAULT_CONDITION else "")
    return heatmap_figure(
        found.located.heatmap,
        found.scene,
        found.located.estimates,
        truth=shot.truth,
        title=title,
        receiver_numbers=[row + 1 for row in found.records.receivers],
        simulated=simulated,
        fit=found.result.estimates[0].fit,
        reuse=reuse,
    )


def heatmap_png(found: LocatedShot, *, title: str | None = None, simulated: bool = False) -> bytes:
    from tanklab.figures.canvas import DRAWING, png_bytes

    with DRAWING:
        return png_bytes(shot_figure(found, title=title, simulated=simulated, reuse=True))
