"""Measured replicas as a step: take or choose a scan, judge it, and locate with it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from tanklab.acquisition.planning.fitness import changes_since
from tanklab.acquisition.planning.plan import Plan
from tanklab.acquisition.planning.scans import ScanReview, review_scan
from tanklab.acquisition.planning.tank_sweeps import scan_plan, scan_region, scan_step
from tanklab.errors import InputError
from tanklab.gui.errors import explain
from tanklab.gui.models.app_state import AppState
from tanklab.gui.models.tank_step import Experiment, TankStep
from tanklab.quantities import parse_quantity
from tanklab.store import Run, is_run

AXES = ("x", "y", "Depth")
ENTRIES = (*(f"{axis} {end}" for axis in AXES for end in ("from", "to")), "Step")


@dataclass(frozen=True)
class Standing:
    """``named`` is the scan in the form. The rest are of ``path``: the one chosen, or else that one.

    defaults: metres, for the ENTRIES that are left empty; none while the form has a mistake.
    """

    named: Path | None
    named_fits: bool
    path: Path | None
    defaults: dict[str, float]
    review: ScanReview | None
    problem: str  # why it is no scan
    faults: tuple[str, ...]  # why it does not suit the form


class ScanModel(TankStep):
    def __init__(self, state: AppState) -> None:
        super().__init__(state)
        self.typed = dict.fromkeys(ENTRIES, "")
        self._task = ""
        state.control.changed.connect(self._lend_to_pings)
        state.model.options_changed.connect(self.outdate)

    def type(self, entry: str, text: str) -> None:
        self.typed[entry] = text.strip()
        self.outdate(standing=False)

    def planner(self, experiment: Experiment) -> Callable[[], Plan]:
        return partial(_plan, experiment, dict(self.typed))

    def judge(self, experiment: Experiment) -> Callable[[], Standing]:
        return partial(_standing, experiment, self.run or self.state.model.options.replicas)

    def choose(self, run: Path) -> None:
        self.run = run.absolute()
        self.outdate()

    def use(self) -> None:
        """For the open maps; and for pings and the sweep, if it suits the form."""
        standing = self.standing
        if standing is None or standing.review is None:
            return
        apply = partial(self.state.model.set_options, replicas=standing.path)
        if standing.faults:
            apply()
        else:
            self.state.sweep.set({"analysis.replicas": str(standing.path)})
            self.with_maps(apply)

    def stop_using(self) -> None:
        self.run = self.run or (self.standing and self.standing.path)  # it stays in hand
        self.state.sweep.set({"analysis.replicas": None})
        self.state.model.set_options(replicas=None)

    def _lend_to_pings(self) -> None:
        """A ping is the form's sweep, so it begins with the form's scan, whatever run is open."""
        state, before, self._task = self.state, self._task, self.state.control.task
        scan = state.sweep.plan.sweep.analysis.replicas if state.sweep.plan else None
        if scan and self._task != before and self._task in ("pinging", "firing"):
            state.model.set_options(replicas=scan.absolute())


def _defaults(experiment: Experiment) -> dict[str, float]:
    if experiment.plan is None:
        return {}
    step = scan_step(experiment.plan)
    return dict(zip(ENTRIES, [*scan_region(experiment.plan, step).ravel().tolist(), step], strict=True))


def _plan(experiment: Experiment, typed: dict[str, str]) -> Plan:
    sweep, lengths = experiment.sweep(), _defaults(experiment)
    for entry, text in typed.items():
        if text:
            try:
                lengths[entry] = parse_quantity(text, "m", bare="mm")
            except InputError as error:
                raise InputError(f"{entry}: {error}.") from None
        elif entry not in lengths:
            raise InputError(f"{entry} is empty. Fill it in, or mend the sweep in the Sweep view.")
    if lengths["Step"] <= 0:
        raise InputError("Step must be above 0 mm.")
    region = np.array([lengths[entry] for entry in ENTRIES[:-1]]).reshape(3, 2)
    for axis, (low, high) in zip(AXES, region, strict=True):
        if low > high:
            raise InputError(f"{axis} runs from {1e3 * low:g} to {1e3 * high:g} mm. Put the lower end first.")
    return scan_plan(sweep, experiment.bench, region, lengths["Step"])


def _standing(experiment: Experiment, chosen: Path | None) -> Standing:
    named = experiment.named("replicas")
    path = chosen or named
    found = {each: _judged(experiment, each) for each in {named, path}}
    fits = found[named][0] is not None and not found[named][2]
    return Standing(named, fits, path, _defaults(experiment), *found[path])


def _judged(experiment: Experiment, path: Path | None) -> tuple[ScanReview | None, str, tuple[str, ...]]:
    """The last three fields of a Standing."""
    if path is None or not is_run(path):
        return None, f"{path} is not a run. Choose the folder of a scan." if path else "", ()
    try:
        run, plan = Run(path), experiment.plan
        if plan is None:
            return review_scan(run, None), "", ("The sweep has a mistake. Mend it in the Sweep view.",)
        faults = tuple(changes_since(run, plan.sweep, plan.bench))
        return review_scan(run, plan.steps.source, plan.scene), "", faults
    except Exception as error:
        return None, explain(error), ()
