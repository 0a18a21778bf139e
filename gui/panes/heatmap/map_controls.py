"""The settings over the heatmap, which the maps follow as they are typed."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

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
    holder,
    line_edit,
    row,
    set_role,
    set_tip,
)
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
        "Sound speed (m/s)",
        _sound_speed,
        None,
        "In m/s. Empty: the scene's.",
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


class MapControls(QtWidgets.QWidget):
    def __init__(self, model: RunModel) -> None:
        super().__init__()
        self._model = model
        self.method, self.compared = Choice(tip="The estimator."), Choice(tip="A second one, side by side.")
        self.compared.addItem("none", None)
        for choice in (self.method, self.compared):
            for info in REGISTRY.values():
                choice.addItem(info.label, info.name)
                choice.setItemData(choice.count() - 1, info.summary, Qt.ItemDataRole.ToolTipRole)
            choice.setSizeAdjustPolicy(choice.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            choice.setMinimumContentsLength(4)
        self.sources = Choice(map(str, range(1, 7)), "How many separate peaks to mark.")
        self.whiten = QtWidgets.QCheckBox("Whiten")
        self.whiten.setChecked(True)
        set_tip(self.whiten, "Give every frequency in the band the same weight.")
        for choice in (self.method, self.compared, self.sources):
            choice.currentIndexChanged.connect(self._apply)
        self.whiten.toggled.connect(self._apply)
        self.entries = {name: line_edit("auto", entry[3]) for name, entry in ENTRIES.items()}
        self.entries["window"].setPlaceholderText("all")
        cells: dict[str, tuple[Any, ...]] = {}
        for name, entry in self.entries.items():
            wide = name in ("band", "window")
            entry.setMinimumWidth(50 if wide else 32)
            entry.setAccessibleName(ENTRIES[name][0])
            entry.textChanged.connect(debounce(self, 350, self._apply))
            cells[name] = (ENTRIES[name][0], (entry, 3 if wide else 2))
        rare = holder(row(*cells["step"], *cells["window"], "Sources", self.sources, self.whiten))
        rare.hide()
        self.more = button("More", tip="The grid's step, a time window, several sources and whitening.")
        self.more.setCheckable(True)
        self.more.toggled.connect(rare.setVisible)
        self.mistake = Label("", "bad", wrap=True)
        self.mistake.hide()
        self.setLayout(
            column(
                row("Method", (self.method, 1), "Compare", (self.compared, 1), self.more),
                row(*cells["band"], *cells["gate"], *cells["sound_speed"]),
                rare,
                self.mistake,
            )
        )
        model.shown_changed.connect(self._show_defaults)

    def _show_defaults(self) -> None:
        """What the empty entries stand for."""
        frame = self._model.shown.frame
        if (scene := self._model.options.scene or (frame and frame.viewed.scene)) is None:
            return
        self.entries["sound_speed"].setPlaceholderText(f"{scene.sound_speed:.6g}")
        self.entries["band"].setPlaceholderText(
            "-".join(f"{end / 1e3:g}" for end in scene.band) if scene.band else "auto"
        )

    def _apply(self) -> None:
        methods = tuple(filter(None, (self.method.currentData(), self.compared.currentData())))
        changes: dict[str, Any] = {
            "sources": self.sources.currentIndex() + 1,
            "whiten": self.whiten.isChecked(),
        }
        mistakes = []
        for name, (caption, parse, empty, _) in ENTRIES.items():
            text = self.entries[name].text().strip()
            try:
                changes[name] = empty if text in ("", "auto", "all") else parse(text)
            except InputError as error:
                mistakes.append(f"{caption.partition(' (')[0]}: {error}")
            set_role(self.entries[name], "" if name in changes else "bad")
        self.mistake.say("\n".join(mistakes))
        # Folded away, a setting that is in force must not be forgotten.
        usual = (changes.get("step"), changes.get("window"), changes["sources"], changes["whiten"])
        self.more.setText("More" if usual == (None, None, 1, True) else "More ●")
        before = self._model.options  # an entry with a mistake keeps its last good value
        speed = changes.pop("sound_speed", before.sound_speed)
        self._model.set_options(
            methods=methods, sound_speed=speed, settings=replace(before.settings, **changes)
        )
