"""Whole commands, from start to exit, in units of the time that Python takes to import NumPy and numba.

The inputs come from the starter files, as `tanklab init` suggests. The user's own caches are not used.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.reanalysis import MANY, write_run
from benchmarks.targets import verdict
from tanklab import load_scene, open_run, save_scene

UNIT = ["-c", "import numpy, scipy.fft, numba"]
DEADLINE = 3600.0
_WALL_MARGIN = 0.005  # metres of the volume that no transducer can reach


class Seconds(NamedTuple):
    wall: float
    processor: float  # with the command's workers; Windows does not count it


class Workspace:
    """A folder of inputs, each made when it is first needed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        self._environment = os.environ | {"QT_QPA_PLATFORM": "offscreen"} | self.caches("kept")
        for name in ("PYTHONDONTWRITEBYTECODE", "TANKLAB_CACHE_MB"):  # as a user has them
            self._environment.pop(name, None)

    def caches(self, name: str) -> dict[str, str]:
        folder = self.folder / "caches" / name
        return {"TANKLAB_CACHE_DIR": str(folder / "tanklab"), "NUMBA_CACHE_DIR": str(folder / "numba")}

    def python(self, *arguments: str, **variables: str) -> Seconds:
        before, start = os.times(), time.perf_counter()
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=self.folder,
            env=self._environment | variables,
            capture_output=True,
            timeout=DEADLINE,
        )
        wall, after = time.perf_counter() - start, os.times()
        if done.returncode:
            raise RuntimeError(f"{' '.join(arguments)} failed:\n{done.stderr.decode(errors='replace')}")
        return Seconds(wall, sum(after[2:4]) - sum(before[2:4]))

    def tanklab(self, command: str, **variables: str) -> Seconds:
        return self.python("-m", "tanklab", *command.split(), **variables)

    def remove(self, name: str) -> None:
        shutil.rmtree(self.folder / name, ignore_errors=True)

    def starter(self) -> None:
        """The starter sweep's run and its calibrated scene; its first shot as a file; scenes for that."""
        if (self.folder / "volume.toml").exists():
            return
        self.tanklab("init .")
        self.tanklab("run calibration.toml --out tank --yes")
        self.tanklab("calibrate tank --out scene.toml")
        self.tanklab("run sweep.toml --out first --yes")
        self.tanklab("export first --format wav --out wav")
        shutil.copy(min(self.folder.glob("wav/*.wav")), self.folder / "shot.wav")
        scene = load_scene(self.folder / "scene.toml")
        if not scene.reflection.has_plates:
            raise RuntimeError("The starter tank's calibration should have found plates.")
        whole = scene.water() + _WALL_MARGIN * np.array([1, -1])
        for name, search in (("plane", open_run(self.folder / "first").scene.search), ("volume", whole)):
            save_scene(scene.replace(search=search), self.folder / f"{name}.toml")


def first_sbl(space: Workspace) -> Seconds:
    space.starter()
    space.remove("caches/empty")
    return space.tanklab("locate shot.wav --scene plane.toml --method sbl", **space.caches("empty"))


def one_shot(space: Workspace) -> Seconds:
    space.starter()
    return space.tanklab("locate shot.wav --scene plane.toml")


def sweep(space: Workspace) -> Seconds:
    space.starter()
    space.remove("first/results")
    return space.tanklab("locate first --scene scene.toml")


def sweep_by_ruler(space: Workspace) -> Seconds:
    """No shot fits, so each is also searched for a drift, and by gated SBL."""
    space.starter()
    space.remove("first/results")
    return space.tanklab("locate first")


def demo(space: Workspace) -> Seconds:
    space.remove("demo-run")
    return space.tanklab("demo")


def volume(space: Workspace) -> Seconds:
    space.starter()
    return space.tanklab("locate shot.wav --scene volume.toml")


def gui(space: Workspace) -> Seconds:
    return space.tanklab("gui --screenshot window.png")


def repeat(space: Workspace) -> Seconds:
    if not (space.folder / "many").exists():
        write_run(space.folder / "many", MANY)
    return space.tanklab("locate many")


@dataclass(frozen=True)
class Row:
    label: str
    target: float  # units
    command: Callable[[Workspace], Seconds]


ROWS = {
    "first": Row("The first `locate --method sbl`, with nothing compiled", 6, first_sbl),
    "shot": Row("One WAV shot with `auto`, in a scene seen before", 2, one_shot),
    "sweep": Row("The starter sweep's 24 shots, with heatmaps", 8, sweep),
    "ruler": Row("The same without a calibration", 8, sweep_by_ruler),
    "demo": Row("`tanklab demo`, second time", 25, demo),
    "volume": Row("One shot in the whole volume with plate walls, scene prepared", 3, volume),
    "gui": Row("`tanklab gui` to its first live heatmap, second time", 6, gui),
    "repeat": Row(f"Repeating a finished analysis of {MANY:,} shots", 3, repeat),
}


def measure(space: Workspace, row: Row, trials: int) -> bool:
    """Medians. The unit is timed round every trial, so that both meet the same load."""
    print(row.label, flush=True)
    row.command(space)  # makes the inputs, and is the first time
    units, times = [space.python(*UNIT)], []
    for _ in range(trials):
        times.append(row.command(space))
        units.append(space.python(*UNIT))
    unit, taken = Seconds(*np.median(units, axis=0)), Seconds(*np.median(times, axis=0))
    print(f"  wall clock: {taken.wall:.2f} s, with a unit of {unit.wall:.2f} s")
    if unit.processor:
        ratio = taken.processor / unit.processor
        print(
            f"  processor: {taken.processor:.2f} s, with a unit of {unit.processor:.2f} s: {ratio:.3g} units"
        )
    return verdict("units by the wall clock", taken.wall / unit.wall, most=row.target)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--row", action="append", choices=ROWS, help="may be repeated; by default, all")
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="keeps the inputs and caches for another time")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        space = Workspace(chosen.folder or Path(scratch))
        met = [measure(space, ROWS[name], chosen.trials) for name in chosen.row or ROWS]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
