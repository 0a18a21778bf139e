import pytest

from tests.locating.runs import whole_run

NAME = '=HYPERLINK("x"), été'
NOTES = '-3 dB; see "log"\n@second line'


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    """Three shots at four receivers. Tests must not change it."""
    return whole_run(tmp_path_factory.mktemp("exchange") / "run", name=NAME, notes=NOTES)
