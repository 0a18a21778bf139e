"""The kernels' cache, their threads, and other processors."""

import importlib
import os
import pickle
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from packaging.requirements import Requirement

from tanklab.analysis import estimate, score_map
from tanklab.analysis._kernels import threads
from tanklab.analysis._kernels.jit import Kernel, KernelError
from tanklab.analysis.methods.tank.walls import WallReplicas
from tests.analysis import recorded
from tests.analysis import three_rays as model
from tests.analysis.three_rays import SEA, SEA_BINS, SEA_BOX, SEA_SOURCE

METHODS = ("sbl", "mfp3", "gcc-phat")
IN_A_NEW_PROCESS = """
import numpy as np
from tanklab.analysis import score_map
from tanklab.analysis._kernels import gcc_phat, mfp3, sbl
from tanklab.analysis.methods import reference as definitions
from tests.analysis.three_rays import *

spectra = observe(SEA, SEA_SOURCE, SEA_BINS, snr_db=10)
points = np.vstack([SEA_SOURCE, scattered(SEA_BOX, 40)])
for method in {methods}:
    expected = getattr(definitions, method.replace("-", "_") + "_scores")(spectra, SEA_BINS, SEA, points)
    np.testing.assert_allclose(score_map(spectra, SEA_BINS, SEA, points, method), expected, rtol=1e-3)
kernels = (sbl.sbl_kernel, mfp3.mfp3_kernel, gcc_phat.gcc_phat_kernel)
print(sum(len(kernel.compiled.stats.cache_misses) for kernel in kernels))
"""


def kernels_compiled_in_a_new_process(methods, more="", **environment):
    done = subprocess.run(
        [sys.executable, "-W", "error:A kernel", "-c", IN_A_NEW_PROCESS.format(methods=methods) + more],
        cwd=Path(__file__).parents[2],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return int(done.stdout)


def test_a_second_process_compiles_nothing():
    for method in METHODS:
        score_map(np.ones((4, 100)), SEA_BINS, SEA, [SEA_SOURCE], method)
    estimate(model.observe(SEA, SEA_SOURCE, SEA_BINS, snr_db=10), SEA_BINS, SEA, SEA_BOX, "ml")
    descent = "from tanklab.analysis._kernels import ml; assert ml._descend.ready"
    assert kernels_compiled_in_a_new_process(METHODS, descent) == 0


@pytest.mark.slow
def test_a_processor_with_narrow_vectors_gets_the_same_map(tmp_path):
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert kernels_compiled_in_a_new_process(["sbl"], **plain) == 1


@pytest.fixture
def load_kernel(tmp_path, monkeypatch):
    """Import afresh a kernel that adds a number from its helper's helper to a constant from elsewhere."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    heading = "from tanklab.analysis._kernels.jit import helper, kernel\n"
    (tmp_path / "toy_kernel.py").write_text(
        f"{heading}from toy_helper import total\n@kernel\ndef answer(): return total()\n"
    )
    (tmp_path / "toy_helper.py").write_text(
        f"{heading}from toy_inner import number\nfrom toy_constant import MORE\n"
        "@helper\ndef total(): return number() + MORE\n"
    )

    def forget():
        for name in ("toy_kernel", "toy_helper", "toy_inner", "toy_constant"):
            sys.modules.pop(name, None)

    def load(number, more=0):
        (tmp_path / "toy_inner.py").write_text(f"{heading}@helper\ndef number(): return {number}\n")
        (tmp_path / "toy_constant.py").write_text(f"MORE = {more}\n")
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("toy_kernel").answer

    yield load
    forget()


def test_changing_a_distant_helper_or_a_constant_recompiles_the_kernel(load_kernel):
    for number, more, cached in [(1, 0, False), (1, 0, True), (2, 0, False), (2, 10, False)]:
        answer = load_kernel(number, more)
        assert answer() == number + more
        assert bool(answer.compiled.stats.cache_hits) == cached


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_cannot_be_read_is_compiled_over(load_kernel, suffix):
    first = load_kernel(1)
    assert first() == 1
    (file,) = Path(first.compiled.stats.cache_path).glob(f"toy_kernel.*.{suffix}")
    version = pickle.dumps(numba.__version__) if suffix == "nbi" else b""
    file.write_bytes(version + b"ctoy_kernel\nAClassOfAnotherRelease\n.")
    for cached in (False, True):
        answer = load_kernel(1)
        assert answer() == 1
        assert bool(answer.compiled.stats.cache_hits) == cached


def test_a_kernel_that_cannot_compile_warns_once(load_kernel):
    answer = load_kernel("object()")
    with pytest.warns(RuntimeWarning, match="cannot be compiled .answer.*TypingError") as caught:
        for _ in range(2):
            with pytest.raises(KernelError):
                answer()
    assert len(caught) == 1


@pytest.mark.parametrize("method", ["sbl", "mfp3", "gcc-phat", "ml", "tank", "ranging"])
def test_numpy_stands_in_for_every_kernel(method, monkeypatch):
    spectra = np.fft.rfft(recorded.shots()["echoes"])[:, 100:200:3]
    task = (spectra, recorded.FREQUENCIES[:100:3], recorded.TANK)
    options = (
        {"waveform": np.fft.rfft(recorded.shots()["sent"], 500)[100:200:3]} if method == "ranging" else {}
    )
    near = recorded.SOURCE[:, None] + np.outer([1, 0, 0], [-0.001, 0.001])
    points = np.vstack([recorded.SOURCE, model.scattered(recorded.TANK.search, 3)])
    compiled = score_map(*task, points, method, **options), estimate(*task, near, method, **options)

    def refuse(self, *arguments):
        raise KernelError

    monkeypatch.setattr(Kernel, "__call__", refuse)
    monkeypatch.setattr("tanklab.analysis.methods.tank.quality._PROBES", 64)
    monkeypatch.setattr(WallReplicas, "alternatives", lambda self: [])
    np.testing.assert_allclose(score_map(*task, points, method, **options), compiled[0], rtol=2e-3)
    np.testing.assert_allclose(
        estimate(*task, near, method, **options).position, compiled[1].position, atol=2e-5
    )


def test_the_installed_numba_is_within_the_tested_limits():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
    (limits,) = (line for line in project["project"]["dependencies"] if line.startswith("numba"))
    assert "<" in limits and numba.__version__ in Requirement(limits).specifier


def test_kernels_work_with_nowhere_to_cache_them(load_kernel, monkeypatch):
    def refuse(self):
        raise RuntimeError("cannot cache function: no locator available")

    monkeypatch.setattr(type(numba.njit(lambda: 0)), "enable_caching", refuse)
    assert load_kernel(3)() == 3


@pytest.mark.parametrize("method", METHODS)
def test_concurrent_callers_get_their_own_maps(method, monkeypatch):
    points = model.scattered(SEA_BOX, 20_001)

    def map_of(seed):
        return score_map(
            model.observe(SEA, SEA_SOURCE, SEA_BINS, snr_db=0, seed=seed), SEA_BINS, SEA, points, method
        )

    monkeypatch.setattr(threads, "thread_count", lambda: 1)
    alone = [map_of(seed) for seed in range(6)]
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 1e-9)
    with ThreadPoolExecutor(6) as pool:
        assert np.array_equal(list(pool.map(map_of, range(6))), alone)


def test_a_failure_in_any_thread_reaches_the_caller(monkeypatch):
    def work(coordinates, scores):
        if coordinates[0, 0] == 0:
            raise MemoryError

    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    with pytest.raises(MemoryError):
        threads.score_in_threads(work, np.arange(3000.0).reshape(-1, 3), seconds_per_point=1e-3)
