"""The editor of a sweep's varied settings: a row for each, with a list of values or a range."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from tanklab.config.vary import VARIED_KEYS
from tanklab.gui.forms.bench_fields import BENCH
from tanklab.gui.forms.editors import Take
from tanklab.gui.forms.fields import Field
from tanklab.gui.forms.sweep_fields import SWEEP
from tanklab.gui.forms.texts import from_text, to_text
from tanklab.gui.forms.wording import title_of
from tanklab.gui.qt import QtWidgets
from tanklab.gui.widgets.basic import Choice, Policy, button, column, holder, line_edit, row

_FIELDS = {key: (SWEEP.fields | BENCH.fields)[key] for key in VARIED_KEYS}
_SPACINGS = ("List", "Range", "Log range")
_FLAGS = {"on": True, "off": False}
_COUNT = Field("count")
_USUAL = ("waveform.amplitude", "waveform.frequency")  # offered first


class VaryRow(QtWidgets.QWidget):
    def __init__(self, key: str, given: Any, edited: Callable[[], object]) -> None:
        super().__init__()
        self._fields = _FIELDS if key in _FIELDS else _FIELDS | {key: Field(key)}
        self.setting = Choice(
            replace(field, label=title_of(name) if name in _FIELDS else name).caption
            for name, field in self._fields.items()
        )
        self.setting.setSizePolicy(Policy.Ignored, Policy.Fixed)
        self.setting.view().setMinimumWidth(self.setting.view().sizeHintForColumn(0) + 24)
        self.setting.setCurrentIndex(list(self._fields).index(key))
        self.spacing = Choice(_SPACINGS, "A range has both of its ends.")
        self.values, self.start, self.stop, self.count = map(line_edit, ("", "start", "stop", "count"))
        self.remove = button("✕", tip="Stop varying this setting.")
        self._range = holder(row(self.start, "to", self.stop, "count", self.count))
        if isinstance(given, dict):
            self.spacing.setCurrentIndex(2 if given.get("scale") == "log" else 1)
            for entry, name in ((self.start, "start"), (self.stop, "stop"), (self.count, "count")):
                entry.setText(to_text(_COUNT if name == "count" else self._field, given.get(name)))
        else:
            self.values.setText(_list_text(self._field, given if isinstance(given, list) else [given]))
        self.setLayout(column(row((self.setting, 1), self.spacing, self.remove), self.values, self._range))
        self._arrange()
        self.setting.currentIndexChanged.connect(self._forget_values)
        for choice in (self.setting, self.spacing):
            choice.currentIndexChanged.connect(self._arrange)
            choice.currentIndexChanged.connect(lambda _: edited())
        for entry in (self.values, self.start, self.stop, self.count):
            entry.textEdited.connect(lambda _: edited())

    @property
    def key(self) -> str:
        return list(self._fields)[self.setting.currentIndex()]

    def given(self) -> Any:
        """As the file holds it."""
        field = self._field
        if not self.spacing.currentIndex():
            return _from_list_text(field, self.values.text())
        table = {
            "start": from_text(field, self.start.text()),
            "stop": from_text(field, self.stop.text()),
            "count": from_text(_COUNT, self.count.text()),
            "scale": "log" if self.spacing.currentIndex() == 2 else None,
        }
        return {name: value for name, value in table.items() if value is not None}

    def offer_all_but(self, taken: list[str]) -> None:
        for index, key in enumerate(self._fields):
            self.setting.model().item(index).setEnabled(key == self.key or key not in taken)

    @property
    def _field(self) -> Field:
        return self._fields[self.key]

    def _forget_values(self) -> None:
        """A frequency's 300 must not turn into volts."""
        for entry in (self.values, self.start, self.stop):
            entry.clear()

    def _arrange(self) -> None:
        field, ranged = self._field, bool(self.spacing.currentIndex())
        self.values.setVisible(not ranged)
        self._range.setVisible(ranged)
        words = list(_FLAGS) if field.shape == "flag" else field.choices
        hint = "low, high; low, high" if field.shape == "list" else "values, with commas between"
        self.values.setPlaceholderText(", ".join(words) or hint)


class VaryEditor(QtWidgets.QWidget):
    def __init__(self, field: Field, take: Take) -> None:
        super().__init__()
        self._take = take
        self.rows: list[VaryRow] = []
        self.add = button("Vary a setting", self._add_another)
        self.setLayout(column(row(self.add, None)))
        self.layout().setSpacing(10)

    def show_value(self, value: Any, default: Any) -> None:
        for each in list(self.rows):
            self._drop(each)
        for key, given in _dotted(value if isinstance(value, dict) else {}):
            self._add(key, given)
        self._offer()

    def _add(self, key: str, given: Any) -> None:
        new = VaryRow(key, given, self._edited)
        new.remove.clicked.connect(lambda: self._remove(new))
        self.layout().insertWidget(len(self.rows), new)
        self.rows.append(new)

    def _add_another(self) -> None:
        taken = [each.key for each in self.rows]
        self._add(next(key for key in (*_USUAL, *_FIELDS) if key not in taken), [])
        self.rows[-1].values.setFocus()
        self._edited()

    def _drop(self, old: VaryRow) -> None:
        self.rows.remove(old)
        old.hide()
        old.deleteLater()

    def _remove(self, old: VaryRow) -> None:
        self._drop(old)
        self._edited()

    def _offer(self) -> None:
        taken = [each.key for each in self.rows]
        self.add.setEnabled(not _FIELDS.keys() <= set(taken))
        for each in self.rows:
            each.offer_all_but(taken)

    def _edited(self) -> None:
        self._offer()
        self._take({each.key: each.given() for each in self.rows} or None)


def _dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Without its quotes, a dotted key is a nest of tables in TOML."""
    for name, value in table.items():
        if isinstance(value, dict) and any(key.startswith(f"{prefix}{name}.") for key in _FIELDS):
            yield from _dotted(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _list_text(field: Field, values: list[Any]) -> str:
    if field.shape == "list":
        return "; ".join(to_text(field, value) for value in values)
    if field.shape == "flag":
        return ", ".join("on" if value else "off" for value in values)
    return to_text(field, values)


def _from_list_text(field: Field, text: str) -> list[Any]:
    if field.shape == "list":
        return [from_text(field, pair) for pair in text.split(";") if pair.strip()]
    if field.shape == "value":
        values = from_text(replace(field, shape="list"), text) or []
        return values if isinstance(values, list) else [values]
    words = from_text(replace(field, shape="names"), text) or []
    return [_FLAGS.get(word.lower(), word) for word in words] if field.shape == "flag" else words
