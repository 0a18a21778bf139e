import gc
import hashlib
import os
import pickle
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and starve the other test process
os.environ["TANKLAB_CACHE_MB"] = "0"  # no test may touch the user's cache, or depend on another's
gc.set_threshold(10_000)  # at the usual 700, searching for garbage is a twentieth of the tests' time
if os.name == "posix":  # Windows has rules of its own on what may be synced
    os.fsync = os.fstat  # no test cuts the power, so only their child processes wait for the disk

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Imports make many objects and little garbage, so the collector is spared them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session", autouse=True)
def kernels_at_once():
    """Tests get the kernels, whichever of them ran before."""
    # ml first: its cache is keyed by the constants that it finds, and child processes must share that cache.
    from tanklab.analysis._kernels import ml, small_jobs  # noqa: F401

    small_jobs.COMPILE_SECONDS = 0.0


@pytest.fixture(scope="session")
def shared():
    """The folder of outside reference data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder


@pytest.fixture
def cli():
    """Run a command in this process; the result has exit_code, stdout and stderr."""
    from typer.testing import CliRunner

    from tanklab.cli.main import build_app

    def invoke(*arguments, input=None):
        words = [str(a) for a in arguments]
        app = build_app(only=words[0] if words else None)
        return CliRunner().invoke(app, words, input=input, catch_exceptions=False)

    return invoke


@pytest.fixture
def undrawn(monkeypatch):
    """For tests that do not look at the pictures. Figures are made and saved, but not painted."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    monkeypatch.setattr(
        FigureCanvasAgg, "draw", lambda canvas: setattr(canvas, "renderer", canvas.get_renderer())
    )


@pytest.fixture
def fitted_once(monkeypatch, tmp_path_factory):
    """A calibration from the very same records and scene is fitted once, by whichever test comes first."""
    from tanklab import calibration

    fit, folder = calibration.fit_scene, tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent  # the session's

    def recalled(*arguments, progress, **options):
        key = hashlib.sha256(pickle.dumps((arguments, options))).hexdigest()
        path = folder / f"fit-{key}.pickle"
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                path.write_bytes(pickle.dumps(fit(*arguments, progress=progress, **options)))
            return pickle.loads(path.read_bytes())

    monkeypatch.setattr(calibration, "fit_scene", recalled)
