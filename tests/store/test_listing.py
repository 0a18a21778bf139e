import json
import os
import shutil

from tanklab.store import layout, listing
from tanklab.store.listing import RunListing, summarise_run
from tests.locating.runs import empty_run, take


def age(folder):
    for path in [folder, *folder.rglob("*")]:
        os.utime(path, (1e9, 1e9))


def test_only_what_has_changed_is_read_again(tmp_path, monkeypatch):
    first = empty_run(tmp_path / "a", 2)
    (tmp_path / "night").mkdir()
    (tmp_path / "night" / "queue.json").write_text("{}")
    for name in ("b", "night/c", "other/d", ".hidden"):
        shutil.copytree(first.path, tmp_path / name)
    (tmp_path / "b" / layout.MANIFEST).unlink()
    age(tmp_path)
    runs = RunListing(tmp_path)

    def look(*suspects):
        return {path.name: run and run.status for path, run in runs.changes(suspects)}

    assert look() == {"a": "interrupted", "b": "unreadable", "c": "interrupted", "night": None, "other": None}
    assert look() == {}
    take(first)
    shutil.rmtree(tmp_path / "night")
    monkeypatch.setattr(listing, "_CHECKED_AT_ONCE", 1)
    assert look(first.path) == {"a": "complete", "night": None, "c": None}
    assert [path for path, _ in RunListing(first.path).changes()] == [first.path]


def test_no_value_in_a_manifest_raises(tmp_path):
    run = empty_run(tmp_path / "run", 2)
    statuses = set()
    for key in run.manifest:
        for value in (None, -1, "text", [1], {"path": 1}):
            (run.path / layout.MANIFEST).write_text(json.dumps(run.manifest | {key: value}))
            found = summarise_run(run.path)
            assert found.status != "unreadable" or str(run.path) in found.problem
            statuses.add(found.status)
    assert {"unreadable", "interrupted"} <= statuses
