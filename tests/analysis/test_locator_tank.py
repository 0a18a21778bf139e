from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.ndimage import maximum_filter
from scipy.signal import hilbert

from benchmarks import accuracy_shots as shots
from benchmarks.accuracy_shots import RECEIVERS, scene_of
from tanklab.analysis import AnalysisError, LocateSettings, Locator, Reflection
from tanklab.analysis.methods.registry import REGISTRY, MethodInfo
from tanklab.analysis.methods.tank import method as tank_method
from tanklab.analysis.methods.tank.interface import ReplicaSource
from tanklab.analysis.methods.tank.maps import GridMap, ShortlistMap
from tanklab.analysis.methods.tank.walls import WallReplicas
from tanklab.analysis.search import peaks
from tanklab.analysis.search.grid import Grid
from tanklab.analysis.search.peaks import ranking
from tanklab.analysis.search.polish import polish
from tanklab.analysis.search.refine import refine
from tanklab.sim import Cylinder, Tank
from tests.analysis.tanks import RECORDS, SCENE, SOURCE, TANK, best, located, miss


@pytest.fixture(scope="module")
def locator():
    return Locator(SCENE)


def test_bears_wrong_coefficients_gains_an_inverted_receiver_and_an_occluder():
    records = Tank(cylinder=Cylinder()).record(SOURCE, RECEIVERS, gains=[1, -0.2, 5, 1])
    found = best(records, SCENE.replace(reflection=Reflection(-0.8, 1.0, -0.6)))
    assert (found.method, found.reliable, found.blind) == ("tank", True, True)
    assert miss(found) < 0.5 and found.sigma[2] == 0 and np.all(found.sigma < 1e-3)


def test_wrong_signs_are_found_and_reported():
    found = best(Tank(walls=0.85).record(SOURCE, RECEIVERS))
    assert found.reliable and miss(found) < 0.3 and "0.85 (walls)" in found.notes[0]


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        (1, {"plain": True}),
        (2, {"receivers": 2, "waveform": "noise"}),
        (3, {"waveform": "burst", "snr_db": 5}),
    ],
)
def test_other_tanks(seed, options):
    shot = shots.random_shot(seed, **options)
    found = best(shot.records, shot.scene, shot.rate)
    assert found.reliable and miss(found, shot.truth) < 1


def test_three_dimensions():
    source = np.array([0.1213, 0.2237, 0.0871])
    scene = SCENE.replace(search=[[0.1, 0.14], [0.2, 0.24], [0.05, 0.11]])
    found = best(TANK.record(source, RECEIVERS), scene)
    assert found.reliable and miss(found, source) < 0.3 and np.all(found.sigma > 0)


def test_an_aperture_of_many_stops():
    stops = np.linspace([0.03, 0.04, 0.04], [0.22, 0.08, 0.1], 50)
    result = located(TANK.record(SOURCE, stops, snr_db=5), SCENE.replace(receivers=stops))
    (found,) = result.estimates
    assert found.reliable and miss(found) < 0.2 and "48 furthest apart" in found.notes[0]
    assert result.gates.shape == (50, 2)


def test_a_sound_without_an_onset_is_heard_in_the_whole_record(locator):
    sent = np.random.default_rng(0).normal(size=2500)
    result = locator.locate(TANK.record(SOURCE, RECEIVERS, sent, start=1e-3, duration=1e-3), 1e6)
    assert result.gates is None and result.estimates[0].reliable and miss(result.estimates[0]) < 0.5


def test_complex_baseband_and_a_long_wait_change_nothing(locator):
    baseband = (hilbert(RECORDS) * np.exp(-0.6j * np.pi * np.arange(500)))[:, ::4]
    assert miss(locator.locate(baseband, 250e3).estimates[0]) < 0.2
    result = locator.locate(TANK.record(SOURCE, RECEIVERS, start=-1e-3, duration=1.6e-3), 1e6, t0=-1e-3)
    assert miss(result.estimates[0]) < 0.2 and np.all((result.gates > 0.9e-4) & (result.gates < 5e-4))


def test_two_sources_are_both_found_and_a_third_is_not_believed():
    other = np.array([0.0834, 0.2011, 0.06])
    records = RECORDS + TANK.record(other, RECEIVERS, seed=1)
    *real, third = located(records, sources=3).estimates
    assert sorted(miss(found) < 1 for found in real) == [False, True]
    assert min(miss(found, other) for found in real) < 1
    assert [found.reliable for found in (*real, third)] == [True, True, False]


@pytest.mark.parametrize("side", [1, -1])
def test_a_mirror_symmetric_layout_has_a_rival_whichever_image_is_reported(side, monkeypatch):
    monkeypatch.setattr(peaks, "ranking", lambda positions, scores: ranking(side * positions, scores))
    line = np.linspace([0.125, 0.03, 0.06], [0.125, 0.12, 0.06], 4)
    scene = scene_of(TANK, line, [[0.09, 0.16], [0.21, 0.24], [0.06, 0.06]])
    found = best(TANK.record([0.1, 0.22, 0.06], line), scene)
    assert np.sign(0.125 - found.position[0]) == side
    assert found.reasons == ("a rival peak",) and found.sigma[0] > 0.02 and found.sigma[1] < 1e-3


def test_a_scene_wrong_by_3_mm_is_flagged_and_auto_says_that_it_used_sbl():
    wrong = shots.mismeasured(SCENE, np.random.default_rng(0))
    result, forced = located(RECORDS, wrong), best(RECORDS, wrong, method="tank")
    (found,) = result.estimates
    assert (found.method, result.heatmap.method, forced.method) == ("sbl", "sbl", "tank")
    assert "gated SBL" in found.notes[0] and "calibrate" in forced.notes[0]
    for each in (found, forced):
        assert not each.reliable and "the model does not fit" in each.reasons


def test_a_source_outside_the_search_is_not_believed(locator):
    assert not locator.locate(TANK.record([0.2, 0.29, 0.06], RECEIVERS), 1e6).estimates[0].reliable
    edge = best(RECORDS, SCENE.replace(search=[[0.122, 0.15], [0.2, 0.25], [0.06, 0.06]]))
    assert edge.reasons == ("a peak on the search edge",)


def test_sigma_matches_the_scatter(locator):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(16):
        source = rng.uniform([0.08, 0.2, 0.06], [0.14, 0.24, 0.06])
        moved = RECEIVERS + rng.normal(size=(4, 3)) * 1.5e-4
        (found,) = locator.locate(TANK.record(source, moved, seed=rng), 1e6).estimates
        ratios.append((found.position - source)[:2] / found.sigma[:2])
    assert 0.5 < np.sqrt(np.mean(np.square(ratios))) < 1.7


def test_prepares_once_with_progress_and_gives_every_thread_the_same_numbers():
    reports = []
    fresh = Locator(SCENE, progress=lambda *report: reports.append(report))
    assert not reports
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda _: fresh.locate(RECORDS, 1e6), range(3))
    assert [done for _, done, _ in reports].count(0) == 1 and reports[-1][1:] == (
        first.heatmap.scores.size,
    ) * 2
    for other in others:
        np.testing.assert_array_equal(other.heatmap.scores, first.heatmap.scores)
        np.testing.assert_array_equal(other.estimates[0].position, first.estimates[0].position)


def test_a_grid_too_large_to_keep_gives_the_same_answer(locator, monkeypatch):
    kept = locator.locate(RECORDS, 1e6)
    monkeypatch.setattr("tanklab.analysis.methods.tank.method.MEMORY", 0)
    monkeypatch.setattr("tanklab.analysis.methods.tank.maps._SECONDS_PER_PIECE", 0.005)
    labels = set()
    afresh = Locator(SCENE, progress=lambda label, *_: labels.add(label)).locate(RECORDS, 1e6)
    assert labels == {"Searching"}
    np.testing.assert_allclose(afresh.heatmap.scores, kept.heatmap.scores, atol=3e-3)
    assert miss(afresh.estimates[0], kept.estimates[0].position) < 0.01


@pytest.mark.parametrize("name", ["tank-rigid", "tank-water", "tank-cylinder"])
def test_reference_sets(shared, name):
    trials = list(shots.reference_shots(name))
    finder = Locator(trials[0].scene, LocateSettings())
    found = [finder.locate(shot.records, shot.rate).estimates[0] for shot in trials]
    misses = np.array([miss(each, shot.truth) for each, shot in zip(found, trials, strict=True)])
    reliable = np.array([each.reliable for each in found])
    assert np.mean(misses < 5) >= 0.95 and np.median(misses) < 1
    assert reliable.mean() >= 0.8 and misses[reliable].max() < 10


def test_passing_regions_do_not_cost_the_scene_its_preparation():
    locator, labels = Locator(SCENE), []
    locator.locate(RECORDS, 1e6)
    for width in (0.004, 0.005, 0.006):
        locator.locate(RECORDS, 1e6, region=SOURCE[:, None] + np.outer([1, 1, 0], [-width, width]))
    locator.locate(RECORDS, 1e6, progress=lambda label, *_: labels.append(label))
    assert labels == []


class OnlyScoresAndWaveforms(ReplicaSource):
    """Stands for measured replicas: it has its own idea of the tank, and offers nothing optional."""

    def __init__(self, scene, tank):
        super().__init__(scene)
        self.hidden = WallReplicas(tank)

    def model(self, *design):
        model = self.hidden.model(*design)
        names = ("frequencies", "seconds_per_point", "scores", "waveforms")
        return SimpleNamespace(**{name: getattr(model, name) for name in names})


class Given(tank_method.Tank):
    @property
    def replicas(self):
        return OnlyScoresAndWaveforms(self.scene, self.options["tank"])


def test_other_replicas_share_the_search_and_the_verdict(monkeypatch):
    monkeypatch.setattr(tank_method, "Given", Given, raising=False)
    monkeypatch.setitem(REGISTRY, "given", MethodInfo("given", "tank.method:Given", "", inputs=("tank",)))
    scene, settings = SCENE.replace(walls=None), LocateSettings("given", gate=2e-4)
    locator = Locator(scene, settings, tank=SCENE)
    (found,) = locator.locate(RECORDS, 1e6).estimates
    assert (found.method, found.reliable) == ("given", True) and miss(found) < 0.2
    assert not locator.locate(TANK.record([0.2, 0.29, 0.06], RECEIVERS), 1e6).estimates[0].reliable
    with pytest.raises(AnalysisError, match="needs tank"):
        Locator(scene, settings)
    with pytest.raises(AnalysisError, match="takes no tank"):
        Locator(SCENE, tank=SCENE)


@pytest.fixture
def large_volume(monkeypatch):
    """A locator whose volume counts as too large to keep, and the sizes of the grids that it maps in full."""
    mapped, scores = [], GridMap.scores

    def counted(self, *arguments):
        mapped.append(self.grid.size)
        return scores(self, *arguments)

    monkeypatch.setattr(GridMap, "scores", counted)
    monkeypatch.setattr(tank_method, "MEMORY", 5e6)
    return Locator(
        SCENE.replace(search=[[0.09, 0.15], [0.19, 0.25], [0.04, 0.08]]), LocateSettings("tank")
    ), mapped


def test_a_large_volume_goes_from_coarse_to_fine_with_the_same_answer(large_volume, monkeypatch):
    locator, mapped = large_volume
    records = TANK.replace(cylinder=Cylinder()).record(SOURCE, RECEIVERS)
    quick = locator.locate(records, 1e6)
    assert sum(mapped) < quick.heatmap.scores.size / 6
    # Early echoes that point elsewhere, however well the peak fits, leave the whole volume to be searched.
    monkeypatch.setattr(ShortlistMap, "singles_out", lambda *_: False)
    full = locator.locate(records, 1e6)
    assert mapped[-1] == full.heatmap.scores.size == quick.heatmap.scores.size
    (found,), (expected,) = quick.estimates, full.estimates
    assert found.reliable and expected.reliable and miss(found, expected.position) < 0.01
    np.testing.assert_allclose(found.sigma, expected.sigma, rtol=0.05)
    assert quick.heatmap.scores.argmax() == full.heatmap.scores.argmax()
    assert quick.heatmap.scores.mean() == pytest.approx(full.heatmap.scores.mean(), rel=0.02)


def test_a_shortlist_vouches_only_for_its_leading_places():
    grid = Grid([[0, 0.06]] * 3, 1e-3)
    coarse = np.random.default_rng(0).random((31, 31, 31), np.float32) * (np.arange(31) < 10)
    shortlist = ShortlistMap(GridMap(None, None, grid, 0), coarse, 0.05)
    best = 2e-3 * np.array(np.unravel_index(coarse.argmax(), coarse.shape))
    assert shortlist.singles_out(best + 2e-3) and not shortlist.singles_out(np.array([0.03, 0.03, 0.05]))


@pytest.mark.parametrize("seed", range(6))
def test_polishing_ends_where_refining_does_with_fewer_points(seed):
    random, counts = np.random.default_rng(seed), []
    bounds = np.array([[0, 20], [0, 20], [0, 20] if seed % 2 else [5, 5]], float)
    tops = np.array([[5, 5, 5], [14, 13, 5], [20.3, 4, 5]])  # the last is beyond the edge
    shapes = np.eye(3) / 3 + random.normal(0, 0.05, (3, 3, 3))

    def objective(points):
        counts.append(len(points))
        gaps = np.einsum("kij,pkj->pki", shapes, points[:, None] - tops)
        return 0.3 + np.exp(-(gaps**2).sum(axis=-1)) @ [0.6, 0.4, 0.3]

    starts = (tops + random.uniform(-0.5, 0.5, (3, 3))).clip(*bounds.T)
    (positions, scores), expected = (climb(objective, starts, bounds, 1.0) for climb in (polish, refine))
    np.testing.assert_allclose(positions, expected[0], atol=5e-3)
    np.testing.assert_allclose(scores, expected[1], atol=1e-5)
    costs = []
    for climb in (polish, refine):
        counts.clear()
        climb(objective, starts[:2], bounds, 1.0)
        costs.append(sum(counts))
    assert costs[0] < 0.6 * costs[1]


@pytest.mark.parametrize("shape", [(40, 1, 1), (1, 23, 17), (9, 12, 7)])
def test_the_peaks_of_a_map_are_its_highest_local_maxima(shape):
    scores, grid = np.random.default_rng(0).random(shape), Grid([[0, size - 1] for size in shape], 1.0)
    cells = np.argwhere(scores == maximum_filter(scores, 3, mode="nearest"))
    cells = cells[np.argsort(-scores[tuple(cells.T)])]
    np.testing.assert_array_equal(peaks.find_peaks(grid, scores, 8), cells[:8])
    np.testing.assert_array_equal(peaks.find_peaks(grid, scores, 8, above=scores[tuple(cells[3])]), cells[:3])
