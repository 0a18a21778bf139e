import os
from pathlib import Path

import pytest
from hypothesis import settings

from tanklab.analysis._kernels import small_jobs

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and starve the other test process
os.environ["TANKLAB_CACHE_MB"] = "0"  # no test may touch the user's cache, or depend on another's
small_jobs.COMPILE_SECONDS = 0.0  # tests get the kernels, whichever of them ran before

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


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
        return CliRunner().invoke(
            build_app(), [str(a) for a in arguments], input=input, catch_exceptions=False
        )

    return invoke
