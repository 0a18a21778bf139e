"""A reused figure shows nothing of the pictures before."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from tanklab.analysis.ray_fit import RayFit
from tanklab.figures import series
from tanklab.figures.canvas import place_axes, png_bytes
from tanklab.figures.heatmap import heatmap_figure
from tests.figures.test_heatmap import FOUND, PEAK, TANK, bump


def fit_of(seed, receivers=4):
    rng = np.random.default_rng(seed)
    waveform = np.exp(2j * np.pi * seed * rng.random(40)).astype(np.complex64)
    return RayFit(
        np.ones((receivers, 3), complex), rng.random((receivers, 3)), waveform, (2e5, 4e5 + 1e5 * seed)
    )


def pixels(heatmap, found, reuse=True, **options):
    return imread(io.BytesIO(png_bytes(heatmap_figure(heatmap, TANK, [found], reuse=reuse, **options))))


@pytest.mark.slow
def test_a_picture_does_not_depend_on_those_before_it(monkeypatch):
    monkeypatch.setattr(series, "_newest", {})
    first = pixels(bump(), FOUND, fit=fit_of(0))
    other = replace(bump(), scores=bump().scores + 1, method="tank")
    moved = replace(FOUND, position=PEAK + 0.004)
    for seed in (1, 2):
        pixels(other, moved, truth=PEAK, title="Other", fit=fit_of(seed), receiver_numbers=[5, 6, 7, 8])
    for _ in range(3):  # with ever more of the scales copied
        assert np.array_equal(pixels(bump(), FOUND, fit=fit_of(0)), first)
    assert len(series._newest) == 1
    differs = np.abs(first - pixels(bump(), FOUND, reuse=False, fit=fit_of(0))).max(axis=2) > 0.1
    assert differs.mean() < 1e-4  # where ticks meet their axes


def test_axes_that_are_no_longer_used_do_not_pile_up():
    for left in range(5):
        figure = series.reused_figure(6, 2, layout="moving")
        place_axes(figure, left, 0.5, 1, 1)
    assert len(figure.axes) == 2
