import pytest

from tests.readers.writers import WRITERS, signals


@pytest.fixture(params=WRITERS)
def sample(request, tmp_path):
    """A small file of each format."""
    path = tmp_path / request.param
    WRITERS[request.param](path, signals())
    return path
