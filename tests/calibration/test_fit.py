import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tanklab.analysis import AnalysisError
from tanklab.analysis.calibration.fit import fit_scene
from tanklab.analysis.calibration.model import DEPTH_ZERO, SPEED, Paths, starting_values
from tanklab.config.waveforms import Chirp
from tanklab.sim import Tank
from tests.calibration.tanks import PLACED, SCENE, STOPS, TANK, errors, fit, records


@pytest.fixture(scope="module")
def clean():
    return fit(records())


def test_every_parameter_is_recovered(clean):
    assert clean.ok and not clean.rough and not clean.undetermined and not clean.notes
    assert errors(clean)[0].max() < 30e-6
    assert clean.scene.sound_speed == pytest.approx(1495, abs=0.2)
    assert clean.scene.receivers == pytest.approx(PLACED, abs=30e-6)
    assert clean.scene.water() == pytest.approx(TANK.limits, abs=30e-6)
    assert clean.scene.reflection.by_boundary() == pytest.approx(TANK.coefficients, abs=0.01)
    assert clean.residual < 0.01 and clean.timing < 50e-9


def test_sigma_follows_the_noise_and_is_neither_too_small_nor_too_large(clean):
    noisy = [fit(records(snr_db=5, seed=seed)) for seed in (1, 2)]
    sigmas = np.concatenate([errors(result)[1] for result in noisy])
    assert 0.3 < np.sqrt(np.mean(sigmas**2)) < 1.5 and sigmas.max() < 4
    assert 5 < noisy[0]["sound_speed"].sigma / clean["sound_speed"].sigma < 20
    assert noisy[0].residual > 0.05 and not noisy[0].rough


def test_sigma_covers_walls_that_turn_the_phase():
    result = fit(records(TANK.replace(angle_dependence=0.3, frequency_dependence=0.3)))
    metres, sigmas = errors(result)
    assert metres.max() > 100e-6 and sigmas.max() < 4


def test_the_delay_follows_the_trigger(clean):
    late = fit(records(delay=250e-6, duration=580e-6))
    assert late.scene.delay - clean.scene.delay == pytest.approx(250e-6, abs=0.1e-6)
    assert clean.scene.delay == pytest.approx(TANK.group_delay, abs=0.6e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_walls_whose_echoes_come_after_the_record_are_not_determined(clean, seed):
    shots = records(duration=190e-6)
    result = fit(shots * (1 + 1e-7 * seed * np.random.default_rng(seed).normal(size=shots.shape)))
    assert result.scene.delay == pytest.approx(clean.scene.delay, abs=0.2e-6)
    assert {"walls.y.high", "reflection.y.high"} <= set(result.undetermined)
    assert errors(result)[1].max() < 4


@pytest.mark.slow
def test_a_huddle_of_stops_is_never_taken_for_a_calibration_when_wrong():
    stops = np.linspace([0.12, 0.22, 0.06], [0.13, 0.22, 0.06], 8)
    result = fit(records(stops=stops), stops)
    assert "far apart" in result.verdict if not result.ok else errors(result)[1].max() < 4
    assert result.ok or "There are 8 stops, and they count as 4" in result.verdict


def test_a_chirp_ringing_an_inverted_receiver_and_wrongly_guessed_signs_are_borne():
    tank, sent = TANK.replace(walls=0.8, ringing=15e-6), (*Chirp().render(), 0.0)
    result = fit(records(tank, sent=sent, gains=[1, -0.2], duration=400e-6), sent=sent)
    assert errors(result)[0].max() < 50e-6
    assert result.scene.reflection.walls == pytest.approx([0.8] * 4, abs=0.02)


def test_a_wall_without_an_echo_is_not_determined():
    result = fit(records(TANK.replace(walls=(-0.9, 0.0, -0.8, -0.7))))
    assert result.undetermined == ["walls.x.high"]
    assert result.scene.walls[0, 1] == 0.25 and result["walls.x.high"].sigma is None
    assert "Not determined, so kept: walls.x.high" in result.summary()
    assert abs(result["reflection.x.high"].value) < 0.02


def test_open_water_has_no_walls_to_fit():
    sea = TANK.replace(walls=0.0)
    result = fit(records(sea), scene=SCENE.replace(walls=None))
    assert result.scene.walls is None and not any("walls" in p.name for p in result.parameters)
    assert result.scene.receivers == pytest.approx(PLACED, abs=100e-6)


def test_a_dead_receiver_keeps_its_position():
    result = fit(records(gains=[1, 0]))
    assert result.undetermined == ["receiver2.x", "receiver2.y", "receiver2.z"]
    assert "Receiver 2 has only noise" in result.summary()
    assert result.scene.receivers[0] == pytest.approx(PLACED[0], abs=50e-6)


@pytest.mark.slow
def test_a_stop_that_was_missed_is_left_out():
    visited = STOPS.copy()
    visited[4, 1] += 0.02
    result = fit(records(stops=visited))
    assert result.stops == 11 and "2 record(s) fit far worse" in result.summary()
    assert errors(result)[0].max() < 30e-6


def test_a_known_depth_follows_the_real_surface():
    scene = SCENE.replace(search=[[0.02, 0.23], [0.15, 0.3], [0.06, 0.06]])
    result = fit(records(stops=STOPS + np.array([0, 0, 2e-3])), scene=scene)
    assert result.depth_offset == pytest.approx(2e-3, abs=30e-6)
    assert result.scene.search[2] == pytest.approx([0.062] * 2, abs=30e-6)


def test_noise_alone_fails():
    result = fit(np.random.default_rng(0).normal(size=(12, 2, 330)))
    assert result.scene is None and not result.parameters
    assert result.verdict.startswith("Calibration failed: no receiver hears")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scene": SCENE.replace(band=None)}, "no band"),
        ({"sample_rate": 5e5}, "half the sample rate"),
        ({"receivers": None}, "either receivers or source"),
        ({"receivers": [0, 2]}, "rows of the scene's"),
        ({"stops": STOPS}, "stops"),
        ({"records": np.ones((2, 40))}, "too short"),
        ({"transmitted": (np.zeros(9), 1e6, 0.0)}, "silent"),
    ],
)
def test_bad_arguments_are_named(change, message):
    good = {"records": np.ones((2, 300)), "sample_rate": 1e6, "scene": SCENE, "stops": STOPS[:2]}
    with pytest.raises(AnalysisError, match=message):
        fit_scene(**good | {"receivers": [0, 1]} | change)


points = st.tuples(st.floats(0.01, 0.24), st.floats(0.01, 0.31), st.floats(0.01, 0.14)).map(np.array)


@given(points)
def test_the_paths_are_those_of_the_simulator(stop):
    tank = Tank(bottom=0.85, walls=-0.85)
    values = starting_values(SCENE, PLACED[:1])
    paths = Paths.within(0.4501, values, 0, stop[None])
    expected = tank.arrivals(stop, PLACED[0], 0.4501 / 1485)
    lengths = paths.lengths(values)[0]
    assert lengths / 1485 == pytest.approx(expected.delays)
    assert paths.strengths(values)[0].sum() == pytest.approx((expected.amplitudes * lengths).sum().real)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_the_jacobian_is_the_derivative_of_the_delays(seed):
    random = np.random.default_rng(seed)
    values = starting_values(SCENE.replace(lean=random.uniform(0, 0.06, 4), rotation=0.02), PLACED[:1])
    values[DEPTH_ZERO] = 1e-3
    paths = Paths.within(0.4, values, 0, random.uniform([0.04, 0.16, 0.03], [0.21, 0.28, 0.11], (1, 3)))
    jacobian = paths.delay_jacobian(values)
    for index, step in enumerate(1e-6 * np.eye(len(values))):
        more, less = (paths.lengths(v) / v[SPEED] for v in (values + step, values - step))
        assert (more - less) / 2e-6 == pytest.approx(jacobian[..., index], abs=1e-9)
