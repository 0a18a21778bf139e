"""Commands stay quick by leaving slow packages alone until they need them."""

import subprocess
import sys

import pytest

NEVER = {"scipy.signal", "scipy.stats", "scipy.optimize", "pint", "pandas", "matplotlib", "pyvisa", "PyQt5"}


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from tanklab.locating import locate; import tanklab.config.sweep", {"scipy", "numba"}),
        (
            "from tanklab.locating import locate; import tanklab.analysis.locator, "
            "tanklab.analysis.methods.auto; from tanklab.quantities import parse_quantity; "
            "parse_quantity('280 kHz', 'Hz')",
            {"h5py", "scipy.linalg", "scipy.ndimage", "scipy.spatial", "tanklab.config.bench"},
        ),
    ],
    ids=["a finished analysis", "a shot in a file"],
)
def test_slow_packages_are_not_imported(code, unwanted):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "tanklab.locating.api" in loaded and not (NEVER | unwanted) & set(loaded)
