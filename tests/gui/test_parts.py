"""The parts that need no window."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.accuracy_shots import scene_of
from tanklab.analysis.results import Estimate, Heatmap
from tanklab.errors import InputError, TanklabError
from tanklab.gui.models.trail import PingTracker
from tanklab.gui.panes.heatmap import map_controls
from tanklab.gui.panes.signals.scales import Upright
from tanklab.gui.widgets.traces import Line, outline
from tanklab.gui.workers.process import AnalysisProcess
from tanklab.gui.workers.tasks import MapResult, for_display
from tanklab.sim import Tank


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("band", "200-400", (200e3, 400e3)),
        ("band", "0.2 - 0.4 MHz", (200e3, 400e3)),
        ("band", "50 Hz to 2 kHz", (50, 2e3)),
        ("window", "-20-1e2", (-20e-6, 100e-6)),
        ("window", "2.1-2.4 s", (2.1, 2.4)),
        ("gate", "5 ms", 5e-3),
        ("step", "0.5", 5e-4),
    ],
)
def test_entries_take_units(name, text, value):
    assert map_controls.ENTRIES[name][1](text) == pytest.approx(value)


@pytest.mark.parametrize("name", map_controls.ENTRIES)
@pytest.mark.parametrize("text", ["12,5", "1,5 ms", "0,5-300", "200-400,5", "1,485"])
def test_entries_refuse_a_decimal_comma(name, text):
    with pytest.raises(InputError):
        map_controls.ENTRIES[name][1](text)


@given(st.sampled_from(list(map_controls.ENTRIES)), st.text("0123456789-.,e kHzms", min_size=1, max_size=12))
def test_an_entry_is_understood_or_refused(name, text):
    try:
        value = map_controls.ENTRIES[name][1](text.strip() or "x")
    except InputError as error:
        assert str(error)
    else:
        assert np.isfinite(value).all()


@given(st.integers(0, 999_999), st.integers(1, 1_000_000))
def test_a_spike_in_a_million_points_is_drawn_at_any_zoom(spike, reach):
    values = np.zeros(1_000_000, np.uint8)
    values[spike] = 200
    points = outline(Line(values, 0.0, 1.0), spike - reach, spike + reach, 500)
    assert len(points) <= 2000 and points[:, 1].max() == 200
    assert points[points[:, 1].argmax(), 0] == pytest.approx(spike, abs=2 * reach / 500 + 1)


def test_a_narrow_peak_survives_the_shrinking_of_a_large_map():
    axes = (np.linspace(0, 1, 2001), np.linspace(0, 1, 1501), np.zeros(1))
    scores = np.ones((2001, 1501, 1), np.float32)
    scores[1234, 77] = 4
    small = for_display(Heatmap(axes, scores, "sbl"))
    row, column, _ = np.unravel_index(small.scores.argmax(), small.scores.shape)
    assert max(small.scores.shape) <= 600 and small.scores.max() == 1
    assert (small.axes[0][row], small.axes[1][column]) == pytest.approx((0.617, 77 / 1500), abs=2e-3)


def test_the_analysis_process_starts_again_after_it_has_died():
    analysis = AnalysisProcess()
    try:
        with pytest.raises(TanklabError, match="without an answer"):
            analysis.call(sys.exit)
        assert analysis.call(callable) is True  # each is handed the progress function
    finally:
        analysis.close()


@given(st.floats(1e-6, 1e6), st.floats(30, 900))
def test_every_lane_shows_its_scale(reach, pixels):
    upright = Upright()
    upright.reach = reach
    heights = [height for height, _ in upright.ticks(pixels, 1.0)]
    assert len(heights) >= 2 and max(map(abs, heights)) < 0.5


def test_the_program_ends_although_a_worker_is_inside_h5py():
    program = """
import threading, h5py
from tanklab.gui.workers.thread import Worker
worker, inside = Worker("reader", print), threading.Event()
def read():
    with h5py._objects.phil:
        inside.set()
        threading.Event().wait()
worker.submit(read)
inside.wait()
worker.close(grace=0.5)
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=100).returncode == 0


def test_the_trail_outlasts_a_long_rest_and_leaves_out_what_is_unreliable(monkeypatch):
    monkeypatch.setattr("tanklab.gui.models.trail._SMOOTHING_SHARE", np.inf)
    scene, pings = scene_of(Tank()), PingTracker()
    for x, reliable in [(0.05, True), (0.2, False), (0.06, True), *[(0.07, True)] * 120]:
        found = Estimate(np.array([x, 0.2, 0.06]), "tank", 1.0, sigma=np.full(3, 1e-4), reliable=reliable)
        trail = pings.add(MapResult(method="tank", scene=scene, estimates=(found,)))
    assert trail.raw[:, 0].tolist() == [0.05, 0.06, 0.07]
    assert trail.tracks[-1][-1] == pytest.approx([0.07, 0.2, 0.06], abs=1e-3)
