import numpy as np
import pytest

from tanklab.errors import InputError
from tanklab.readers import read_records
from tests.readers.writers import rows, signals, text, times


def pulse(moments):
    late = moments - 200e-6
    return 0.3 + np.exp(-((late / 8e-6) ** 2)) * np.cos(2 * np.pi * 280e3 * late)


@pytest.fixture
def recorded(tmp_path):
    def record(rate, start, stop):
        path = tmp_path / f"{rate}-{start}.npz"
        np.savez(path, v=pulse(np.arange(start, stop, 1 / rate)), fs=rate, t0=start)
        return path

    return record


@pytest.mark.parametrize(
    "other", [(2e6, 50e-6, 300e-6), (2e6, -30.3e-6, 500e-6), (50e6, 0, 400e-6), (3.125e6, 11.11e-6, 350e-6)]
)
def test_one_pulse_falls_on_the_same_samples(recorded, other):
    found = read_records([recorded(2e6, 0.0, 400e-6), recorded(*other)])
    moments = found.t0 + np.arange(found.records.shape[1]) / found.sample_rate
    assert (found.sample_rate, found.t0) == (2e6, min(0, other[1]))
    assert moments[-1] == pytest.approx(max(400e-6, other[2]), abs=1.1e-6)
    np.testing.assert_allclose(found.records, [pulse(moments)] * 2, atol=2e-3)
    assert found.notes


def test_files_that_share_no_time_are_refused(recorded):
    with pytest.raises(InputError, match="share no time"):
        read_records([recorded(2e6, 0.0, 400e-6), recorded(2e6, 1.0, 1.0004)])


def test_blank_ends_are_padded_and_millivolts_become_volts(tmp_path):
    (a, b), moments = signals(), times()
    lines = rows(moments[:5], a[:5], after=",") + rows(moments[5:], a[5:], 1e3 * b[5:])
    (tmp_path / "a.csv").write_text(text("time,a (V),b (mV)", lines))
    found = read_records(tmp_path / "a.csv")
    np.testing.assert_allclose(found.records, [a, [*[np.median(b[5:])] * 5, *b[5:]]], atol=1e-12)
    assert found.units == ("V", "V")
