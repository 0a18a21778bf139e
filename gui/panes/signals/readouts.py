"""The Signals pane's measurements, as text. Places are in seconds or hertz."""

from math import ceil, log10

from tanklab.formatting import position_text
from tanklab.gui.models.frames import Frame
from tanklab.gui.models.signals import Curve, Signals
from tanklab.gui.panes.signals.scales import Across, level_text
from tanklab.gui.widgets.plots import pg

_MOST_NAMED = 8


def noun(frame: Frame) -> str:
    return "stop" if frame.viewed.aperture else "receiver"


def place_text(place: float, across: Across, resolution: float) -> str:
    """With the digits that tell one pixel, of ``resolution``, from the next."""
    decimals = max(0, ceil(-log10(resolution * across.per_si)))
    return f"{place * across.per_si:.{decimals}f} {across.unit}"


def tag_text(signals: Signals, curve: Curve, cursors: list[float]) -> str:
    """A channel's number and its peak to peak, or its spectrum's levels."""
    name = f"{signals.receiver(curve) + 1}:"
    if signals.spectrum:
        levels = [level for place in cursors if (level := curve.at(place)) is not None]
        if len(levels) == 2:
            return f"{name} A {levels[0]:.1f}, B {levels[1]:.1f}, Δ {levels[1] - levels[0]:+.1f} dB"
        return f"{name} peak {curve.extremes[1]:.1f} dB"
    text = f"{name} {level_text(curve.peak_to_peak() or 0.0, signals.unit)} p-p"
    if cursors and (between := curve.peak_to_peak((cursors[0], cursors[1]))) is not None:
        text += f", A-B {level_text(between, signals.unit)}"
    return f"{text}, CLIPPED" if signals.frame.viewed.clipped[curve.place] else text


def cursors_text(cursors: list[float], across: Across, resolution: float, speed: float | None) -> str:
    """``speed`` is that of sound, in m/s."""
    first, second = (place_text(place, across, resolution) for place in cursors)
    text, apart = f"A {first}   B {second}   Δ ", abs(cursors[1] - cursors[0])
    if across.name == "frequency":
        return text + pg.siFormat(apart, precision=4, suffix="Hz")
    text += pg.siFormat(apart, precision=4, suffix="s")
    if speed is None:
        return f"{text} (a distance needs a scene)"
    return f"{text} = {pg.siFormat(apart * speed, precision=4, suffix='m')} at {speed:.5g} m/s"


def pointer_text(signals: Signals, curve: Curve, where: str, place: float) -> str:
    frame, row = signals.frame, signals.receiver(curve)
    text = f"{where}, {noun(frame)} {row + 1}"
    if frame.names:
        text += f" ({frame.names[curve.place]})"
    elif frame.viewed.aperture and (scene := frame.viewed.scene):
        text += f" at {position_text(scene.receivers[row], scene)}"
    if (value := curve.at(place)) is None:
        return text
    level = f"{value:.1f} {signals.decibels}" if signals.spectrum else level_text(value, signals.unit)
    return f"{text}: {level}"


def clipping_text(frame: Frame) -> str:
    viewed = frame.viewed
    clipped = [str(row + 1) for row, flag in zip(viewed.receivers, viewed.clipped, strict=True) if flag]
    if not clipped:
        return ""
    more = f" and {len(clipped) - _MOST_NAMED} more" if len(clipped) > _MOST_NAMED else ""
    return (
        f"CLIPPED: {noun(frame)} {', '.join(clipped[:_MOST_NAMED])}{more}. Lower the amplitude or the gain."
    )
