"""The field of a run that may still be growing. Each capture is measured once."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tanklab.field.maps import find_maps
from tanklab.field.meter import Meter
from tanklab.field.options import FieldOptions
from tanklab.field.result import Field
from tanklab.field.table import Measurements
from tanklab.store import Run, layout


class LiveField:
    """``table`` and ``maps`` hold every planned stop, so a map keeps its frame as it fills in.

    ``stored`` and ``done`` are flags by capture. The run must hold a capture already.
    """

    stored: NDArray[np.bool_]
    done: NDArray[np.bool_]
    _surveyed: int  # how many captures were stored then

    def __init__(self, path: Path, options: FieldOptions) -> None:
        self._begin(Meter(Run(path), options))

    @property
    def waiting(self) -> int:
        """How many captures were stored at the last ``look``, and are not measured."""
        return int(np.count_nonzero(self.stored & ~self.done))

    def look(self) -> None:
        """Find what has been stored since."""
        run = self.meter.run
        if run.is_search and (grown := Run(run.path)).planned >= run.planned:
            self.meter.run = grown  # also for its peak
            if grown.planned > run.planned:
                self.measurements.grow()
                self.done = np.pad(self.done, (0, grown.planned - run.planned))
                self._lay_out()
        before = np.count_nonzero(self.stored)
        self._list_stored()
        count = int(self.stored.sum())
        # A gate that rests on a survey of the records is surveyed again, as their number doubles and at
        # the end. The finished field is then the one that a single pass gives.
        ended = self._surveyed < count and layout.read_manifest(run.path)["status"] != "running"
        if ended or (count > before and count >= 2 * self._surveyed):
            meter, self._surveyed = Meter(self.meter.run, self.meter.options), count
            if meter.survey != self.meter.survey:
                self._begin(meter)

    def measuring(self, first: NDArray[np.integer] | None = None) -> Iterator[int]:
        """Measure the waiting captures, and yield each. Those among ``first`` go first."""
        waiting = np.flatnonzero(self.stored & ~self.done)
        if first is not None:
            waiting = waiting[np.argsort(~np.isin(waiting, first), kind="stable")]
        for index in map(int, waiting):
            self.measurements.measure(index)
            self.done[index] = True
            yield index

    def set_quantity(self, quantity: str) -> None:
        """The one whose peak and widths are found. Nothing is measured again."""
        self.meter.options = replace(self.meter.options, quantity=quantity)

    def field(self) -> Field:
        """Of what is measured, as ``measure_field`` gives it."""
        return Field(self.meter, *self.measurements.measured())

    def _begin(self, meter: Meter) -> None:
        self.meter, self.measurements = meter, Measurements(meter)
        self.done = np.zeros(meter.run.planned, bool)
        self._list_stored()
        self._surveyed = int(self.stored.sum())
        self._lay_out()

    def _list_stored(self) -> None:
        self.stored = np.zeros(self.meter.run.planned, bool)
        self.stored[self.meter.run.stored()] = True

    def _lay_out(self) -> None:
        self.table = self.measurements.planned()
        self.maps = find_maps(self.table)
