"""Following a run's field in the child process, and picking the map that the user chose."""

import re
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tanklab.analysis.progress import Progress
from tanklab.atomic import replacing
from tanklab.config.vary import value_text
from tanklab.errors import InputError, TanklabError
from tanklab.field import files
from tanklab.field.live import LiveField
from tanklab.field.maps import FieldMap
from tanklab.field.options import AMPLITUDES, parse_options
from tanklab.formatting import millimetres
from tanklab.gui.workers.field.data import FieldChoice, FieldShown
from tanklab.gui.workers.field.stops import Stops, along_a_setting, map_shown, over_positions, record_shown
from tanklab.quantities import parse_quantity
from tanklab.store import Run

_KEPT = 3  # fields, so that going back to volts or to another run measures nothing again
_IN_THE_WINDOW = {
    r"Add --sensitivity \d+=VALUE\.": "Choose Pascals, and type a sensitivity.",
    r"Leave out --sensitivity": "Choose Volts",
    r"or add --volts": "or choose Volts",
    r"Choose another with --frequency": "Type another frequency",
    r" Allow for it in --gain\.": "",
    r"Change capture\.start or capture\.duration": "Change the record's start or duration",
    r"widen capture\.range": "widen the range",
    r"look at the figure of the pulse": "click a stop to see its record",
    r" Name another folder with --out\.": " Choose another folder.",
}


class _Followed:
    """A live field, with what sets its maps apart: for each name, a text for each map."""

    def __init__(self, live: LiveField) -> None:
        self.live = live
        self.maps: list[FieldMap] = []
        self.marks: dict[str, list[str]] = {}
        self.setting: str | None = None  # the varied key that a single stop is plotted against
        self.warnings: tuple[str, ...] = ()
        self._warned: object = None

    def pick(self, wanted: dict[str, str]) -> tuple[list[FieldMap], dict[str, tuple[list[str], str]]]:
        """The maps that differ at most in ``setting``, and FieldShown.among."""
        if self.maps is not self.live.maps:
            self._mark()
        table, among, left = self.live.table, {}, list(range(len(self.maps)))
        newest = np.flatnonzero(self.live.stored)[-1]
        latest = next((n for n, each in enumerate(self.maps) if newest in table["capture"][each.points]), 0)
        for name, texts in self.marks.items():
            offered = list(dict.fromkeys(texts[number] for number in left))
            # Passes come one after another, so unless the user has chosen, follow the one being taken.
            usual = texts[latest] if name in ("Condition", "Receiver") else None
            taken = next(text for text in (wanted.get(name), usual, offered[0]) if text in offered)
            among[name], left = (offered, taken), [number for number in left if texts[number] == taken]
        return [self.maps[number] for number in left], among

    def check(self) -> None:
        """Bring ``warnings`` up to date. Raises InputError if no record has a level."""
        if self._warned != (state := (self.live.meter, np.count_nonzero(self.live.done))):
            texts = self.live.field().warnings
            self.warnings = tuple(_reworded(text) for text in texts if "have not been taken" not in text)
            self._warned = state

    def _mark(self) -> None:
        self.maps, table = self.live.maps, self.live.table
        steps, points = table.run.steps, [each.points[0] for each in self.maps]
        captures = table["capture"][points]
        marks = {"Condition": [steps.conditions[number] for number in steps.condition[captures]]}
        if table.moved == "source":
            marks["Receiver"] = [str(number) for number in table["receiver"][points]]
        else:
            marks["Source"] = [millimetres(source) for source in steps.source[captures]]
        numbers = [key for key, each in steps.values.items() if each.ndim == 1 and each.dtype == float]
        numbers = [key for key in numbers if np.isfinite(steps.values[key]).all()]
        self.setting = numbers[0] if numbers and self.maps[0].kind == "point" else None
        for key in (key for key in steps.values if key != self.setting):
            texts = [value_text(key, each[key]) for each in steps.combinations]
            marks[re.sub("[._]", " ", key).capitalize()] = [texts[n] for n in steps.combination[captures]]
        self.marks = {name: texts for name, texts in marks.items() if len(set(texts)) > 1}


_followed: dict[tuple[object, ...], _Followed] = {}  # the one used last comes last


def shown(path: Path, choice: FieldChoice, seconds: float) -> FieldShown:
    try:
        followed = _follow(path, choice)
    except InputError as error:
        return FieldShown(problem=_reworded(str(error)), pascals=bool(choice.pascals))
    live = followed.live
    if not live.waiting:
        live.look()
    if not live.maps:
        return FieldShown(problem="The run does not say where its records were taken, so it has no map.")
    maps, among = followed.pick(choice.among)
    deadline = time.monotonic() + seconds
    for _ in live.measuring(np.concatenate([live.table["capture"][each.points] for each in maps])):
        if time.monotonic() > deadline:
            break
    outcome = partial(
        FieldShown,
        among=among,
        pascals=live.meter.unit == "Pa",
        measured=int(np.count_nonzero(live.done)),
        stored=int(np.count_nonzero(live.stored)),
        planned=len(live.stored),
        simulated=live.meter.run.simulated,
    )
    if choice.pascals and live.meter.unit != "Pa":
        return outcome(problem="The run has no sensitivity. Type the receiver's, such as -212 dB.")
    try:
        if not live.waiting:
            followed.check()
    except InputError as error:
        return outcome(problem=_reworded(str(error)))
    stops: Stops = (
        along_a_setting(maps, followed.setting) if maps[0].kind == "point" else over_positions(maps[0])
    )
    title = ", ".join(f"{name.lower()} {taken}" for name, (_, taken) in among.items())
    found = replace(map_shown(stops, choice.quantity), title=title[:1].upper() + title[1:])
    record = record_shown(stops, choice.place, live.measurements.filled) if choice.place else None
    return outcome(map=found, record=record, warnings=followed.warnings)


def save(path: Path, choice: FieldChoice, target: Path, everything: bool, progress: Progress) -> None:
    if not everything and target.suffix.lower() not in (".csv", ".nc"):
        raise InputError(f"{target.name} does not end in a table's format. End the name in .csv or .nc.")
    try:
        live = _follow(path, choice).live
        live.look()
        waiting = live.waiting
        for done, _ in enumerate(live.measuring(), 1):
            progress("Measuring", done, waiting)
        field = live.field()
        if everything:
            field.save(target, formats="pdf", progress=progress)
            return
        with replacing(target) as partial_file:
            if target.suffix.lower() == ".nc":
                field.to_xarray().to_netcdf(partial_file, engine="h5netcdf")
            else:
                files.write_csv(field, partial_file)
    except (InputError, TanklabError) as error:
        raise InputError(_reworded(str(error))) from None
    except OSError as error:
        raise TanklabError(
            f"Cannot write {target}: {error.strerror or error}. Choose another place."
        ) from None


def _follow(path: Path, choice: FieldChoice) -> _Followed:
    options = parse_options(
        quantity=choice.quantity if choice.quantity in AMPLITUDES else "peak_to_peak",
        frequency=_hertz(choice.frequency),
        gate=None,
        sensitivity=None if choice.pascals is False else choice.sensitivity or None,
        gain=None,
        volts=choice.pascals is False,
        geometry=True,
        crosstalk=None,
    )
    run = Run(path)
    volts = options.volts and bool((run.manifest.get("bench") or {}).get("sensitivity"))
    key = (path, run.manifest["id"], options.frequency, volts, "" if options.volts else choice.sensitivity)
    _followed[key] = followed = _followed.pop(key, None) or _Followed(LiveField(path, options))
    if len(_followed) > _KEPT:
        del _followed[next(iter(_followed))]
    followed.live.set_quantity(options.quantity)
    return followed


def _hertz(text: str) -> float | None:
    try:
        return parse_quantity(text, "Hz", bare="kHz") if text else None
    except InputError as error:
        raise InputError(f"Frequency: {error}.") from None


def _reworded(text: str) -> str:
    for pattern, words in _IN_THE_WINDOW.items():
        text = re.sub(pattern, words, text)
    return text
