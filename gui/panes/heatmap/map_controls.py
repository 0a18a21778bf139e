"""The settings beside the heatmap, which the maps follow as they are typed."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tanklab.analysis.limits import SOUND_SPEED
from tanklab.analysis.methods.registry import REGISTRY
from tanklab.errors import InputError
from tanklab.gui.models.run_model import RunModel
from tanklab.gui.qt import Qt, QtWidgets
from tanklab.gui.widgets.basic import (
    Choice,
    Label,
    button,
    column,
    debounce,
    form,
    holder,
    line_edit,
    set_role,
    set_tip,
)
from tanklab.gui.workers.tasks import MapOptions
from tanklab.quantities import parse_quantity, split_values

# A hyphen parts two values only after a number or a unit: elsewhere it is a sign.
_BETWEEN = re.compile(r"\s+to\s+|\N{EN DASH}|(?<=[^\WeE])\s*-")


def _positive(text: str, unit: str, bare: str) -> float:
    if (value := parse_quantity(text, unit, bare)) <= 0:
        raise InputError("must be above zero")
    return value


def _sound_speed(text: str) -> float:
    if breach := SOUND_SPEED.breach(speed := parse_quantity(text, "m/s")):
        raise InputError(breach)
    return speed


def _span(text: str, unit: str, bare: str, example: str) -> tuple[float, float]:
    ends = split_values(_BETWEEN.sub(";", text, count=1))
    if len(ends) != 2:
        raise InputError(f"give low and high with a decimal point, as in {example}")
    bare = re.sub(r"^[-+\d.eE\s]+", "", ends[1]) or bare  # "2-3 ms"
    high, low = parse_quantity(ends[1], unit, bare), parse_quantity(ends[0], unit, bare)
    if unit == "Hz" and low < 0:
        raise InputError("must not start below 0")
    if low >= high:
        raise InputError("low must be below high")
    return low, high


def _gate(text: str) -> float | None:
    return None if text == "off" else _positive(text, "s", "us")


# option -> caption, parser, value when empty, tooltip
ENTRIES: dict[str, tuple[str, Callable[[str], Any], Any, str]] = {
    "band": (
        "Band (kHz)",
        partial(_span, unit="Hz", bare="kHz", example="200-400"),
        None,
        "Low and high in kHz, as in 200-400. Empty: the scene's.",
    ),
    "gate": ("Gate (µs)", _gate, "auto", 'How much is kept after each onset, in µs or as in "5 ms"; or off.'),
    "sound_speed": (
        "Speed (m/s)",
        _sound_speed,
        None,
        "Of sound, in m/s. Empty: the scene's.",
    ),
    "step": (
        "Step (mm)",
        partial(_positive, unit="m", bare="mm"),
        None,
        "Of the search grid, in mm. Empty: from the band.",
    ),
    "window": (
        "Window (µs)",
        partial(_span, unit="s", bare="us", example="50-300"),
        None,
        'The part of the records to use, in µs or as in "2.1-2.4 s". Empty: all.',
    ),
}
_PER_UNIT = {"band": 1e-3, "gate": 1e6, "sound_speed": 1.0, "step": 1e3, "window": 1e6}
_SOURCES = (1, 2, 3, 4, 5, 6, "auto")


def _text(name: str, value: Any) -> str:
    """What would be typed for ``value``."""
    if value == ENTRIES[name][2]:
        return ""
    if value is None:
        return "off"
    return " to ".join(f"{end * _PER_UNIT[name]:.7g}" for end in np.atleast_1d(value))


class MapControls(QtWidgets.QWidget):
    """Shows the model's options, whoever set them. An entry with a mistake leaves its option as it was."""

    def __init__(self, model: RunModel) -> None:
        super().__init__()
        self._model, self._applying = model, False
        self._known = model.options
        self.method, self.compared = Choice(tip="The estimator."), Choice(tip="A second one, side by side.")
        self.compared.addItem("none", None)
        for choice in (self.method, self.compared):
            for info in REGISTRY.values():
                choice.addItem(info.label, info.name)
                choice.setItemData(choice.count() - 1, info.summary, Qt.ItemDataRole.ToolTipRole)
            choice.setSizeAdjustPolicy(choice.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            choice.setMinimumContentsLength(4)
            choice.view().setMinimumWidth(choice.view().sizeHintForColumn(0) + 16)
        self.sources = Choice(tip="How many sound at once. auto counts them, with the methods that can.")
        for count in _SOURCES:
            self.sources.addItem(str(count), count)
        self.whiten = QtWidgets.QCheckBox("Whiten")
        self.whiten.setChecked(True)
        set_tip(self.whiten, "Give every frequency in the band the same weight.")
        for choice in (self.method, self.compared, self.sources):
            choice.currentIndexChanged.connect(self._apply)
        self.whiten.toggled.connect(self._apply)
        self.entries = {name: line_edit("auto", entry[3]) for name, entry in ENTRIES.items()}
        self.entries["window"].setPlaceholderText("all")
        for name, entry in self.entries.items():
            entry.setAccessibleName(ENTRIES[name][0])
            entry.textEdited.connect(debounce(self, 350, self._apply))
        self._rare = holder(form(*((ENTRIES[name][0], entry) for name, entry in self.entries.items())))
        self._rare.layout().addRow(self.whiten)
        self._rare.hide()
        self.more = button("", tip="The band, the gate, the sound speed, the grid's step and a time window.")
        self.more.setCheckable(True)
        self.more.toggled.connect(self._rare.setVisible)
        self.mistake = Label("", "bad", wrap=True)
        self.mistake.hide()
        usual = form(("Method", self.method), ("Compare", self.compared), ("Sources", self.sources))
        self.setLayout(column(usual, self.more, self._rare, self.mistake))
        model.shown_changed.connect(self._show_defaults)
        model.options_changed.connect(self._follow)
        self._follow()

    def _show_defaults(self) -> None:
        """What the empty entries stand for."""
        frame = self._model.shown.frame
        scene = self._model.options.scene or (frame and frame.viewed.scene)
        self.entries["sound_speed"].setPlaceholderText(f"{scene.sound_speed:.6g}" if scene else "auto")
        self.entries["band"].setPlaceholderText(_text("band", scene.band) if scene and scene.band else "auto")

    def _follow(self) -> None:
        before, options = self._known, self._model.options
        self._known, settings = options, options.settings
        if not self._applying:
            self._applying = True
            for name, entry in self.entries.items():
                if _value(options, name) != _value(before, name):
                    entry.setText(_text(name, _value(options, name)))
            self.method.setCurrentIndex(self.method.findData(options.methods[0]))
            self.compared.setCurrentIndex(max(self.compared.findData((*options.methods, None)[1]), 0))
            if self.sources.findData(settings.sources) < 0:  # a sweep may name more
                self.sources.addItem(str(settings.sources), settings.sources)
            self.sources.setCurrentIndex(self.sources.findData(settings.sources))
            self.whiten.setChecked(settings.whiten)
            self._applying = False
        # Folded away, a setting that is in force must not be forgotten.
        changed = sum(_value(options, name) != entry[2] for name, entry in ENTRIES.items())
        changed += not settings.whiten
        self.more.setText(f"Settings ({changed} changed)" if changed else "Settings")

    def _apply(self) -> None:
        if self._applying:
            return
        before = self._model.options
        changes = {"sources": self.sources.currentData(), "whiten": self.whiten.isChecked()}
        mistakes = {}
        for name, (caption, parse, empty, _) in ENTRIES.items():
            text = self.entries[name].text().strip()
            try:
                if text != _text(name, _value(before, name)):  # else reading it back would round the value
                    changes[name] = empty if text in ("", "auto", "all") else parse(text)
            except InputError as error:
                mistakes[name] = f"{caption.partition(' (')[0]}: {error}"
            set_role(self.entries[name], "bad" if name in mistakes else "")
        self.mistake.say("\n".join(mistakes.values()))
        self._applying = True
        self._model.set_options(
            methods=tuple(filter(None, (self.method.currentData(), self.compared.currentData()))),
            sound_speed=changes.pop("sound_speed", before.sound_speed),
            settings=replace(before.settings, **changes),
        )
        self._applying = False


def _value(options: MapOptions, name: str) -> Any:
    return options.sound_speed if name == "sound_speed" else getattr(options.settings, name)
