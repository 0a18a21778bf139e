"""Several sources in one shot, found jointly."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import chirp

from benchmarks.sources import added, open_water
from tanklab.analysis import AnalysisError, LocateSettings, Locator
from tanklab.analysis.methods.joint import Freedom, no_sources, position_sigmas, refined
from tanklab.analysis.propagation.three_ray import ray_delays, steering
from tests.analysis.tanks import OPEN_WATER, RECEIVERS, SCENE, SOURCE, TANK, located, miss, three_ray_records

OTHER = np.array([0.0834, 0.2011, 0.06])
CHIRP = chirp(np.arange(40), 0.22, 40, 0.38)
NOT_DETECTED = ("no evidence of a further source",)


@cache
def counting():
    return Locator(SCENE, LocateSettings(sources="auto"))


def with_other(first, second, level):
    return first + second * 10 ** (level / 20) * np.linalg.norm(first) / np.linalg.norm(second)


def test_a_source_10_db_down_has_its_own_place_level_verdict_and_peak_in_the_map():
    gains = np.array([[1], [-2], [0.7], [1]])
    records = with_other(TANK.record(SOURCE, RECEIVERS), TANK.record(OTHER, RECEIVERS, seed=1), -10)
    result = counting().locate(gains * records, 1e6)
    strong, weak = result.estimates
    assert miss(strong) < 0.5 and miss(weak, OTHER) < 0.5 and strong.reliable and weak.reliable
    assert strong.level == 0 and weak.level == pytest.approx(-10, abs=1.5)
    assert miss(weak, OTHER) / 4 < 1e3 * np.linalg.norm(weak.sigma) < 0.5
    x, y, _ = np.meshgrid(*result.heatmap.axes, indexing="ij")
    near = [np.hypot(x - at[0], y - at[1]) < 4e-3 for at in (SOURCE, OTHER)]
    scores = result.heatmap.scores
    assert scores[near[1]].max() > 0.99 and scores[~near[0] & ~near[1]].max() < 0.75


@pytest.mark.parametrize("delay", [250e-6, -400e-6])
def test_a_weaker_source_with_another_waveform_may_start_later_or_earlier(delay):
    burst = np.random.default_rng(0).normal(size=30)
    first = TANK.record(SOURCE, RECEIVERS, start=min(delay, 0), duration=0.9e-3)
    second = TANK.record(OTHER, RECEIVERS, burst, start=min(-delay, 0), duration=0.9e-3, seed=1)
    strong, weak = counting().locate(with_other(first, second, -6), 1e6).estimates
    assert miss(strong) < 0.5 and miss(weak, OTHER) < 0.5 and strong.reliable and weak.reliable


def test_a_lone_source_is_located_as_if_no_more_had_been_sought_and_noise_is_no_source():
    records = TANK.record(SOURCE, RECEIVERS, snr_db=40)
    (alone,), (counted,) = located(records).estimates, counting().locate(records, 1e6).estimates
    np.testing.assert_array_equal([counted.position, counted.sigma], [alone.position, alone.sigma])
    assert (alone.level, counted.level) == (None, 0)
    (nothing,) = counting().locate(np.random.default_rng(0).normal(size=records.shape), 1e6).estimates
    assert nothing.reasons == ("no signal",)


@pytest.mark.parametrize("method", ["sbl", "ml", "mfp3"])
def test_three_rays_find_a_weak_source_that_starts_after_the_first_has_ended(method):
    rng = np.random.default_rng(0)
    later = three_ray_records(OTHER, rng, 25, np.append(np.zeros(250), CHIRP))
    records = with_other(three_ray_records(SOURCE, rng, 30), later, -12)
    strong, weak = located(records, OPEN_WATER, method=method, sources="auto").estimates
    assert miss(strong) < 1 and miss(weak, OTHER) < 2 and strong.reliable and weak.reliable
    assert weak.level == pytest.approx(-12, abs=1.5) and weak.method == method


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.slow
def test_the_echo_of_a_wall_that_the_scene_omits_is_no_second_source(lasting):
    shot = open_water(1, 3, echoes=0.4, snr_db=40, lasting=lasting)
    assert all(len(located(each.records, each.scene, sources="auto").estimates) == 1 for each in shot)


def test_misplaced_receivers_give_a_loud_source_in_open_water_no_companion():
    shot = open_water(2000, 20, snr_db=40)[0]
    assert len(located(shot.records, shot.scene, sources="auto").estimates) == 1


def test_what_the_ends_of_a_record_cut_off_two_lasting_sounds_is_no_third_source():
    _, strong, weak = shots = open_water(0, 3, lasting=True)
    for first, second in ((strong, weak), (weak, shots[0])):
        found = located(added(first, second, -6), first.scene, method="ml", sources="auto").estimates
        assert [miss(each, shot.truth) < 3 for each, shot in zip(found, (first, second), strict=True)] == [
            True
        ] * 2


def test_more_sources_than_there_are_or_than_receivers_can_separate_are_listed_and_not_believed():
    records = three_ray_records(SOURCE, np.random.default_rng(0))
    first, *rest = located(records, OPEN_WATER, sources=5).estimates
    assert first.reliable and [each.reasons for each in rest] == [NOT_DETECTED] * 4
    assert all(each.level < -10 and each.sigma[0] > 0.02 for each in rest)
    assert len(located(records, OPEN_WATER, sources="auto").estimates) == 1


@pytest.mark.parametrize(
    ("method", "receivers", "words"),
    [
        ("ranging", 4, "first arrival"),
        ("gcc-phat", 4, "models no echoes"),
        ("tank", 2, "at least 3 receivers"),
    ],
)
def test_what_cannot_count_sources_says_why(method, receivers, words):
    with pytest.raises(AnalysisError, match=words):
        Locator(SCENE.replace(receivers=RECEIVERS[:receivers]), LocateSettings(method, sources="auto"))


def test_the_joint_fit_finds_positions_and_energies_and_its_sigma_is_the_scatter():
    rng, truths = np.random.default_rng(0), np.array([SOURCE, OTHER])

    def normal(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j]

    def rays(points):
        return steering(ray_delays(OPEN_WATER, points), np.linspace(-1e5, 1e5, 64))

    freedom, errors = Freedom(rays, OPEN_WATER.search, 1e-6), []
    for _ in range(20):
        gains = np.exp(2j * np.pi * rng.random((2, 4, 3))) * [[[1]], [[0.4]]]
        each = np.einsum("klr,klrm,km->klm", gains, rays(truths), normal(2, 64))
        fit = no_sources(each.sum(axis=0) + 0.05 * normal(4, 64), 3)
        for truth, own in zip(truths, gains, strict=True):
            fit = fit.plus(truth + np.array([1e-3, -1e-3, 0]), own * (1 + 0.1 * normal(4, 3)), rays)
        fit = refined(fit, freedom)
        errors.append((fit.positions - truths)[:, :2] / position_sigmas(fit, freedom)[:, :2])
        np.testing.assert_allclose(
            fit.energies(np.ones((1, 1))), (np.abs(each) ** 2).sum(axis=(1, 2)), rtol=0.1
        )
    assert 0.7 < np.std(errors) < 1.4
