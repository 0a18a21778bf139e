"""The manual's examples: a new estimator appears everywhere, and arrays get a verdict."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

WITH_THE_NEW_METHOD = """
import sys
from pathlib import Path

import tanklab.analysis.methods as package

folder = Path(sys.argv[1])
package.__path__.insert(0, str(folder))

from typer.testing import CliRunner
from tanklab.cli.main import build_app
from tanklab.gui.models.run_model import RunModel
from tanklab.gui.panes.heatmap.map_controls import MapControls
from tanklab.gui.qt import QtWidgets
from tanklab.gui.workers.process import AnalysisProcess

assert "beam" in CliRunner().invoke(build_app(), ["locate", "--help"]).stdout
application = QtWidgets.QApplication([])
model = RunModel(AnalysisProcess())
controls = MapControls(model)
assert controls.method.findData("beam") > 0
model.close()
assert "numba" not in sys.modules

from tanklab import load_results, run_study
from tests.locating.runs import whole_run
from tests.studies.small import small_study

search = {"x": [0.11, 0.14], "y": [0.2, 0.23], "z": 0.06}
path = {"kind": "points", "points": [[0.125, 0.215, 0.06]]}
run = whole_run(folder / "run", path=path, analysis={"search": search})
done = CliRunner().invoke(build_app(), ["locate", str(run.path), "--method", "beam", "--heatmaps", "0"])
assert done.exit_code == 0, done.output
(found,) = load_results(run)[0].estimates
assert found.method == "beam" and found.error < 0.01 and found.reliable is not None and found.sigma[0] > 0

study = run_study(small_study(methods=["beam"], trials=1), folder / "study", workers=1)
assert study.rows[0]["method"] == "beam" and study.figures
"""


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.S)


@pytest.mark.slow
def test_one_file_and_one_line_reach_the_command_the_application_and_the_studies(tmp_path):
    source, line = examples("development/adding-an-estimator.md")
    registry = (ROOT / "analysis/methods/registry.py").read_text(encoding="utf-8")
    (tmp_path / "beam.py").write_text(source, encoding="utf-8")
    (tmp_path / "registry.py").write_text(registry.replace("\n]\n", f"\n{line}]\n"), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-c", WITH_THE_NEW_METHOD, tmp_path], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_the_guides_locator_finds_the_source():
    names = {}
    exec(examples("guide/choosing-a-method.md")[0], names)
    assert names["best"].reliable and abs(names["best"].position - [0.12, 0.22, 0.06]).max() < 2e-4
