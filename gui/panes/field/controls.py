"""The Field view's side bar: what to map, what was found, and saving it."""

from functools import partial
from pathlib import Path
from typing import Any

from tanklab.gui.dialogs.messages import choose_path
from tanklab.gui.models.field import FieldModel
from tanklab.gui.widgets.basic import Choice, Label, button, column, form, holder, line_edit, row, scrolling
from tanklab.gui.widgets.colour_scale import ColourScaleControl
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.workers.field.data import QUANTITIES

_FREQUENCY = "In kHz. Empty: the waveform's own. Press Enter to measure again."
_SENSITIVITY = "Of every receiver, such as -212 dB (re 1 V/µPa), or a calibration file. Then press Enter."


class FieldControls(Pane):
    """``among`` has a list for each thing that sets the run's maps apart."""

    def __init__(self, model: FieldModel) -> None:
        super().__init__()
        self._model = model
        self.quantity = Choice(QUANTITIES.values(), "Of the direct pulse, without its echoes.")
        self.unit = Choice(["Volts", "Pascals"], "Pascals need the receiver's sensitivity.")
        self.frequency = line_edit("the waveform's", _FREQUENCY)
        self.sensitivity = line_edit("the run's, or such as -212 dB", _SENSITIVITY)
        self.colours = ColourScaleControl()
        self.among: dict[str, Choice] = {}
        self._offered: dict[str, list[str]] = {}
        self._form = form(
            ("Quantity", self.quantity),
            ("Frequency (kHz)", self.frequency),
            ("Unit", self.unit),
            ("Sensitivity", self.sensitivity),
            ("Scale", self.colours),
        )
        self.count, self.findings = Label("", "muted", wrap=True), Label(wrap=True)
        self.warnings = Label("", "warning", wrap=True)
        self.save_table = button("Save table…", self._save_table, "A row for each record, as CSV or netCDF.")
        self.save_all = button(
            "Save all…", self._save_all, "A folder with every table and figure of the field."
        )
        found = column(self._form, Label("Found", "heading"), self.count, self.findings, self.warnings, None)
        found.setContentsMargins(0, 0, 4, 0)
        self.setLayout(column((scrolling(holder(found)), 1), row(self.save_table, self.save_all), margin=8))
        self.quantity.currentIndexChanged.connect(self._read_quantity)
        self.frequency.editingFinished.connect(self._read_quantity)
        self.unit.activated.connect(self._read_unit)
        self.sensitivity.editingFinished.connect(self._read_unit)
        model.reset.connect(self.frequency.clear)
        model.reset.connect(self.sensitivity.clear)
        self.watch(model.changed)

    def refresh(self) -> None:
        model, shown, choice = self._model, self._model.shown, self._model.choice
        if shown is not None and choice.pascals is None:
            self.unit.setCurrentIndex(int(shown.pascals))
        self._show_row(self.frequency, choice.quantity in ("level", "phase"))
        self._show_row(self.sensitivity, self.unit.currentIndex() == 1)
        self._show_lists()
        self.count.say(model.saving or self._count())
        self.findings.say("\n".join(shown.map.findings) if shown and shown.map else "")
        self.warnings.say("\n\n".join(shown.warnings) if shown else "")
        for widget in (self.save_table, self.save_all):
            widget.setEnabled(bool(shown and shown.map and not model.saving))

    def _count(self) -> str:
        shown = self._model.shown
        if shown is None or not shown.planned:
            return "Nothing yet."
        if shown.measured == shown.planned:
            return f"In all {shown.planned:,} captures:"
        return f"So far, in {shown.measured:,} of {shown.planned:,} captures:"

    def _show_row(self, widget: Any, on: bool) -> None:
        for each in (widget, self._form.labelForField(widget)):
            each.setVisible(on)

    def _show_lists(self) -> None:
        offered = self._model.offered
        if self._offered != (lists := {name: texts for name, (texts, _) in offered.items()}):
            self._offered = lists
            for old in self.among.values():
                self._form.removeRow(old)
            self.among = {name: Choice(texts) for name, texts in lists.items()}
            for line, (name, choice) in enumerate(self.among.items()):
                choice.setSizeAdjustPolicy(choice.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
                choice.setMinimumContentsLength(8)
                choice.activated.connect(partial(self._pick, name))
                self._form.insertRow(line, Label(name, "muted"), choice)
        for name, (texts, taken) in offered.items() if self._model.shown else ():
            if not self.among[name].view().isVisible():
                self.among[name].setCurrentIndex(texts.index(taken))

    def _pick(self, name: str, index: int) -> None:
        self._model.choose(among=self._model.choice.among | {name: self._offered[name][index]})

    def _read_quantity(self) -> None:
        quantity = list(QUANTITIES)[self.quantity.currentIndex()]
        frequency = self.frequency.text().strip() if quantity in ("level", "phase") else ""
        self._model.choose(quantity=quantity, frequency=frequency)

    def _read_unit(self) -> None:
        self._model.choose(pascals=self.unit.currentIndex() == 1, sensitivity=self.sensitivity.text().strip())

    def _save_table(self) -> None:
        if run := self._model.run:
            start, save = run.parent / f"{run.name}-field.csv", partial(self._model.save, run)
            choose_path(self, "Save the field's table", start, save, kind="save", names="Tables (*.csv *.nc)")

    def _save_all(self) -> None:
        if run := self._model.run:

            def save(parent: Path) -> None:
                name = "field" if parent.resolve() == run else f"{run.name}-field"
                self._model.save(run, parent / name, everything=True)

            choose_path(self, "Where the field's folder goes", run, save, kind="folder")
