"""`tanklab gui`, as a process of its own."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

from tanklab.gui.startup import diagnosis

only_x11 = pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")


def gui(home, *arguments):
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {key: value for key, value in os.environ.items() if key not in unset}
    environment |= {"XDG_CONFIG_HOME": str(home), "APPDATA": str(home)}
    command = [sys.executable, "-m", "tanklab", "gui", *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=230)


@pytest.mark.slow
def test_a_screenshot_without_a_display_shows_a_map(tmp_path):
    picture = tmp_path / "new" / "window.png"
    result = gui(tmp_path, "--screenshot", picture, "--json")
    unexpected = [
        line for line in result.stderr.splitlines() if "Z motor may have been unpowered" not in line
    ]
    assert (result.returncode, unexpected) == (0, [])
    assert json.loads(result.stdout).items() >= {"run": None, "screenshot": str(picture)}.items()
    pixels = imread(picture)[..., :3]
    assert pixels.shape[:2] == (768, 1366)
    # The demo bench is not calibrated, so its map is drawn in grey.
    greys = (np.ptp(pixels, axis=-1) < 0.01) & (pixels[..., 0] > 0.15)
    assert greys.mean() > 0.02 and len(np.unique(pixels[greys, 0])) > 100  # the bar alone is a fifth of that
    assert [path.name for path in tmp_path.iterdir() if path.name == "tanklab"] == []


@only_x11
def test_without_a_display_the_cure_is_given(tmp_path):
    result = gui(tmp_path)
    assert result.returncode == 1 and "ssh -X" in result.stderr and "Traceback" not in result.stderr


@pytest.mark.parametrize("flag", [[], ["--bench"], ["--sweep"]])
def test_a_wrong_path_is_told_in_the_terminal(cli, tmp_path, flag):
    result = cli("gui", *flag, tmp_path / "absent")
    assert result.exit_code == 2 and "absent" in "".join(result.stderr.split())


@pytest.mark.parametrize(
    ("output", "cure"),
    [
        ("libqxcb.so: (libxcb-icccm.so.4: cannot open shared object file)", "libxcb-icccm.so.4, which is"),
        ("ImportError: libGL.so.1: cannot open shared object file", "sudo apt install libgl1"),
        ("qt.qpa.xcb: could not connect to display :9", "cannot connect to the display ':9'"),
        ('Could not find the Qt platform plugin "odd" in ""', "Unset QT_QPA_PLATFORM"),
        ("ModuleNotFoundError: No module named 'PyQt6'", "pip install PyQt5"),
    ],
)
def test_what_qt_says_as_it_fails_becomes_a_cure(output, cure):
    assert cure in diagnosis(output, {"DISPLAY": ":9"})
