"""Fitting a calibration in a child process, and what the window gets of it. Nothing here needs Qt."""

import pickle
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tanklab.analysis.progress import Progress
from tanklab.analysis.scene import Scene
from tanklab.errors import InputError

_IN_THE_WINDOW = {
    r"; --\w+ chooses (another|others)": "",
    r" `tanklab import --transmitted FILE` supplies it\.": "",
    r", as the calibration\.toml from `tanklab init` does": ", as Take the calibration sweep does",
}


@dataclass(frozen=True, eq=False)
class Calibrated:
    scene: Scene | None  # the best that was found, even if the fit failed
    ok: bool
    rough: bool
    simulated: bool
    verdict: str
    rows: list[tuple[str, ...]]  # name, start, fitted, sigma, change, unit
    remarks: list[str]
    report: str  # the command's, which a scene file keeps
    pictures: dict[str, bytes]  # PNG
    result: bytes  # the Calibration, pickled: its modules are too slow for the window to import


def calibrate_run(run: Path, progress: Progress) -> Calibrated:
    from tanklab.analysis.calibration.result import remarks_on, table_of
    from tanklab.calibration import calibrate, pictures_of

    try:
        result = calibrate(run, progress=progress)
    except InputError as error:
        raise InputError(_reworded(str(error))) from None
    progress("Drawing", 0, 0)
    return Calibrated(
        scene=result.best_scene,
        ok=result.ok,
        rough=result.rough,
        simulated=result.simulated,
        verdict=result.verdict,
        rows=table_of(result),
        remarks=[_reworded(line) for line in remarks_on(result)],
        report=result.summary(),
        pictures=pictures_of(result),
        result=pickle.dumps(result),
    )


def calibration_figure(result: bytes, kind: str) -> Any:
    from dataclasses import replace

    from tanklab.figures.arrivals import arrivals_figure
    from tanklab.figures.reflections import reflections_figure

    draw = arrivals_figure if kind == "arrivals" else reflections_figure
    return draw(replace(pickle.loads(result), simulated=False))  # Save picture has its own stamp


def _reworded(text: str) -> str:
    for pattern, words in _IN_THE_WINDOW.items():
        text = re.sub(pattern, words, text)
    return text
