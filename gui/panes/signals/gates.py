"""From a dragged gate to the setting that puts it there."""

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis.dsp.gating import EDGE
from tanklab.analysis.methods.settings import LocateSettings
from tanklab.gui.workers.tasks import MapResult


def gate_origins(mapped: MapResult, settings: LocateSettings) -> NDArray[np.float64]:
    """(L,) seconds: the times from which ``LocateSettings.gate`` counts. ``mapped`` must have gates.

    A receiver's own gate opens a soft edge before its onset, and counts from that onset. A gate that serves
    all receivers opens an edge before the first onset, and counts from an edge after the mean one.
    """
    assert mapped.gates is not None and mapped.scene is not None
    starts, band = mapped.gates[:, 0], settings.band or mapped.scene.band
    edge = EDGE / (band[1] - band[0]) if band else 0.0
    if np.ptp(mapped.gates, axis=0).any() or mapped.arrivals is None:
        return starts + edge
    direct = mapped.arrivals[:, 0]
    return starts + 2 * edge + (direct.mean() - direct.min())
