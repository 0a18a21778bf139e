"""A program written against a release keeps working. See tests/project/snapshot/."""

import dataclasses
from typing import Literal

import pytest
from pydantic import Field, create_model

import tanklab
from tanklab.cli import main
from tanklab.cli.commands import export
from tests.project.snapshot import breaks, commands, json_keys, python_names, recorded, settings_keys


def python_breaks(prefix="tanklab"):
    before = {route: words for route, words in recorded("python_names").items() if route.startswith(prefix)}
    return breaks(before, python_names.look_up(before))


def test_released_names_and_signatures_remain():
    assert python_breaks() == []


def test_released_commands_and_flags_remain():
    assert breaks(recorded("commands"), commands.describe()) == []


def test_released_settings_keys_remain():
    assert breaks(recorded("settings_keys"), settings_keys.describe()) == []


def test_released_json_keys_remain(tmp_path, undrawn):
    assert breaks(recorded("json_keys"), json_keys.describe(tmp_path)) == []


def test_what_public_functions_return_or_call_back_with_is_exported():
    assert python_names.unexported_types() == []


def test_a_removed_name_is_caught(monkeypatch):
    monkeypatch.setattr(tanklab, "__all__", [name for name in tanklab.__all__ if name != "save_scene"])
    assert python_breaks() == ["tanklab.save_scene is gone"]


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda scene, path, comments="", more=0, *, extra=1: None, []),
        (lambda scene, path=None, comments="": None, []),
        (lambda scene, path: None, ["lost 2:comments", "lost comments="]),
        (lambda scene, path, *, comments="": None, ["lost 2:comments"]),
        (lambda scene, /, path, comments="": None, ["lost scene="]),
        (lambda path, scene, comments="": None, ["lost 0:scene", "lost 1:path"]),
        (lambda scene, path, comments: None, ["requires comments"]),
    ],
)
def test_a_signature_may_only_widen(monkeypatch, function, expected):
    monkeypatch.setattr(tanklab, "save_scene", function)
    assert python_breaks("tanklab.save_scene") == [f"tanklab.save_scene {text}" for text in expected]


def test_an_attribute_lost_from_a_returned_type_is_caught(monkeypatch):
    @dataclasses.dataclass
    class Renamed:
        run: tanklab.Run

    def import_run() -> Renamed: ...

    Renamed.__module__ = import_run.__module__ = "tanklab.errors"
    monkeypatch.setattr(tanklab, "import_run", import_run)
    assert python_breaks("tanklab.import_run()") == ["tanklab.import_run().warnings is gone"]


def test_a_removed_command_or_flag_is_caught(monkeypatch):
    def without_flags(run: str, extra: str) -> None: ...

    monkeypatch.setattr(export, "command", without_flags)
    monkeypatch.setattr(main, "COMMANDS", {"Files": ["export"]})
    found = breaks(recorded("commands"), commands.describe())
    assert "tanklab demo is gone" in found
    assert "tanklab export --format is gone" in found
    assert "tanklab export requires argument-2" in found


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"colour": (str, "")}, []),
        ({"mode": (str, ""), "averages": (int, Field(1, ge=0, le=10**6))}, []),
        ({"colour": (str, ...)}, ["sweep requires colour"]),
        ({"mode": (Literal["channels", "passes"], "channels")}, ['sweep.mode lost choice="aperture"']),
        ({"averages": (int, Field(1, ge=1, le=64))}, ["sweep.averages lost max=4096"]),
        ({"settle": (int, 1)}, ["sweep.settle lost number"]),
        ({"source": (type(None), None)}, ["sweep.source lost array", "sweep.source[] is gone"]),
    ],
)
def test_a_settings_key_may_only_widen(fields, expected):
    changed = create_model("Changed", __base__=tanklab.Sweep, **fields)
    before = {key: words for key, words in recorded("settings_keys").items() if key.startswith("sweep")}
    assert breaks(before, settings_keys.describe({"sweep": changed})) == expected


def test_a_json_key_that_goes_or_changes_type_is_caught():
    before = {key: words for key, words in recorded("json_keys").items() if key.startswith("run:")}
    printed = {"run": "first", "status": "complete", "captures": "3", "new": 1}
    now = {key: " ".join(kinds) for key, kinds in json_keys.flatten("run: ", printed)}
    assert breaks(before, now) == ["run: .captures lost number", "run: .planned is gone"]
