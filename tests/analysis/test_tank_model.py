import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.accuracy_shots import scene_of
from tanklab.analysis import AnalysisError, Plate, Reflection, estimate, score_map
from tanklab.analysis.methods.tank.kept import kept_scores
from tanklab.analysis.methods.tank.replicas import TankModel, tank_scores
from tanklab.analysis.methods.tank.sizing import spread_out
from tanklab.analysis.quality.jackknife import peak_jackknife
from tanklab.sim import Tank
from tests.analysis.tanks import OPEN_WATER, RECORDS, SCENE, SOURCE, miss

FREQUENCIES = np.arange(100, 201) * 2e3
SPECTRA = np.fft.rfft(RECORDS)[:, 100:201]


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(2, 9), st.integers(5, 256), st.integers(1, 40))
def test_kernel_and_kept_replicas_match_the_definition(seed, receivers, bins, count):
    rng = np.random.default_rng(seed)
    tank = Tank(x=(10.0, 10.25), walls=tuple(rng.uniform(-1, 1, 4)))
    scene = scene_of(tank, rng.uniform(*tank.limits.T, (receivers, 3)), tank.limits)
    model = TankModel(scene, np.linspace(2e5, 4e5, bins), 150e-6)
    points = np.vstack([rng.uniform(*tank.limits.T, (count, 3)), scene.receivers[0]])
    spectra = model.replicas(points[:1])[0] * np.exp(2j * np.pi * rng.random(bins))
    exact = tank_scores(model, spectra, points)
    assert exact[0] == pytest.approx(1) and exact.max() <= 1 + 1e-9
    np.testing.assert_allclose(model.scores(spectra, points), exact, atol=1e-3)
    kept = model.empty_cache(len(points))
    model.keep(points, kept)
    np.testing.assert_allclose(kept_scores(spectra, kept)[: len(points)], exact, atol=1e-2)


def test_points_on_the_edges_of_a_tank_with_plates_score_like_any_other():
    plate = Plate.of("acrylic", 3e-3)
    scene = SCENE.replace(reflection=Reflection(-1, plate, plate), lean=0.03)
    edges = np.concatenate([np.linspace([x, 0, z], [x, 0.32, z], 220) for x in (0, 0.25) for z in (0, 0.15)])
    points = np.insert(edges, np.arange(0, len(edges), 15), SOURCE + 0.02, axis=0)  # one leads each group
    scores = TankModel(scene, FREQUENCIES, 215e-6).scores(SPECTRA / abs(SPECTRA), points)
    assert np.all((scores >= 0) & (scores < 0.6))


def test_the_map_ignores_gains_signs_and_the_time_of_emission():
    points = SOURCE + np.outer([0, 0.002, 0.02], [1, 0, 0])
    scores = score_map(SPECTRA, FREQUENCIES, SCENE, points, "tank")
    changed = SPECTRA * np.array([[1e150], [-3e150], [0.2e150j], [1e150]]) * np.exp(1e-4j * FREQUENCIES)
    np.testing.assert_allclose(score_map(changed, FREQUENCIES, SCENE, points, "auto"), scores, atol=1e-4)
    assert scores[0] > 0.7 and scores[1:].max() < 0.55


def test_estimate_takes_spectra_in_any_order_and_at_baseband():
    found = estimate(SPECTRA, FREQUENCIES, SCENE)
    assert found.method == "tank" and found.reliable and miss(found) < 0.3
    shifted = estimate(SPECTRA[:, ::-1], FREQUENCIES[::-1] - 3e5, SCENE, method="tank", carrier=3e5)
    np.testing.assert_allclose(shifted.position, found.position, atol=1e-7)
    with pytest.raises(AnalysisError, match="carrier="):
        estimate(SPECTRA, FREQUENCIES - 3e5, SCENE, method="tank")


def test_uneven_frequencies_use_the_definition():
    bins = np.sort(np.random.default_rng(0).choice(101, 60, replace=False))
    scores = score_map(SPECTRA[:, bins], FREQUENCIES[bins], SCENE, [SOURCE, SOURCE + 0.01], "tank")
    assert scores[0] > 0.7 > 0.5 > scores[1]


def test_estimate_falls_back_to_sbl_in_the_wrong_tank():
    found = estimate(SPECTRA, FREQUENCIES, SCENE.replace(walls=[[-0.013, 0.27], [-0.02, 0.35]], depth=0.17))
    assert (found.method, found.reliable) == ("sbl", False) and "calibrate" in found.notes[0]


def test_tank_needs_walls():
    with pytest.raises(AnalysisError, match=r"Add \[walls\]"):
        score_map(SPECTRA, FREQUENCIES, OPEN_WATER, [SOURCE], "tank")


def test_spread_out_takes_both_ends_and_no_row_twice():
    line = np.repeat(np.linspace([0, 0, 0], [1, 0, 0], 3), 5, axis=0)
    rows = spread_out(line, 6)
    assert len(set(rows)) == 6 and set(line[rows, 0]) == {0, 0.5, 1}


def test_the_jackknife_of_a_mean_is_its_standard_error():
    votes = np.random.default_rng(0).normal(size=(9, 3)) * [1, 3, 0]

    def left_out(points):
        each = -((points[None] - votes[:, None]) ** 2).sum(axis=-1)
        return each.sum(axis=0), [each.sum(axis=0) - each]

    sigma = peak_jackknife(left_out, votes.mean(axis=0), np.array([0.1, 0.1, 0]))
    np.testing.assert_allclose(sigma, votes.std(axis=0, ddof=1) / 3)
