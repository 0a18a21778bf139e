"""The scales of the Signals pane: which values each lane holds, and in what units the axes count."""

from dataclasses import dataclass
from math import ceil, floor, log10

from tanklab.gui.models.signals import Signals
from tanklab.gui.widgets.plots import pg

HALF_LANE = 0.48  # of the distance between lanes; the rest parts them
_HEADROOM = 1.25  # over the peak, when the scale is set
_EMPTIEST = 0.55  # of the lane, under which a live trace gets a new scale; between, the axis stands still
_SPECTRUM_RANGE = 80.0  # dB
_TICK_GAP = 22  # pixels, at least
_ZOOMS = (1e-4, 1e2)  # of the automatic scale


def round_step(least: float) -> float:
    """The first of 1, 2, 5, 10 and so on that is ``least`` or more."""
    decade = 10.0 ** floor(log10(least))
    return next(size * decade for size in (1, 2, 5, 10) if size * decade >= least * (1 - 1e-9))


def level_text(value: float, unit: str) -> str:
    return pg.siFormat(value, suffix=unit) if unit in ("V", "Pa") else f"{value:.3g} {unit}".strip()


@dataclass(frozen=True)
class Across:
    """The horizontal axis: ``per_si`` of its units make a second or a hertz."""

    name: str
    unit: str
    per_si: float
    start: float
    end: float
    step: float  # between points

    @classmethod
    def of(cls, signals: Signals) -> "Across":
        start, end = min(each.start for each in signals.curves), max(each.end for each in signals.curves)
        step, span = min(each.step for each in signals.curves), end - start
        if signals.spectrum:
            return cls("frequency", *(("kHz", 1e-3) if span > 2e3 else ("Hz", 1.0)), start, end, step)
        most = max(span, abs(start), abs(end))
        unit, per_si = ("µs", 1e6) if most < 5e-3 else ("ms", 1e3) if most < 5 else ("s", 1.0)
        return cls("time", unit, per_si, start, end, step)

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})"

    def resembles(self, other: "Across") -> bool:
        """Whether a zoom on one means the same on the other."""
        slack = 0.05 * (self.end - self.start)
        return self.label == other.label and abs(self.start - other.start) + abs(self.end - other.end) < slack


class Upright:
    """Lane k is centred on the height -k, where its value is ``centres[k]``. All reach ``reach`` each way.

    The scale follows the signals until the user zooms or shifts it. It then holds, as a scope's does.
    """

    def __init__(self) -> None:
        self.centres, self.reach = [0.0], 1.0
        self.held = False
        self._automatic, self._shift, self._top = 1.0, 0.0, 0.0
        self._quantity: tuple[str, bool] | None = None

    def release(self) -> None:
        self._quantity = None

    def zoom(self, factor: float) -> None:
        least, most = (self._automatic * each for each in _ZOOMS)
        self.reach, self.held = min(max(self.reach / factor, least), most), True

    def shift(self, height: float) -> None:
        """Raise the traces by a share of a lane."""
        self._shift, self.held = self._shift - height / self.gain, True

    @property
    def gain(self) -> float:
        return HALF_LANE / self.reach

    def follow(self, signals: Signals, lanes: list[tuple[float, float]]) -> None:
        """``lanes``: the lowest and the highest value in each."""
        if fresh := self._quantity != (signals.unit, signals.spectrum):
            self._quantity, self.held, self._shift = (signals.unit, signals.spectrum), False, 0.0
        if signals.spectrum:
            self._automatic, peak = _SPECTRUM_RANGE / 2, lanes[0][1]
            if fresh or not (self.held or self._top - 20 < peak < self._top):
                self.reach, self._top = self._automatic, 10.0 * ceil(peak / 10 + 0.3)
            self.centres = [self._top - self.reach + self._shift]
            return
        swing = max(high - low for low, high in lanes) or max(abs(low) for low, _ in lanes) or 1.0
        step = round_step(swing / 10)
        # A trace far from zero, as on a supply's offset, is centred on itself.
        middles = [(low + high) / 2 for low, high in lanes]
        centres = [step * round(middle / step) if abs(middle) > swing else 0.0 for middle in middles]
        peak = max(max(high - c, c - low) for (low, high), c in zip(lanes, centres, strict=True)) or swing
        self._automatic = _HEADROOM * peak
        if fresh or not (self.held or _EMPTIEST * self.reach < peak < self.reach):
            self.reach = self._automatic
        self.centres = [centre + self._shift for centre in centres]

    def value(self, lane: int, height: float) -> float:
        return self.centres[lane] + (height + lane) / self.gain

    def unit(self, signals: Signals) -> tuple[str, float]:
        """The axis's label, and how many of its units make one of the signals'."""
        if signals.spectrum:
            return f"amplitude ({signals.decibels})", 1.0
        if signals.unit not in ("V", "Pa"):
            return f"signal ({signals.unit or 'no unit'})", 1.0
        scale, prefix = pg.siScale(self.reach + max(map(abs, self.centres)))
        return f"{'voltage' if signals.unit == 'V' else 'pressure'} ({prefix}{signals.unit})", scale

    def ticks(self, lane_pixels: float, scale: float) -> list[tuple[float, str]]:
        """Heights and their numbers. None is so near a lane's edge as to touch the next lane's."""
        per_pixel = 1 / (self.gain * max(lane_pixels, 30))
        reach = self.reach - 6 * per_pixel
        step = round_step(max(min(_TICK_GAP * per_pixel, reach / 2.5), 13 * per_pixel, reach / 7))
        if step > reach:  # a low lane would show only its zero, and so no scale
            decade = 10.0 ** floor(log10(reach))
            step = decade * max(floor(0.999 * reach / decade), 0.9)
        return [
            (-lane + self.gain * (count * step - centre), f"{count * step * scale:.8g}")
            for lane, centre in enumerate(self.centres)
            for count in range(ceil((centre - reach) / step), floor((centre + reach) / step) + 1)
        ]
