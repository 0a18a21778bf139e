"""A settings file being edited. Its comments, its order and the keys that are not touched survive."""

import re
from collections.abc import MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Self

import tomlkit
from tomlkit.items import AoT, Array, Table

from tanklab.config.toml_files import read_toml
from tanklab.gui.forms.bench_fields import BENCH
from tanklab.gui.forms.fields import Schema
from tanklab.gui.forms.keys import enclosing, parts_of, same, sibling, value_at
from tanklab.gui.forms.sweep_fields import SWEEP
from tanklab.gui.forms.texts import inline
from tanklab.text_files import read_text


class Document:
    """``path`` is None until it has a file of its own."""

    schema: ClassVar[Schema]

    def __init__(self, text: str, path: Path | None = None) -> None:
        self.path = path
        self._set_aside: dict[str, Any] = {}
        self._comments: dict[str, tuple[str, str]] = {}  # of removed keys, should they come back
        self.restore(text)
        self.saved_text = self.text

    @classmethod
    def read(cls, path: Path) -> Self:
        read_toml(path)  # for its better messages
        text = re.sub(r"\r\n?", "\n", read_text(path))
        with suppress(ValueError):
            return cls(text, path)
        return cls(text.replace("\u00a0", " "), path)  # as read_toml took it

    @property
    def modified(self) -> bool:
        return self.text != self.saved_text

    def values(self) -> dict[str, Any]:
        """Plain data, which later changes leave alone. Do not alter it."""
        return self._values

    def restore(self, text: str) -> None:
        self._toml = tomlkit.parse(text)
        self._emptied = ("", "")  # the key that the last change removed, and the text before that
        self._changed()

    def set(self, key: str, value: Any) -> None:
        """None removes the key. Keys that a new mode or kind would refuse are set aside until it is back."""
        self._set(key, value)
        for name, field in self.schema.fields.items():
            if field.only_for and field.chooser == key:
                present = value_at(self._values, name)
                if value not in field.only_for and present is not None:
                    self._set_aside[name] = present
                    self._set(name, None)
                elif value in field.only_for and present is None:
                    self._set(name, self._set_aside.pop(name, field.starter))

    def _set(self, key: str, value: Any) -> None:
        if same(value_at(self._values, key), value):
            return
        if self._emptied[0] == key:  # a field that is emptied and filled again keeps its line
            self.restore(self._emptied[1])
        self._emptied = (key if value is None and not key.endswith("]") else "", self.text)
        kind = self.schema.field(sibling(key, "kind"))
        if kind and kind.key != key and key.count(".") == 1 and value_at(self._values, kind.key) is None:
            self._put(kind.key, kind.default())  # a table needs its kind, which the form shows
        self._put(key, value)
        self._changed()
        for table in enclosing(key)[1:-1] if value is None else ():
            if value_at(self._values, table) == {} and not (table.endswith("]") or self.schema.field(table)):
                self._put(table, None)
                self._changed()

    def _put(self, key: str, value: Any) -> None:
        *outer, name = parts = parts_of(key)
        table: Any = self._toml
        for depth, part in enumerate(outer):
            wanted = list if isinstance(parts[depth + 1], int) else MutableMapping
            if isinstance(part, str) and not isinstance(table.get(part), wanted):
                if wanted is list:
                    table[part] = tomlkit.aot() if isinstance(value, dict) and not depth else tomlkit.array()
                else:
                    table[part] = tomlkit.inline_table() if depth else tomlkit.table()
            table = table[part]
        if value is None:
            trivia = getattr(_item(table, name), "trivia", None)
            if trivia and trivia.comment:
                self._comments[key] = trivia.comment_ws, trivia.comment
            self._remove(table, name)
            return
        _assign(table, name, value, top=not outer)
        trivia = getattr(_item(table, name), "trivia", None)
        if trivia and key in self._comments:
            trivia.comment_ws, trivia.comment = self._comments.pop(key)

    def _remove(self, table: Any, name: Any) -> None:
        """The comments at a table's end are about what follows it, so they stay."""
        item, before = _item(table, name), tomlkit.dumps(self._toml)
        body = item.as_string() if isinstance(item, Table) else ""
        del table[name]
        if closing := re.search(r"(?m)^[ \t]*#.*\n(?:[ \t]*(?:#.*)?\n)*\Z", body):
            text, rest = tomlkit.dumps(self._toml), before.partition(body)[2]
            if text.endswith(rest):
                self._toml = tomlkit.parse(f"{text.removesuffix(rest)}\n{closing[0]}{rest}")

    def _changed(self) -> None:
        self.text, self._values = tomlkit.dumps(self._toml), self._toml.unwrap()


class SweepDocument(Document):
    schema = SWEEP


class BenchDocument(Document):
    schema = BENCH


def _item(table: Any, name: Any) -> Any:
    """With its comment, which indexing would strip from a flag."""
    return table.item(name) if hasattr(table, "item") else table[name]


def _assign(table: Any, name: Any, value: Any, *, top: bool = False) -> None:
    """Lists and tables are changed item by item, which keeps their layout and the comments in them."""
    exists = name < len(table) if isinstance(name, int) else name in table
    old: Any = table[name] if exists else None
    if exists and same(old.unwrap() if hasattr(old, "unwrap") else old, value):
        return
    if isinstance(value, list) and isinstance(old, Array):
        while len(old) > len(value):
            del old[len(old) - 1]
        for index, item in enumerate(value):
            _assign(old, index, item)
    elif isinstance(value, dict) and isinstance(old, MutableMapping):
        wanted = list(value)
        for key in list(old):  # new keys go at the end, so only those that are in order can stay
            if wanted and key == wanted[0]:
                wanted.pop(0)
            else:
                del old[key]
        for key, item in value.items():
            _assign(old, key, item)
    elif isinstance(value, dict) and (top or isinstance(table, AoT)):
        new = tomlkit.table()
        new.update({key: inline(item) for key, item in value.items()})
        if isinstance(table, AoT):
            table.append(new.add(tomlkit.nl()))
        else:
            table[name] = new
    elif isinstance(name, int) and not exists:
        table.append(inline(value))
    else:
        table[name] = inline(value)
