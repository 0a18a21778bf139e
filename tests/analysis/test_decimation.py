import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tanklab.analysis import AnalysisError, decimate, resample

SETTLED = slice(18, -18)


def tone(cycles_per_sample, length):
    return np.exp(2j * np.pi * cycles_per_sample * np.arange(length))


@pytest.mark.parametrize("kilohertz", [200, 280, 333.3, 400])
@pytest.mark.parametrize("dtype", [np.float32, float])
def test_the_band_keeps_its_amplitude_and_its_time(kilohertz, dtype):
    record = tone(kilohertz / 2e6, 120_000).imag.astype(dtype)
    slow = decimate(record, 2000)
    assert slow.dtype == dtype
    assert np.abs(slow - record[::2000])[SETTLED].max() < 0.005


@given(st.integers(1, 999), st.sampled_from([-1, 1]), st.floats(0.2, 0.4))
def test_whatever_folds_onto_the_band_is_80_db_down(megahertz, side, offset):
    slow = decimate(tone((megahertz + side * offset) / 2000, 80_000).real, 2000)
    assert np.abs(slow[SETTLED]).max() < 1e-4


@pytest.mark.parametrize("megahertz", [0.6, 0.8, 1.2, 19.6, 20.4, 39.6, 999.6])
def test_the_nearest_aliases_of_both_stages_are_80_db_down(megahertz):
    assert np.abs(decimate(tone(megahertz / 2000, 80_000), 2000)[SETTLED]).max() < 1e-4


@pytest.mark.parametrize("factor", [1, 2, 3, 7, 79, 80, 121, 251, 1000, 1999, 2 * 1009, 20_011, 40_000])
def test_any_whole_factor_passes_the_band_and_stops_its_images(factor):
    length = 40 * factor - factor // 2
    for cycles in (0.03, 0.4):
        record = tone(cycles / factor, length).real
        np.testing.assert_allclose(decimate(record, factor)[SETTLED], record[::factor][SETTLED], atol=1e-3)
    if factor > 1:
        assert np.abs(decimate(tone(0.6 / factor, length).real, factor)[SETTLED]).max() < 1e-4


@given(st.integers(1, 300), st.integers(1, 3000))
def test_any_length_gives_one_sample_a_factor_and_keeps_an_offset(factor, length):
    slow = decimate(np.full(length, 2.5), factor)
    assert slow.shape == np.empty(length)[::factor].shape
    np.testing.assert_allclose(slow, 2.5, rtol=1e-9)


@given(st.integers(2, 250))
def test_an_impulse_stays_where_it_was(factor):
    record = np.zeros(60 * factor + 1)
    record[30 * factor] = 1
    slow = decimate(record, factor)
    assert slow.argmax() == 30
    np.testing.assert_allclose(slow, slow[::-1], atol=1e-12)


def test_a_factor_far_beyond_the_record_gives_one_sample():
    assert decimate(np.ones(1000), 10**9) == pytest.approx([1.0])


def test_rows_lists_codes_and_views_are_all_taken():
    codes = np.random.default_rng(0).integers(-128, 128, (2, 3, 9001)).astype(np.int8)
    expected = np.array([[decimate(row.astype(float), 200) for row in rows] for rows in codes])
    np.testing.assert_allclose(decimate(codes, 200), expected, atol=1e-4)
    np.testing.assert_allclose(decimate(codes[0].tolist(), 200.0), expected[0], atol=1e-4)
    np.testing.assert_allclose(decimate(np.asfortranarray(codes, float), np.int64(200)), expected, atol=1e-9)


def test_a_small_factor_needs_little_memory_beyond_its_result():
    record = np.zeros(1_000_000)
    tracemalloc.start()
    decimate(record, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * record.nbytes


@pytest.mark.parametrize(
    "rate", [2e9, 1.25e9, 62.5e6, 2.5e6, 1e6 * np.pi, 1.01e6, 1e6, 0.96e6, 1 / 5.0000001e-10]
)
def test_other_scope_rates_end_at_the_analysis_rate(rate):
    length = round(100e-6 * rate)
    slow = resample(tone(380e3 / rate, length).real, rate, 1e6)
    assert abs(len(slow) - 100) <= 1
    np.testing.assert_allclose(slow[SETTLED], tone(0.38, len(slow)).real[SETTLED], atol=1e-3)
    if rate > 2e6:
        assert np.abs(resample(tone(620e3 / rate, length).real, rate, 1e6)[SETTLED]).max() < 1e-4


@pytest.mark.parametrize(
    ("samples", "factor", "message"),
    [
        *(([1.0] * 50, factor, "whole number") for factor in (0, -2, 2.5, "2", None, np.nan, np.inf)),
        *((samples, 2, "must be numbers") for samples in ([], 3.0, ["a"], None)),
        ([[1.0, 2.0], [1.0]], 2, "differ in length"),
        *(
            ([0.0] * 900 + [bad], factor, "non-finite")
            for bad in (np.nan, np.inf)
            for factor in (1, 200, 1999)
        ),
    ],
)
def test_bad_input_is_named(samples, factor, message):
    with pytest.raises(AnalysisError, match=message):
        decimate(samples, factor)


@pytest.mark.parametrize("rates", [(0, 1e6), (1e6, -1), (np.nan, 1e6), (1e6, np.inf)])
def test_bad_rates_are_named(rates):
    with pytest.raises(AnalysisError, match="Sample rates"):
        resample(np.ones(10), *rates)
