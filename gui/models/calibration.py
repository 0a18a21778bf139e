"""Calibration as a step: take or choose a run, fit it, and use the scene."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from tanklab.acquisition.planning.fitness import changes_since, differences_from
from tanklab.acquisition.planning.plan import Plan
from tanklab.acquisition.planning.tank_sweeps import calibration_plan
from tanklab.config.model import ConfigError
from tanklab.config.scene import load_scene, save_fit
from tanklab.gui.errors import explain, is_expected, refuse_record_of_run
from tanklab.gui.models.app_state import AppState
from tanklab.gui.models.tank_step import Experiment, TankStep
from tanklab.gui.qt import QtGui
from tanklab.gui.workers.calibrating import Calibrated, calibrate_run
from tanklab.gui.workers.process import AnalysisProcess
from tanklab.gui.workers.thread import Worker
from tanklab.store import Run, is_run

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Standing:
    """The scene file that the form names. The rest say why it, and the fit in hand, do not suit the form."""

    file: Path | None
    file_faults: tuple[str, ...]
    fit_faults: tuple[str, ...]


class CalibrationModel(TankStep):
    """Each fit has a process of its own, so the maps go on, and Cancel ends it at once."""

    def __init__(self, state: AppState) -> None:
        super().__init__(state)
        self.outcome: Calibrated | None = None
        self.images: dict[str, Any] = {}  # QImages of its pictures
        self.saved: Path | None = None  # where its scene is
        self.problem = ""  # why the last fit gave nothing
        self.progress: tuple[str, int, int] | None = None  # while fitting
        self._fitter = Worker("calibration", self.failed.emit)
        self._process: AnalysisProcess | None = None

    @property
    def busy(self) -> bool:
        return super().busy or self._fitter.busy

    @property
    def in_use(self) -> bool:
        """Whether the form names the fit in hand."""
        return bool(self.saved and self.standing and self.standing.file == self.saved)

    def planner(self, experiment: Experiment) -> Callable[[], Plan]:
        return lambda: calibration_plan(experiment.sweep(), experiment.bench)

    def judge(self, experiment: Experiment) -> Callable[[], Standing]:
        return partial(_standing, experiment, self.run if self.outcome else None, self.saved)

    def take(self) -> None:
        self.forget()
        super().take()

    def choose(self, run: Path) -> None:
        self.forget()
        self.run, self.progress = run.absolute(), ("Starting", 0, 0)
        self._process = process = AnalysisProcess()

        def report(*progress: Any) -> None:
            self._fitter.post(self._note, process, progress)

        def fit() -> tuple[Calibrated, dict[str, Any]]:
            try:
                outcome = process.call(calibrate_run, run, progress=report)
            finally:
                process.close()
            return outcome, {kind: QtGui.QImage.fromData(png) for kind, png in outcome.pictures.items()}

        self._fitter.submit(fit, partial(self._fitted, process), partial(self._not_fitted, process))
        self.changed.emit()

    def forget(self) -> None:
        """Drop the fit in hand, or cancel it. Its run and any saved scene stay."""
        if self._process is not None:
            self._process.close()
        self._process = self.outcome = self.progress = self.saved = None
        self.images, self.problem = {}, ""
        self.changed.emit()

    def use(self) -> None:
        """Save the scene if need be, name it in the form if it suits that, and apply it to the maps."""
        outcome = self.outcome
        if outcome is None or not outcome.ok or self.standing is None:
            return
        suits = not self.standing.fit_faults

        def saved(path: Path) -> None:
            if suits:
                self.state.sweep.set({"analysis.scene": str(path)})
                self.with_maps(partial(self.state.apply_scene, outcome.scene))
            else:
                self.state.apply_scene(outcome.scene)

        self.save(self.saved, saved)

    def stop_using(self) -> None:
        self.state.sweep.set({"analysis.scene": None})
        self.state.apply_scene(None)

    def save(self, path: Path | None, then: Callable[[Path], object] = lambda path: None) -> None:
        """By default, under a new name in the run's folder."""
        outcome, run = self.outcome, self.run
        if outcome is None or run is None or (scene := outcome.scene) is None:
            return

        def write() -> Path:
            names = (f"calibrated-{number}.toml" if number > 1 else "calibrated.toml" for number in count(1))
            target = path or next(run / name for name in names if not (run / name).exists())
            refuse_record_of_run(target)
            try:
                save_fit(scene, outcome.report, run, target)
            except OSError as error:
                error.add_note("Press Save as, and choose another folder.")
                raise
            return target.absolute()

        def written(target: Path) -> None:
            logger.info("Saved %s", target)
            if outcome is self.outcome and outcome.ok:
                self.saved = target
                self.state.note_recent("scene", target)
                then(target)
                self.outdate()

        self.worker.submit(write, written)

    def close(self) -> None:
        self.forget()
        self._fitter.close()
        super().close()

    def _note(self, process: AnalysisProcess, progress: tuple[str, int, int]) -> None:
        if process is self._process:
            self.progress = progress
            self.changed.emit()

    def _fitted(self, process: AnalysisProcess, found: tuple[Calibrated, dict[str, Any]]) -> None:
        if process is self._process:
            self._process = self.progress = None
            self.outcome, self.images = found
            logger.info("%s See Set up > Calibrate.", self.outcome.verdict.partition(":")[0] + ".")
            self.outdate()

    def _not_fitted(self, process: AnalysisProcess, error: Exception) -> None:
        if process is self._process:
            self._process = self.progress = None
            self.problem = explain(error)
            if not is_expected(error):
                logger.error("%s", getattr(error, "remote_traceback", error))
            self.changed.emit()


def _standing(experiment: Experiment, fitted: Path | None, saved: Path | None) -> Standing:
    file, bench = experiment.named("scene"), experiment.bench

    def faults(run: Path | None, scene: Path | None) -> tuple[str, ...]:
        try:
            sweep = experiment.sweep()
        except ConfigError:  # which the proposal tells of
            return ()
        try:
            found = list(changes_since(Run(run), sweep, bench)) if run else []
            return tuple(found or (differences_from(load_scene(scene), sweep, bench) if scene else ()))
        except Exception as error:
            return (explain(error),)

    origin = file and (fitted if file == saved else file.parent if is_run(file.parent) else None)
    return Standing(file, faults(origin, file), faults(fitted, None))
