import pytest


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing costs more than a small study does."""
    monkeypatch.setattr("tanklab.studies.saving._figures", lambda findings: ())
