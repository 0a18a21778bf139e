"""A sweep file being edited. Its comments, its order and the keys that are not touched survive."""

import re
from collections.abc import MutableMapping
from pathlib import Path
from typing import Any, Self

import tomlkit
from tomlkit.items import Array

from tanklab.config.toml_files import read_toml
from tanklab.gui.forms.fields import FIELDS, from_text, value_at
from tanklab.text_files import read_text


class SweepDocument:
    """``path`` is None until it has a file of its own."""

    def __init__(self, text: str, path: Path | None = None) -> None:
        self.path = path
        self._toml = tomlkit.parse(text)
        self.saved_text = self.text
        self._set_aside: dict[str, Any] = {}

    @classmethod
    def read(cls, path: Path) -> Self:
        read_toml(path)  # for its better messages
        return cls(re.sub(r"\r\n?", "\n", read_text(path)), path)

    @property
    def text(self) -> str:
        return tomlkit.dumps(self._toml)

    @property
    def modified(self) -> bool:
        return self.text != self.saved_text

    def values(self) -> dict[str, Any]:
        return self._toml.unwrap()

    def set(self, key: str, value: Any) -> None:
        """Set a dotted key; None removes it."""
        if value_at(self.values(), key) != value:
            kind = FIELDS.get(key.partition(".")[0] + ".kind")
            if kind and kind.key != key and value_at(self.values(), kind.key) is None:
                # A table needs its kind, which the form shows.
                _put(self._toml, kind.key.split("."), kind.default())
            _put(self._toml, key.split("."), value)

    def choose(self, key: str, choice: str) -> None:
        """Change a mode or a kind. Keys that it would refuse are set aside until it is changed back."""
        self.set(key, choice)
        values = self.values()
        owners = {f.key: f.only_for for f in FIELDS.values() if f.only_for and f.chooser == key}
        if key == "waveform.kind":
            owners["waveform.samples"] = ("array",)  # too long for the form
        for name, kinds in owners.items():
            value = value_at(values, name)
            if choice not in kinds and value is not None:
                self._set_aside[name] = value
                self.set(name, None)
            elif choice in kinds and value is None:
                starter = from_text(FIELDS[name], FIELDS[name].starter) if name in FIELDS else None
                self.set(name, self._set_aside.pop(name, starter))


def _put(table: Any, parts: list[str], value: Any, depth: int = 0) -> None:
    name, *rest = parts
    if rest:
        if not isinstance(table.get(name), MutableMapping):
            table[name] = tomlkit.inline_table() if depth else tomlkit.table()
        _put(table[name], rest, value, depth + 1)
        if depth and not table[name]:
            del table[name]
    elif value is None:
        del table[name]
    elif isinstance(value, list) and isinstance(table.get(name), Array):
        _update(table[name], value)
    else:
        table[name] = value


def _update(array: Array, items: list[Any]) -> None:
    """Item by item, which keeps the layout and the comments between them."""
    while len(array) > len(items):
        del array[len(array) - 1]
    for index, item in enumerate(items):
        if index == len(array):
            array.append(item)
        elif array[index] != item:
            array[index] = item
