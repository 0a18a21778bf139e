"""Repeating an analysis without reading its captures, and still noticing what has changed."""

import os

import pytest

from tanklab.locating import stamps
from tanklab.store import Run, layout
from tests.locating.runs import damage, quickly, take


@pytest.fixture
def read(tmp_path, monkeypatch):
    """The captures that have been read, with the cache on."""
    monkeypatch.setenv("TANKLAB_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("TANKLAB_CACHE_MB", "10")
    monkeypatch.setattr(stamps, "_COARSEST_CLOCK", -1.0)
    indices, original = [], Run.capture
    monkeypatch.setattr(Run, "capture", lambda run, index: indices.append(index) or original(run, index))
    return indices


def test_only_changed_captures_are_read_again(run, read, worked):
    first = quickly(run)
    again = quickly(run)
    assert again.to_dict(fit=True) == first.to_dict(fit=True) | {"reused": 3} and read == [0, 1, 2]

    os.utime(layout.capture_path(run.path, 0), (0, 0))
    layout.capture_path(run.path, 1).unlink()
    take(run, [1], lambda index, records: 2 * records)
    damage(run, 2)
    read.clear()
    for _ in range(2):
        assert "damaged" in quickly(run).warnings[0]
    assert worked == [0, 1, 2, 1, 2, 2] and read.count(0) == 1


def test_a_file_that_was_just_written_is_not_trusted(run, read, monkeypatch):
    monkeypatch.setattr(stamps, "_COARSEST_CLOCK", 3600.0)
    for _ in range(2):
        quickly(run, shots=[0])
    assert read == [0, 0]
