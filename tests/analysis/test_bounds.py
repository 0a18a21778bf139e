import tracemalloc

import numpy as np
import pytest

from tanklab.analysis import (
    AnalysisError,
    Scene,
    UnidentifiableError,
    bound_map,
    confidence_region,
    crlb,
    place_receivers,
)
from tests.analysis import three_rays as model
from tests.analysis.three_rays import (
    SEA,
    SEA_BINS,
    SEA_BOX,
    SEA_SOURCE,
    TANK,
    TANK_BINS,
    TANK_PLANE,
    TANK_SOURCE,
)

MAST = Scene([[0, 0, 10], [0, 0, 30], [0, 0, 55], [0, 0, 80]], 1500, 100)


def by_finite_differences(scene, source, frequencies, waveform, gains, variance, free=(0, 1, 2), flat=True):
    def mean(source=source, waveform=waveform, gains=gains):
        return (model.clean(scene, source, frequencies, waveform, gains) / np.sqrt(variance)[:, None]).ravel()

    step = 1e-6 * scene.depth
    columns = [
        (mean(source=source + d) - mean(source=source - d)) / (2 * step) for d in step * np.eye(3)[list(free)]
    ]
    for unit in (1j,) if flat else (1j, 1):
        for d in 1e-5 * unit * np.eye(len(frequencies))[1:]:
            columns.append(
                (mean(waveform=waveform * np.exp(d)) - mean(waveform=waveform * np.exp(-d))) / 2e-5
            )
    for unit in (1, 1j):
        columns += [mean(gains=unit * d.reshape(gains.shape)) for d in np.eye(gains.size)]
    jacobian = np.array(columns).T
    return np.linalg.inv(2 * (jacobian.conj().T @ jacobian).real)[: len(free), : len(free)]


def problem(scene, source, frequencies, seed=0):
    random = np.random.default_rng(seed)
    count = len(scene.receivers)
    waveform, gains = model.noise(random, len(frequencies)), model.noise(random, count, 3)
    return scene, source, frequencies, waveform, gains, random.uniform(0.02, 0.5, count)


@pytest.mark.parametrize("flat", [True, False])
@pytest.mark.parametrize(
    "setting",
    [
        (SEA, SEA_SOURCE, SEA_BINS),
        (SEA, SEA_SOURCE, np.sort(np.random.default_rng(1).uniform(-500, 500, 40))),
        (SEA.replace(receivers=SEA.receivers[[0, 3]]), SEA_SOURCE, SEA_BINS),
        (TANK, TANK_SOURCE, TANK_BINS),
    ],
)
def test_bound_matches_finite_differences(setting, flat):
    arguments = problem(*setting)
    np.testing.assert_allclose(
        crlb(*arguments, flat=flat), by_finite_differences(*arguments, flat=flat), rtol=1e-4
    )


def test_known_depth_leaves_a_bound_in_the_plane():
    arguments = problem(TANK, TANK_SOURCE, TANK_BINS)
    bound = crlb(*arguments, known="z")
    np.testing.assert_allclose(bound[:2, :2], by_finite_differences(*arguments, free=(0, 1)), rtol=1e-4)
    assert not bound[2].any() and not bound[:, 2].any()


@pytest.mark.parametrize("known", ["", "z"])
def test_a_mast_cannot_tell_the_bearing(known):
    with pytest.raises(UnidentifiableError, match=r"not identifiable.*0\.80, -?0\.60, 0\.00"):
        crlb(*problem(MAST, np.array([90.0, 120, 33]), SEA_BINS), known=known)
    assert np.isinf(bound_map(MAST, model.scattered(SEA_BOX, 50), SEA_BINS, known=known)).all()


def test_a_mast_will_do_if_x_is_known():
    arguments = problem(MAST, np.array([90.0, 120, 33]), SEA_BINS)
    expected = by_finite_differences(*arguments, free=(1, 2))
    np.testing.assert_allclose(crlb(*arguments, known="x")[1:, 1:], expected, rtol=1e-4)


def test_a_tone_or_no_rays_cannot_be_located():
    scene, source, bins, waveform, gains, variance = problem(SEA, SEA_SOURCE, SEA_BINS)
    with pytest.raises(UnidentifiableError):
        crlb(scene, source, bins, np.eye(100)[40], gains, variance)
    with pytest.raises(UnidentifiableError):
        crlb(scene, source, bins, waveform, 0 * gains, variance)


def test_bound_is_finite_with_everything_at_mid_depth():
    scene = TANK.replace(depth=0.12)
    misses = bound_map(scene, [TANK_SOURCE, TANK_SOURCE + np.array([0, 0, 0.01])], TANK_BINS, known="z")
    assert 0.2 < misses[0] / misses[1] < 5


def test_bound_depends_on_the_snr_alone():
    scene, source, bins, waveform, gains, variance = problem(SEA, SEA_SOURCE, SEA_BINS)
    scaled = crlb(scene, source, bins, waveform * 1e-9, gains * 1e-6, variance * 1e-28)
    np.testing.assert_allclose(scaled, 100 * crlb(scene, source, bins, waveform, gains, variance), rtol=1e-6)


def test_memory_is_linear_in_the_bins():
    arguments = problem(SEA, SEA_SOURCE, np.linspace(0, 1000, 20_000))
    tracemalloc.start()
    crlb(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 4000


@pytest.mark.parametrize(
    ("index", "value", "message"),
    [
        (0, SEA.replace(receivers=SEA.receivers[:1]), "Too few receivers"),
        (1, [1, 2], r"source must have shape \(3,\)"),
        (1, [1, 2, -30], "outside the water"),
        (3, np.full(100, np.nan), "waveform holds a non-finite"),
        (3, np.zeros(100), "silent"),
        (4, np.ones((3, 4)), r"gains must have shape \(4, 3\)"),
        (5, [1, 1, 0, 1], "above zero"),
    ],
)
def test_bad_input_is_named(index, value, message):
    arguments = list(problem(SEA, SEA_SOURCE, SEA_BINS))
    arguments[index] = value
    with pytest.raises(AnalysisError, match=message):
        crlb(*arguments)


def test_map_agrees_with_the_bound_at_each_point():
    points = model.scattered(SEA_BOX, 70)
    expected = []
    for point in points:
        gains = model.spreading(SEA, point)
        expected.append(
            np.trace(crlb(SEA, point, SEA_BINS, np.ones(100), gains, model.noise_variance(gains, 13)))
        )
    np.testing.assert_allclose(bound_map(SEA, points, SEA_BINS, snr_db=13) ** 2, expected, rtol=1e-6)


@pytest.mark.parametrize("axes", [None, "xy", "zx", "y"])
def test_confidence_region_holds_its_share(axes):
    covariance = crlb(*problem(SEA, SEA_SOURCE, SEA_BINS))
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 40_000)
    region = confidence_region(covariance, axes=axes)
    assert region.contains(errors).mean() == pytest.approx(0.95, abs=0.005)
    if axes != "y":
        assert region.contains(0.999 * region.outline()).all()
        assert not region.contains(1.001 * region.outline()).any()


def test_confidence_region_skips_known_coordinates():
    region = confidence_region(np.diag([4.0, 1.0, 0.0]))
    assert region.axes == "xy"
    np.testing.assert_allclose(region.semi_axes, np.sqrt(5.9915 * np.array([4, 1])), rtol=1e-4)


@pytest.mark.slow
def test_placement_lowers_the_bound_and_obeys_its_limits():
    regions = np.array([[[0.01, 0.24], [0.02, 0.1], [0.03, 0.1]], [[0.005, 0.015], [0.1, 0.3], [0.03, 0.1]]])
    placed = place_receivers(TANK, TANK_BINS[::5], regions, bounds=TANK_PLANE, fixed=[1], spacing=0.05)
    receivers = placed.scene.receivers
    assert placed.after < 0.5 * placed.before
    assert np.array_equal(receivers[1], TANK.receivers[1])
    inside = (receivers[:, None] >= regions[..., 0]) & (receivers[:, None] <= regions[..., 1])
    assert inside.all(axis=2).any(axis=1).all()
    assert np.linalg.norm(receivers[:, None] - receivers, axis=2)[np.triu_indices(4, 1)].min() >= 0.05


def test_placement_refuses_what_cannot_be_done():
    box = [[0.1, 0.11], [0.05, 0.06], [0.06, 0.06]]
    with pytest.raises(AnalysisError, match="do not fit"):
        place_receivers(TANK, TANK_BINS, box, bounds=TANK_PLANE, spacing=0.05)
    with pytest.raises(AnalysisError, match="outside the water"):
        place_receivers(TANK, TANK_BINS, [[0, 1], [0, 1], [30, 60]], bounds=TANK_PLANE)
