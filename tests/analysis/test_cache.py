"""Prepared arrays on disk."""

import os
from concurrent.futures import ThreadPoolExecutor
from itertools import product, repeat

import numpy as np
import pytest

from tanklab.analysis import AnalysisError, LocateSettings, Locator, Scan, cache
from tanklab.analysis._kernels.jit import Kernel, KernelError
from tanklab.analysis.cache import cached_array
from tanklab.analysis.methods.measured.replicas import ScanReplicas
from tanklab.analysis.methods.tank.kept import cached_scores
from tanklab.analysis.methods.tank.walls import WallReplicas
from tests.analysis.tanks import RECORDS, SCENE, SOURCE


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TANKLAB_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("TANKLAB_CACHE_MB", "100")
    monkeypatch.setattr(cache, "WORTH_KEEPING", 0.0)
    return tmp_path / "arrays"


def fetched(key, value, size=1000):
    """The value that the cache holds for the key, which is ``value`` if it held none."""
    array = cached_array(key, lambda: np.full((size, 2), value, np.complex64))
    assert array.shape == (size, 2) and array.dtype == np.complex64 and np.ptp(array.real) == 0
    return array[0, 0].real


def test_an_array_is_prepared_once_for_each_key_and_code(monkeypatch):
    keys = [
        SCENE,
        SCENE.replace(depth=0.1500001),
        ((1,), 2),
        ((1, 2),),
        np.zeros(2),
        np.zeros((2, 1)),
        "2",
        2,
    ]
    for offset in (0, 100):
        assert [fetched(key, offset + place) for place, key in enumerate(keys)] == list(range(len(keys)))
    monkeypatch.setattr(cache, "_CODE", "edited")
    assert fetched(SCENE, 7) == 7


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:3],
        lambda content: content[: len(content) // 2],
        lambda content: content[:4096] + bytes(100) + content[4196:],
        lambda content: content.replace(b"(1000, 2)", b"(2000, 1)"),
        lambda content: bytes(4),
    ],
)
def test_a_damaged_entry_is_prepared_again(folder, damage):
    fetched("key", 1)
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert (fetched("key", 2), fetched("key", 3)) == (2, 2)


def test_the_longest_unused_entries_go_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setenv("TANKLAB_CACHE_MB", "0.05")  # three entries
    folder.mkdir()
    (folder / "mine.npy").write_bytes(bytes(100_000))
    (folder / f"{'0' * 32}.npy.{'0' * 8}.partial").write_bytes(bytes(10_000))
    for key in (1, 2, 3, 1, 4):
        for path in folder.iterdir():
            os.utime(path, (0, path.stat().st_mtime - 10))
        fetched(key, key)
    assert fetched("too large", 5, size=10_000) == 5
    assert len(list(folder.iterdir())) == 4 and (folder / "mine.npy").exists()
    assert [fetched(key, 0) for key in (1, 3, 4, 2)] == [1, 3, 4, 0]


def test_writers_of_one_entry_do_not_disturb_each_other(folder):
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: fetched("key", 1, size=50_000), range(12))) == {1}
    assert len(list(folder.iterdir())) == 1 and fetched("key", 2, size=50_000) == 1


@pytest.mark.parametrize("variable", ["TANKLAB_CACHE_DIR", "TANKLAB_CACHE_MB"])
def test_it_works_without_a_folder_or_when_turned_off(tmp_path, monkeypatch, variable):
    (tmp_path / "file").touch()
    monkeypatch.setenv(variable, "0" if variable.endswith("MB") else str(tmp_path / "file" / "cache"))
    assert (fetched("key", 1), fetched("key", 2)) == (1, 2)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize("size", ["2 GB", "-1", "nan"])
def test_a_bad_size_is_named(monkeypatch, size):
    monkeypatch.setenv("TANKLAB_CACHE_MB", size)
    with pytest.raises(AnalysisError, match=r"TANKLAB_CACHE_MB .* number of megabytes"):
        fetched("key", 1)


def test_a_scene_seen_before_is_not_prepared_again_and_gives_the_same():
    def located(scene):
        labels = []
        locator = Locator(scene, LocateSettings("tank"), lambda label, *_: labels.append(label))
        return locator.locate(RECORDS, 1e6), any(label.startswith("Preparing") for label in labels)

    (first, prepared), (second, again) = located(SCENE), located(SCENE)
    assert prepared and not again
    assert np.array_equal(first.heatmap.scores, second.heatmap.scores)
    assert np.array_equal(first.estimates[0].sigma, second.estimates[0].sigma)
    assert located(SCENE.replace(sound_speed=1485.01))[1]
    assert located(SCENE.replace(search=SCENE.search + 1e-5))[1]


def test_stored_replicas_are_left_if_the_kernel_cannot_run(monkeypatch):
    model = WallReplicas(SCENE).model(np.arange(4), np.linspace(2e5, 4e5, 16), 1e-4)
    task = (model, [(slice(0, 1), SOURCE[None])], 1, SOURCE)
    assert cached_scores(*task) is not None

    def refuse(self, *arguments):
        raise KernelError

    monkeypatch.setattr(Kernel, "__call__", refuse)
    assert cached_scores(*task) is None


@pytest.mark.slow
def test_a_scans_replicas_are_kept_for_that_scan_and_level(folder):
    stops = SOURCE + 1.5e-3 * np.array(list(product(range(8), range(8), [0])))

    def scores(seed, drop):
        records = np.random.default_rng(seed).normal(size=(len(stops), *RECORDS.shape)) * 1e-4 + RECORDS
        scan = Scan.of(zip(stops, records, repeat(1e6)), SCENE)
        source = ScanReplicas(SCENE, scan, SCENE.band).lowered(drop)
        model = source.model(np.arange(4), np.linspace(2e5, 4e5, 16), 1e-4)
        spectra = np.ones((4, 16), complex)
        kept = cached_scores(model, [(slice(0, len(stops)), stops)], len(stops), stops)(spectra)
        np.testing.assert_allclose(kept, model.scores(spectra, stops), rtol=1e-4)
        return len(list(folder.iterdir()))

    assert [scores(*each) for each in [(0, 0.0), (0, 0.0), (0, 1e-4), (1, 0.0)]] == [2, 2, 3, 5]
