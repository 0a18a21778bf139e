"""The keys that each command prints with --json, found by running it on small inputs."""

import contextlib
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

import tanklab
from tanklab.cli.main import build_app

HERE = Path(__file__).parent

# In order: later commands read what earlier ones wrote. `demo` prints what `locate` does, and `gui` is slow
# to start, so tests/gui/test_command.py holds its keys.
COMMANDS = {
    "error": "info absent",
    "init": "init starter",
    "check": "check",
    "jog": "jog --yes",
    "run --dry-run": "run sweep.toml --dry-run",
    "run": "run sweep.toml --out run --yes",
    "resume": "resume run --yes",
    "locate": "locate run --method sbl --shots 0 --heatmaps 1 --fit --workers 1",
    "track": "track run --method sbl --no-pictures --workers 1",
    "calibrate": "calibrate run",
    "info RUN": "info stored",
    "info FILE": "info files/shot.csv",
    "export": "export stored --format wav",
    "import": "import files --out imported --scene stored/scene.toml",
    "report": "report imported",
    "bound": "bound stored --cells 3 --at 0.1 0.2 0.06 --values bound.csv",
    "place": "place stored --keep 1,2 --region x=0.14:0.16 --bins 8 --write placed.toml",
    "study": "study",
    "study --copy": "study ellipse --copy copied.toml",
    "study FILE": "study study.toml --workers 1",
    "sim": "sim",
}


def describe(scratch):
    _lay_out(scratch)
    entries, app = {}, build_app()
    with contextlib.chdir(scratch):
        for name, line in COMMANDS.items():
            arguments = [*shlex.split(line), "--json"]
            if name == "sim":
                printed = _first_object(arguments)
            else:
                printed = CliRunner().invoke(app, arguments, input="quit\n", catch_exceptions=False).stdout
            for key, kind in flatten(f"{name}: ", json.loads(printed)):
                entries.setdefault(key, set()).update(kind)
    return {key: " ".join(sorted(kinds)) for key, kinds in entries.items()}


def flatten(key, value):
    """Each key, with its JSON type unless the value is null."""
    kinds = {dict: "object", list: "array", str: "string", bool: "boolean", int: "number", float: "number"}
    yield key.rstrip(), [] if value is None else [kinds[type(value)]]
    if isinstance(value, dict):
        for name, item in value.items():
            yield from flatten(f"{key}.{name}", item)
    elif isinstance(value, list):
        for item in value:
            if isinstance(item, dict):
                yield from flatten(f"{key}[]", item)


def _lay_out(scratch):
    shutil.copytree(HERE / "inputs", scratch, dirs_exist_ok=True)
    stored = shutil.copytree(HERE.parents[1] / "fixtures" / "run-v1", scratch / "stored")
    records = tanklab.open_run(stored).capture(0).records
    table = np.column_stack([np.arange(records.shape[1]) * 1e-6, *records])
    np.savetxt(scratch / "files" / "shot.csv", table, delimiter=",", header="time (s),a,b,c", comments="")
    (stored / "captures" / "000003.h5").write_bytes(b"damaged")


def _first_object(arguments):
    """From a command that goes on running."""
    command = [sys.executable, "-m", "tanklab", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            lines = []
            for line in process.stdout:
                lines.append(line)
                if line == "}\n":
                    break
            return "".join(lines)
        finally:
            process.terminate()
