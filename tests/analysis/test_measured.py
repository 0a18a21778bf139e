"""Locating with a scan for the model."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.signal import chirp

from tanklab.analysis import AnalysisError, LocateSettings, Locator, Scan, estimate
from tanklab.analysis.methods.measured.lattice import Lattice, usable_band
from tanklab.analysis.methods.measured.replicas import ScanReplicas
from tanklab.sim import Cylinder
from tests.analysis.tanks import OPEN_WATER, RECEIVERS, RECORDS, SOURCE, TANK, miss

STEP = 1.5e-3
CORNER = np.array([0.11, 0.212, 0.06])
STOPS = CORNER + STEP * np.array(list(product(range(16), range(16), [0])))
CHIRP = chirp(np.arange(120) / 1e6, 1.8e5, 120e-6, 4.2e5) * np.hanning(120) ** 0.25
WARM = TANK.replace(sound_speed=TANK.sound_speed + 3)


@cache
def scanned():
    return np.array([TANK.record(stop, RECEIVERS, seed=seed) for seed, stop in enumerate(STOPS)])


def scan_of(records=None, kept=slice(None), **options):
    records = scanned() if records is None else records
    return Scan.of(zip(STOPS[kept], records[kept], [1e6] * len(STOPS), strict=False), OPEN_WATER, **options)


@pytest.fixture(scope="module")
def locator():
    return Locator(OPEN_WATER, replicas=scan_of())


def best(locator, records=RECORDS):
    return locator.locate(records, 1e6).estimates[0]


@pytest.mark.parametrize(
    "records",
    [
        RECORDS,
        WARM.replace(cylinder=Cylinder(center=(0.125, 0.115))).record(SOURCE, RECEIVERS),
        WARM.record(SOURCE, RECEIVERS, np.r_[np.zeros(37), CHIRP[::-1]], duration=0.7e-3),
    ],
    ids=["as scanned", "warm, behind the cylinder", "another waveform, sent later"],
)
def test_a_source_between_the_stops_is_found_without_walls(locator, records):
    found = best(locator, records)
    assert found.method == "measured" and found.blind and found.reliable
    assert miss(found) < 0.25


def test_a_weaker_second_source_is_found_in_warmer_water():
    first, second = CORNER + np.array([[0.006, 0.006, 0], [0.0165, 0.016, 0]])
    records = WARM.record(first, RECEIVERS) + 0.4 * WARM.record(second, RECEIVERS, seed=1)
    locator = Locator(OPEN_WATER, LocateSettings(sources="auto"), replicas=scan_of())
    strong, weak = locator.locate(records, 1e6).estimates
    assert miss(strong, first) < 0.3 and miss(weak, second) < 0.5 and strong.reliable and weak.reliable
    assert weak.method == "measured" and weak.level == pytest.approx(-8, abs=2)


@pytest.mark.parametrize(("speed", "drop"), [(9.0, 0.0), (3.0, 0.5e-3), (-3.0, 1e-3)])
def test_the_drift_since_the_scan_is_followed(locator, speed, drop):
    later = TANK.replace(sound_speed=TANK.sound_speed + speed, level_drop=drop)
    found = best(locator, later.record(SOURCE, RECEIVERS))
    assert found.reliable and miss(found) < 0.3
    assert found.drift.sound_speed == pytest.approx(speed, abs=2)
    assert found.drift.level == pytest.approx(-drop, abs=0.25e-3)


def test_no_source_outside_the_scan_is_trusted(locator):
    offsets = [(-1.5, 9, 0), (9, -2, 0), (12, 25, 0), (26, 12, 0), (-30, 40, 0), (10, 10, 8)]
    for offset in offsets:
        assert not best(locator, WARM.record(CORNER + 1e-3 * np.array(offset), RECEIVERS)).reliable, offset


def test_a_chirp_serves_as_the_scans_waveform():
    long = np.fft.irfft(np.fft.rfft(scanned(), 1024) * np.fft.rfft(CHIRP, 1024))[..., :600]
    found = best(Locator(OPEN_WATER, replicas=scan_of(long, transmitted=(CHIRP, 1e6, 0.0))))
    assert miss(found) < 0.1 and found.score > 0.95


def test_stops_may_have_their_own_clocks_and_long_records(locator):
    leads = np.random.default_rng(0).integers(500, 1500, len(STOPS))
    stops = (
        (stop, 1e-9 * np.pad(records, ((0, 0), (lead, 2000 - lead))), 1e6, -lead / 1e6)
        for stop, records, lead in zip(STOPS, scanned(), leads, strict=True)
    )
    found = best(Locator(OPEN_WATER, replicas=Scan.of(stops, OPEN_WATER)))
    assert miss(found) < 0.1 and found.score > 0.95


def test_scattered_gaps_are_filled_and_a_hole_is_not_trusted():
    records = scanned().copy()
    records[np.random.default_rng(1).random(records.shape[:2]) < 0.1] = np.nan
    distances = np.linalg.norm(STOPS - SOURCE, axis=1)
    found = best(Locator(OPEN_WATER, replicas=scan_of(records, distances > distances.min())))
    assert found.reliable and miss(found) < 0.15 and found.score > 0.9
    assert "missing or clipped" in found.notes[0]
    assert not best(Locator(OPEN_WATER, replicas=scan_of(kept=distances > 4e-3))).reliable


@pytest.mark.slow
def test_a_scanned_volume_gives_the_depth_too():
    stops = SOURCE - [0.0051, 0.0056, 0.0048] + STEP * np.array(list(product(range(8), repeat=3)))
    scene = OPEN_WATER.replace(search=[[0, 1], [0, 1], [0, 1]])
    scan = Scan.of(((stop, TANK.record(stop, RECEIVERS, duration=4e-4), 1e6) for stop in stops), scene)
    found = best(Locator(scene, replicas=scan), WARM.replace(level_drop=0.5e-3).record(SOURCE, RECEIVERS))
    assert found.reliable and miss(found) < 0.4
    assert found.drift.level == pytest.approx(-0.5e-3, abs=0.3e-3)


def test_spectra_can_be_matched_as_they_are():
    bins = slice(100, 201)
    spectra, frequencies = np.fft.rfft(RECORDS)[:, bins], np.fft.rfftfreq(500, 1e-6)[bins]
    assert miss(estimate(spectra, frequencies, OPEN_WATER, replicas=scan_of())) < 0.2


@pytest.mark.parametrize("shape", [(20, 1, 1), (14, 12, 1), (12, 1, 14), (9, 10, 8)])
def test_plane_waves_are_interpolated_up_to_the_edge(shape):
    random, wavelength = np.random.default_rng(sum(shape)), 3.7e-3
    stops = CORNER + STEP * np.array(list(product(*map(range, shape))))
    lattice = Lattice.through(random.permutation(stops + random.normal(0, 2e-5, stops.shape)))
    assert lattice.shape == shape
    np.testing.assert_allclose(lattice.extent, np.transpose([stops[0], stops[-1]]), atol=1e-4)
    directions = random.normal(size=(3, 40))
    waves = (
        2 * np.pi / random.uniform(1, 2, 40) / wavelength * directions / np.linalg.norm(directions, axis=0)
    )
    field = np.zeros((np.prod(lattice.padded_shape), 40), complex)
    field[lattice.places(stops)] = np.exp(1j * stops @ waves)
    weights, holes = lattice.prediction(field.any(axis=1), wavelength)
    points = random.uniform(stops[0], stops[-1], (200, 3))
    errors = lattice.interpolation(points) @ (field + weights @ field) - np.exp(1j * points @ waves)
    assert not holes.any() and np.sqrt(np.mean(np.abs(errors) ** 2)) < 0.08


def test_a_coarse_step_is_named_and_costs_the_top_of_the_band():
    assert usable_band(1.8e-3, (2e5, 4e5), 1485) == ((2e5, 4e5), "")
    band, note = usable_band(2.5e-3, (2e5, 4e5), 1485)
    assert band == pytest.approx((2e5, 297e3)) and "2.5 mm, is too coarse" in note and "under 1.86 mm" in note
    with pytest.raises(AnalysisError, match="5 mm, is too coarse"):
        usable_band(5e-3, (2e5, 4e5), 1485)


@pytest.mark.parametrize(
    ("scene", "message"),
    [
        (OPEN_WATER.replace(receivers=RECEIVERS[:3]), "scan has 4 receivers and the scene has 3"),
        (OPEN_WATER.replace(receivers=RECEIVERS[::-1]), "mm from its scanned place"),
        (
            OPEN_WATER.replace(search=[[0, 1], [0, 1], [0.07, 0.07]]),
            "its z is 0.07 m, and the scan's is 0.06",
        ),
        (OPEN_WATER.replace(band=(5e4, 1e5)), "none of the band"),
    ],
)
def test_a_scan_that_does_not_suit_the_scene_is_refused(scene, message):
    with pytest.raises(AnalysisError, match=message):
        Locator(scene, LocateSettings("measured"), replicas=scan_of())


def test_what_is_no_scan_is_refused():
    random = np.random.default_rng(0)
    with pytest.raises(AnalysisError, match="regular grid"):
        Lattice.through(random.uniform(0, 0.03, (300, 3)) * [1, 1, 0])
    with pytest.raises(AnalysisError, match="3 stops along x"):
        scan_of(kept=slice(48))
    with pytest.raises(AnalysisError, match="No sound begins"):
        scan_of(random.normal(size=scanned().shape))
    with pytest.raises(AnalysisError, match="no usable record from receiver 2"):
        scan_of(scanned() * [[1], [0], [1], [1]])
    with pytest.raises(AnalysisError, match="longer capture"):
        Locator(OPEN_WATER, replicas=scan_of(scanned()[..., :170]))
    with pytest.raises(AnalysisError, match="must be a Scan"):
        Locator(OPEN_WATER, replicas="scan-run")


@pytest.mark.parametrize("shape", [(9, 1, 1), (9, 8, 1), (8, 8, 8)])
def test_numpy_stands_in_for_the_kernel(shape, monkeypatch):
    random = np.random.default_rng(0)
    stops = CORNER + STEP * np.array(list(product(*map(range, shape))))
    scan = Scan.of(
        ((stop, RECORDS * random.uniform(0.5, 1, RECORDS.shape), 1e6) for stop in stops), OPEN_WATER
    )
    source = ScanReplicas(OPEN_WATER, scan, scan.band)
    model = source.lowered(source.max_level_change() / 3).model(np.arange(3), np.linspace(2e5, 4e5, 9), 1e-4)
    task = np.ones((3, 9), complex), np.vstack([stops[0], random.uniform(stops[0], stops[-1], (20, 3))])
    compiled = model.waveforms(*task)
    monkeypatch.setattr("tanklab.analysis.methods.measured.replicas.left_to_numpy", lambda *_: True)
    np.testing.assert_allclose(compiled, model.waveforms(*task), atol=1e-4)
