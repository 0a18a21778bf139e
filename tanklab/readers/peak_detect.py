"""Peak detection stores each interval's extremes. They belong to one receiver, and are not two."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.readers.waveform_file import Channel, WaveformFile, load_whole

PEAK_DETECT = " Peak Detect"  # after a channel's name, as Tektronix writes it
MIDDLE_NOTE = "Peak detection saved each interval's minimum and maximum. Their middle is taken as the sample."

_ENDING = re.compile(r"(.+?)[ _.(]+(peak[ _]?detect|min|max)(?:imum)?\)?", re.IGNORECASE)


def middle_of_pairs(values: NDArray[Any]) -> NDArray[Any]:
    """Of minima and maxima that alternate along the last axis."""
    with np.errstate(invalid="ignore"):
        return values[..., :-1:2] / 2 + values[..., 1::2] / 2


def are_extremes(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Whether one record is nowhere above the other."""
    return first.shape == second.shape and not (np.any(first > second) and np.any(first < second))


def merge_peak_detect(recording: WaveformFile) -> None:
    """Make one channel of "A min" and "A max". Leave them and "A Peak Detect" out if there is an "A"."""
    plain = {channel.name for channel in recording.channels}
    parts: dict[str, dict[str, Channel]] = {}
    for channel in recording.channels:
        if match := _ENDING.fullmatch(channel.name[:200]):
            parts.setdefault(match[1], {})[match[2][:3].lower()] = channel
    for name, found in parts.items():
        extras = [found["pea"]] if "pea" in found and name in plain else []
        low, high = found.get("min"), found.get("max")
        pair = load_whole(recording.path, [low, high]) if low and high else []
        if low and high and are_extremes(pair[0].samples, pair[1].samples):
            if name in plain:
                extras += [low, high]
            else:
                middle = pair[0].samples / 2 + pair[1].samples / 2
                merged = replace(low, name=name, samples=middle, clipped=any(c.clipped for c in pair))
                recording.channels = [merged if c is low else c for c in recording.channels if c is not high]
                recording.spare_channels += [low, high]
                recording.notes.append(f"{low.name} and {high.name} are one channel. {MIDDLE_NOTE}")
        for extra in extras:
            recording.channels.remove(extra)
            recording.leave_out(extra, f"is a peak-detect copy of {name}")
