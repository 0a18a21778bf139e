"""Keys as a ``Problem`` spells them: dotted, with list places counted from 1, as in "keep_out[2].radius"."""

import re
from collections.abc import Mapping
from typing import Any


def parts_of(key: str) -> list[Any]:
    """Names, and list places counted from 0."""
    return [name or int(place) - 1 for place, name in re.findall(r"\[(\d+)\]|([^.\[]+)", key)]


def without_places(key: str) -> str:
    """ "keep_out[].radius", which stands for that key of every keep-out."""
    return re.sub(r"\[\d+\]", "[]", key)


def enclosing(key: str) -> list[str]:
    """The key, and then each list or table that it lies in."""
    return [key, *(key[: mark.start()] for mark in reversed(list(re.finditer(r"[.\[]", key))))]


def sibling(key: str, name: str) -> str:
    table, dot, _ = key.rpartition(".")
    return table + dot + name


def value_at(values: Mapping[str, Any], key: str) -> Any:
    """None if there is none."""
    found: Any = values
    for part in parts_of(key):
        if isinstance(part, int):
            found = found[part] if isinstance(found, list) and part < len(found) else None
        else:
            found = found.get(part) if isinstance(found, Mapping) else None
    return found


def same(first: Any, second: Any) -> bool:
    """Stricter than ==, as the settings are: 5.0 is no count, and the order of varied keys matters."""
    return repr(first) == repr(second)
