"""Heatmaps drawn by another process."""

import multiprocessing

import pytest

from tanklab.locating import drawing
from tanklab.locating import runs as reanalysis
from tests.locating.runs import quickly


@pytest.mark.slow
def test_a_worker_draws_the_same_pictures_and_ends(run, monkeypatch):
    options = {"shots": [0, 2], "heatmaps": "all", "workers": None}
    here = {shot: path.read_bytes() for shot, path in quickly(run, **options).heatmaps.items()}
    monkeypatch.setattr(drawing, "drawing_workers", lambda pictures, shots: 1)
    monkeypatch.setattr(reanalysis, "heatmap_png", lambda *_, **__: pytest.fail("drawn in this process"))
    before = set(multiprocessing.active_children())
    there = quickly(run, redo=True, **options).heatmaps
    assert list(here) == [0, 2] and {shot: path.read_bytes() for shot, path in there.items()} == here
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.parametrize(
    ("cores", "pictures", "shots", "workers"),
    [(2, 12, 24, 1), (1, 12, 24, 0), (8, 8, 8, 0), (8, 12, 5000, 0), (8, 24, 24, 4), (64, 5000, 5000, 0)],
)
def test_workers_draw_only_where_that_pays(monkeypatch, cores, pictures, shots, workers):
    monkeypatch.setattr(drawing, "core_count", lambda: cores)
    assert drawing.drawing_workers(pictures, shots) == workers


def test_the_caller_draws_if_no_worker_can_start(monkeypatch):
    monkeypatch.setattr(drawing, "core_count", lambda: 2)
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert drawing.start_drawing(12, 24, False, print) is None
