"""The fields of a form. All but their words comes from the settings model."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from tanklab.config.model import Model
from tanklab.config.units import unit_of
from tanklab.gui.forms.keys import enclosing, parts_of, sibling, value_at, without_places

# A caption's unit -> the SI unit, and its size in that.
UNITS = {
    "mm": ("m", 1e-3),
    "s": ("s", 1.0),
    "ms": ("s", 1e-3),
    "us": ("s", 1e-6),
    "ns": ("s", 1e-9),
    "kHz": ("Hz", 1e3),
    "MHz": ("Hz", 1e6),
    "V": ("V", 1.0),
    "mV": ("V", 1e-3),
    "m/s": ("m/s", 1.0),
    "mm/s": ("m/s", 1e-3),
    "ohm": ("ohm", 1.0),
    "deg": ("rad", math.pi / 180),
    "degC": ("degC", 1.0),
}
_USUAL_UNITS = {si: unit for unit, (si, _) in reversed(UNITS.items())}
_SYMBOLS = {"us": "µs", "degC": "°C"}


@dataclass(frozen=True)
class Field:
    """What is left out here is filled in by the ``Schema``, from the model.

    ``shape`` is "value", "text", "lines", "list", "span" (a list, or one value), "counts", "names", "rows",
    "boundary", "table", "vary", "flag", "choice", "driver", "optional" (whether a table is there), "tables"
    (a list of them) or "entry" (one of these). A bare number is in ``unit``. An empty field leaves its key
    out, and shows ``hint`` or else the default. It gets ``starter`` when its kind or mode is first chosen.
    While it is empty it is hidden, unless the mode or kind is in ``only_for``, or if one of the keys beside
    it that ``unless`` names is set.
    """

    key: str
    label: str = ""
    tip: str = ""
    shape: str = ""
    unit: str = ""
    hint: str = ""
    starter: Any = None
    only_for: tuple[str, ...] = ()
    unless: tuple[str, ...] = ()
    choices: tuple[Any, ...] = ()
    defaults: Mapping[str | None, Any] = field(default_factory=dict)  # by kind

    @property
    def caption(self) -> str:
        return f"{self.label} ({_SYMBOLS.get(self.unit, self.unit)})" if self.unit else self.label

    @property
    def chooser(self) -> str:
        """The key of the choice that ``only_for`` refers to."""
        return sibling(self.key, "kind") if "." in self.key else "mode"

    def default(self, kind: Any = None) -> Any:
        """As a file would hold it, for ``kind`` or else the first kind that has this key."""
        return self.defaults.get(str(kind), next(iter(self.defaults.values()), None))


@dataclass(frozen=True)
class Section:
    """It also gets the keys of ``table`` that no section names, so that none is out of reach."""

    title: str
    fields: Sequence[Field] = ()
    folded: bool = False
    table: str | None = None


class Schema:
    """``fields`` are by key, with "[]" for any place in a list of tables.

    ``implied`` gives the values that a file means by leaving keys out, where they are not the defaults.
    """

    def __init__(
        self,
        model: type[Model],
        sections: Sequence[Section],
        implied: Callable[[Mapping[str, Any]], dict[str, Any]] = lambda values: {},
    ) -> None:
        self.implied = implied
        named = {each.key: each for section in sections for each in section.fields}
        self._declared: dict[str, dict[str | None, FieldInfo]] = {}
        self._declare(model, "", named)
        homes = {section.table: section for section in sections if section.table is not None}
        rest: dict[str, list[Field]] = {section.title: [] for section in sections}
        for key in self._declared.keys() - named.keys():
            rest[next(homes[table] for table in [*enclosing(key), ""] if table in homes).title].append(
                Field(key)
            )
        order = list(self._declared)
        self.sections = []
        for section in sections:
            others = sorted(rest[section.title], key=lambda each: order.index(each.key))
            self.sections.append(replace(section, fields=[*map(self._complete, [*section.fields, *others])]))
        self.fields = {each.key: each for section in self.sections for each in section.fields}

    def field(self, key: str) -> Field | None:
        found = self.fields.get(without_places(key))
        return found and replace(found, key=key)

    def field_for(self, key: str) -> Field | None:
        """Where a mistake at ``key`` is shown: its own field, that of its list, or its table's first."""
        for outer in enclosing(key):
            if found := self.field(outer):
                return found
            table = without_places(outer) + "."
            if first := next((each for each in self.fields if each.startswith(table)), None):
                return self.field(f"{outer}.{first.removeprefix(table)}")
        return None

    def title(self, key: str) -> str:
        """What a message calls a field or a table. A label that several fields have gets its table's name."""
        found = self.field(key)
        if found is None or found.shape == "optional":
            return _words(key)
        table = key.rpartition(".")[0].removesuffix(".reflection")
        namesakes = sum(each.label == found.label for each in self.fields.values())
        if table and (namesakes > 1 or "[" in key or len(found.label) < 2):
            return f"{_words(table)} {found.label[0].lower()}{found.label[1:]}"
        return found.label

    def rows(self, section: Section, values: Mapping[str, Any]) -> Iterator[Field]:
        """The section's fields, with those of each table in a list."""
        for each in section.fields:
            if each.shape == "tables":
                tables = value_at(values, each.key)
                for place in range(1, len(tables) + 1 if isinstance(tables, list) else 0):
                    entry = f"{each.key}[{place}]"
                    yield Field(entry, f"{each.label} {place}", shape="entry")
                    for key, inner in self.fields.items():
                        if key.startswith(f"{each.key}[]."):
                            yield replace(inner, key=key.replace(f"{each.key}[]", entry))
            if "[]" not in each.key:
                yield each

    def value(self, key: str, values: Mapping[str, Any]) -> Any:
        """As stated, or else what the file means without it."""
        stated, found = value_at(values, key), self.field(key)
        if stated is not None or found is None:
            return stated
        return self.implied(values).get(key, found.default(value_at(values, found.chooser)))

    def applies(self, each: Field, values: Mapping[str, Any]) -> bool:
        for table in enclosing(each.key)[1:]:
            if (
                (outer := self.fields.get(table))
                and outer.shape == "optional"
                and value_at(values, table) is None
            ):
                return False
        if any(value_at(values, sibling(each.key, name)) is not None for name in each.unless):
            return False
        return not each.only_for or self.value(each.chooser, values) in each.only_for

    def _declare(self, model: type[Model], table: str, named: Mapping[str, Field]) -> None:
        kind = model.model_fields["kind"].default if "kind" in model.model_fields else None
        for name, info in model.model_fields.items():
            key, shape = table + name, _shape(info.annotation)
            if key in named and named[key].shape not in ("", "optional"):
                shape = named[key].shape
            elif shape == "optional" and key not in named and any(k.startswith(f"{key}.") for k in named):
                shape = "model"  # it is there while one of its fields is filled in
            if shape != "model":
                self._declared.setdefault(key, {})[kind] = info
            if shape in ("model", "optional", "tables"):
                for inner in _models(info.annotation):
                    self._declare(inner, f"{key}[]." if shape == "tables" else f"{key}.", named)

    def _complete(self, given: Field) -> Field:
        by_kind = self._declared[given.key]
        info = next(iter(by_kind.values()))
        kinds = tuple(filter(None, by_kind))
        types = [_bare(each.annotation) for each in by_kind.values()]
        literals = tuple(choice for each in types if get_origin(each) is Literal for choice in get_args(each))
        return replace(
            given,
            label=given.label or _words(parts_of(given.key)[-1]),
            shape=given.shape or _shape(info.annotation),
            unit=given.unit or _USUAL_UNITS.get(unit_of(info), ""),
            only_for=given.only_for
            or (kinds if len(kinds) < len(self._declared.get(given.chooser, ())) else ()),
            choices=given.choices or literals,
            defaults=given.defaults or {kind: _default(each) for kind, each in by_kind.items()},
        )


def _words(key: str) -> str:
    words = (str(part + 1) if isinstance(part, int) else part for part in parts_of(key))
    return " ".join(words).replace("keep_out", "keep-out").replace("_", " ").capitalize()


def _default(info: FieldInfo) -> Any:
    if info.is_required() or info.default_factory:
        return None
    return list(info.default) if isinstance(info.default, tuple) else info.default


def _bare(annotation: Any) -> Any:
    """Without its validators, and without None."""
    members = [each for each in get_args(annotation) if each is not NoneType]
    optional = get_origin(annotation) in (Union, UnionType) and len(members) == 1
    return _bare(members[0]) if optional or get_origin(annotation) is Annotated else annotation


def _models(annotation: Any) -> list[type[Model]]:
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, Model):
        return [annotation]
    return [model for each in get_args(annotation) for model in _models(each)]


def _shape(annotation: Any) -> str:
    bare = _bare(annotation)
    origin = get_origin(bare)
    if _models(bare):
        return "tables" if origin is tuple else "optional" if NoneType in get_args(annotation) else "model"
    shapes = {bool: "flag", str: "text", Path: "text", Literal: "choice", tuple: "list", dict: "table"}
    return shapes.get(origin or bare, "value")
