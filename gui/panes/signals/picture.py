"""The Signals pane's picture: what is on its screen, in the axes' own units."""

from dataclasses import replace

import numpy as np

from tanklab.gui.panes.signals import readouts
from tanklab.gui.panes.signals.screen import Screen
from tanklab.gui.widgets.traces import outline
from tanklab.gui.workers.pictures import Picture, draw_signals

_COLUMNS = 1500  # more than a column's width has at 300 dpi


def signals_picture(screen: Screen, sound_speed: float | None) -> Picture:
    signals, across, upright = screen.signals, screen.across, screen.upright
    assert signals is not None and across is not None
    (label, scale), frame = upright.unit(signals), signals.frame
    span = tuple(across.per_si * end for end in screen.span)
    traces = []
    for line, curve in zip(screen.traces.lines, signals.curves, strict=True):
        in_units = replace(line, gain=scale * curve.gain, offset=scale * curve.offset)
        points, row = outline(in_units, span[0], span[1], _COLUMNS), signals.receiver(curve)
        traces.append((-int(line.lane), row, points, line.gate, line.arrivals))
    cursors = screen.cursor_places
    details = {
        "traces": traces,
        "title": frame.title,
        "noun": readouts.noun(frame),
        "labels": (across.label, label),
        "span": span,
        "limits": scale * (np.array(upright.centres)[:, None] + (-upright.reach, upright.reach)),
        "band": np.multiply(screen.band, across.per_si) if signals.spectrum and screen.band else None,
        "window": [end for end in screen.markers.ends if end is not None],
        "cursors": list(screen.markers.cursors),
        "footnote": readouts.cursors_text(cursors, across, screen.resolution, sound_speed) if cursors else "",
    }
    name = "Spectrum" if signals.spectrum else "Signals"
    return Picture(name, draw_signals, (details,), frame.simulated)
