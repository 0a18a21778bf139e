import importlib.util
import os
import runpy
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
MAPPED = ("analysis", "gui", "instruments", "sim")


@pytest.fixture
def checkout(tmp_path):
    """A copy of the sources, without what an install or a run has left among them."""
    copy = tmp_path / "checkout"
    for folder in ("tanklab", *MAPPED):
        shutil.copytree(ROOT / folder, copy / folder, ignore=_left_over)
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


def _left_over(folder, names):
    links = MAPPED if Path(folder) == ROOT / "tanklab" else ()
    return [name for name in names if name in ("__pycache__", *links) or name.startswith(".")]


def installed_names(checkout):
    files = [path.relative_to(checkout) for path in checkout.glob("*/**/*") if path.is_file()]
    return {(file if file.parts[0] == "tanklab" else "tanklab" / file).as_posix() for file in files}


def build(kind, source, into):
    code = f"import sys, setuptools.build_meta as backend; print(backend.build_{kind}(sys.argv[1]))"
    done = subprocess.run([sys.executable, "-c", code, into], cwd=source, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return into / done.stdout.splitlines()[-1]


@pytest.mark.slow
def test_a_wheel_built_from_the_sdist_holds_every_file(checkout, tmp_path):
    expected = installed_names(checkout)
    assert {
        "tanklab/py.typed",
        "tanklab/analysis/__init__.pyi",
        "tanklab/config/templates/bench.toml",
    } < expected
    with tarfile.open(build("sdist", checkout, tmp_path)) as sdist:
        sdist.extraction_filter = getattr(tarfile, "data_filter", None)
        sdist.extractall(tmp_path / "unpacked")
    [unpacked] = (tmp_path / "unpacked").iterdir()
    with zipfile.ZipFile(build("wheel", unpacked, tmp_path)) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


@pytest.mark.parametrize("links", ["allowed", "forbidden"])
def test_an_editable_install_shows_editors_every_file_and_runs_the_checkout(checkout, tmp_path, links):
    expected = installed_names(checkout)
    if links == "allowed":
        with zipfile.ZipFile(build("editable", checkout, tmp_path)) as wheel:
            [paths] = [wheel.read(name).decode() for name in wheel.namelist() if name.endswith(".pth")]
        on_path = Path(paths.strip())
    else:
        lay_out = runpy.run_path(str(checkout / "setup.py"))["lay_out_editable"]
        lay_out.__globals__["link_folder"] = lambda link, target: False
        lay_out(checkout)
        on_path = checkout / ".editable"
    assert [path.name for path in on_path.iterdir()] == ["tanklab"]
    assert [name for name in expected if not (on_path / name).is_file()] == []

    code = "import tanklab.errors as a, tanklab.analysis.errors as b; print(a.__file__, b.__file__, sep='|')"
    environment = os.environ | {"PYTHONPATH": str(on_path)}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True)
    ran = [Path(name).relative_to(checkout.resolve()).as_posix() for name in printed.strip().split("|")]
    assert ran == ["tanklab/errors.py", "analysis/errors.py"]


@pytest.mark.parametrize("name", ["tests", "docs", "tanklab", "benchmarks", "setup"])
def test_the_rest_of_the_checkout_is_not_in_the_package(name):
    assert importlib.util.find_spec(f"tanklab.{name}") is None
