"""NumPy stands in for kernels that are not yet compiled, until compiling would have been as quick."""

import numpy as np
import pytest

from tanklab.analysis._kernels import small_jobs
from tanklab.analysis._kernels.jit import Kernel
from tanklab.analysis._kernels.small_jobs import left_to_numpy, small_job
from tests.analysis.tanks import OPEN_WATER, SOURCE, best, three_ray_records


class Uncompiled:
    ready = False

    def __init__(self, cache_stem):
        self.cache_stem = cache_stem


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    monkeypatch.setattr(small_jobs, "COMPILE_SECONDS", 3.0)


def choices(kernel, *costs):
    with small_job():
        return [left_to_numpy(kernel, seconds) for seconds in costs]


def test_numpys_time_adds_up_over_commands(tmp_path):
    kernel = Uncompiled(tmp_path / "kernel.py311")
    assert not left_to_numpy(kernel, 0.1)
    assert choices(kernel, 1.0, 1.0) + choices(kernel, 0.5, 1.0) == [True, True, True, False]
    for damaged in ("", "x", "\xff"):
        (tmp_path / "kernel.py311.seconds").write_bytes(damaged.encode("latin-1"))
        assert choices(kernel, 1.0, 5.0) == [True, False]
    kernel.ready = True
    assert choices(kernel, 0.0) == [False]


def test_it_needs_nowhere_to_write(tmp_path):
    for stem in (None, tmp_path / "absent" / "kernel"):
        assert choices(Uncompiled(stem), 2.0, 2.0) + choices(Uncompiled(stem), 2.0) == [True, False, True]


@pytest.mark.parametrize("method", ["sbl", "ml"])
def test_numpy_gives_the_kernels_estimate_and_verdict(method, monkeypatch):
    records = three_ray_records(SOURCE, np.random.default_rng(0))
    compiled = best(records, OPEN_WATER, method=method)
    monkeypatch.setattr(Kernel, "ready", False)
    monkeypatch.setattr(Kernel, "cache_stem", None)
    monkeypatch.setattr(Kernel, "__call__", lambda *_: pytest.fail("a kernel was called"))
    with small_job():
        found = best(records, OPEN_WATER, method=method)
    assert np.all(np.abs(found.position - compiled.position) <= 0.05 * compiled.sigma)
    np.testing.assert_allclose(found.sigma, compiled.sigma, rtol=0.02)
    assert (found.reliable, found.reasons) == (compiled.reliable, compiled.reasons)
