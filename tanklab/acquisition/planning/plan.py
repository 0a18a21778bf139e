"""A sweep on a bench, as plain data that is checked before anything moves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tanklab.acquisition.planning import checks as plan_checks
from tanklab.acquisition.planning import costs
from tanklab.acquisition.planning.combinations import (
    Combination,
    checking,
    first_of_each_key,
    in_terms_of_vary,
    rendered,
    settings_of,
    signal_warnings,
    stored_combinations,
    upload_warnings,
)
from tanklab.acquisition.planning.drivers import bench_limits, check_drivers
from tanklab.acquisition.planning.fitness import scene_warnings
from tanklab.acquisition.planning.order import ordered_steps
from tanklab.acquisition.planning.peak_search import further_stops
from tanklab.acquisition.planning.scans import scan_warnings
from tanklab.acquisition.planning.workspace import Workspace
from tanklab.analysis.scene import Scene
from tanklab.config.bench import Bench
from tanklab.config.limits import SWEEP_LIMITS, bench_problems, limit_problems, within_limits
from tanklab.config.model import ConfigError, Problem, config_error
from tanklab.config.paths import Peak
from tanklab.config.scene import load_scene
from tanklab.config.sweep import Sweep
from tanklab.config.vary import Values, combinations_of
from tanklab.notebook.displays import PlanDisplay
from tanklab.store import Run, Steps, Transmitted
from tanklab.store.steps import Position


@dataclass(frozen=True)
class Arrangement:
    """What the operator puts in the tank. A transducer at None is the one that moves."""

    source: Position | None
    receivers: dict[int, Position | None]  # by scope channel
    condition: str


@dataclass(frozen=True, eq=False, repr=False)
class Plan(PlanDisplay):
    """Steps come in passes of equal length. A pass goes from the park position along the path and back."""

    sweep: Sweep
    bench: Bench
    points: NDArray[np.float64]  # (P, 3): the path
    steps: Steps
    scene: Scene
    stops: NDArray[np.int64]  # (n,) the row of ``points`` that each step is taken at
    combinations: Sequence[Combination]  # of the varied settings; one if nothing varies
    warnings: tuple[Problem, ...] = ()  # about settings that are allowed, but probably not meant

    @property
    def waveform(self) -> Transmitted:
        """That of the first combination."""
        return self.combinations[0].waveform

    def combination(self, index: int) -> Combination:
        """The settings of step ``index``."""
        return self.combinations[int(self.steps.combination[index])]

    @property
    def pass_length(self) -> int:
        return len(self.points) * len(self.combinations) * self.sweep.repeats

    @property
    def passes(self) -> int:
        return len(self.steps) // self.pass_length

    @cached_property
    def seconds(self) -> NDArray[np.float64]:
        """(n,) the time that each step should take on a real bench, without the operator's."""
        sweeps = [each.sweep for each in self.combinations]
        one_pass = costs.pass_seconds(sweeps, self.bench, self.steps, slice(self.pass_length))
        return np.tile(one_pass, self.passes)

    @property
    def duration(self) -> float:
        return float(self.seconds.sum()) * (1 + self.further_steps / len(self.steps))

    @property
    def further_steps(self) -> int:
        """About how many a peak search has yet to choose; 0 for any other path."""
        path = self.sweep.path
        if not isinstance(path, Peak):
            return 0
        stops = max(path.size() + further_stops(path) - len(self.points), 0)
        return stops * len(self.steps) // len(self.points)

    @cached_property
    def capture_bytes(self) -> int:
        """The mean over the combinations."""
        return round(np.mean([costs.capture_bytes(each.sweep, self.bench) for each in self.combinations]))

    @property
    def disk_bytes(self) -> int:
        return (len(self.steps) + self.further_steps) * self.capture_bytes

    def arrangement(self, index: int) -> Arrangement:
        """During step ``index``."""
        step, sweep = self.steps[index], self.sweep
        places = [None] if sweep.source else [sweep.receivers[row] for row in step.receivers]
        return Arrangement(sweep.source, dict(zip(sweep.channels, places, strict=True)), step.condition)

    def workspace(self, index: int | None = None) -> Workspace:
        """The limits during step ``index``; by default, with every fixed transducer of the sweep."""
        rows = None if index is None else self.steps[index].receivers
        return Workspace(self.bench, plan_checks.fixed_transducers(self.sweep, rows))

    def extended(self, more: NDArray[np.float64]) -> "Plan":
        """With the stops (P, 3) that a search has chosen. Raises ConfigError unless all is still safe."""
        points = np.vstack([self.points, more])
        plan_checks.check_size(self.sweep, len(points))
        plan_checks.check_safety(self.sweep, self.bench, points, self.combinations)
        steps, stops = ordered_steps(self.sweep, self.bench, more, first=len(self.points))
        return replace(
            self,
            points=points,
            steps=self.steps.followed_by(steps.columns()),
            stops=np.concatenate([self.stops, stops]),
            scene=self.scene.replace(receivers=points) if self.sweep.source else self.scene,
        )

    def route(self, start: int | None, end: int | None) -> list[Position]:
        """Clear waypoints from one step to another of the same pass, where None is the park position.

        Going straight is not always clear, as when a resumed run starts mid-path. The path itself has
        been checked, so follow it, and cut each corner that can be cut.
        """
        stops = np.vstack([self.bench.park, self.points])
        here, goal = (0 if i is None else 1 + int(self.stops[i]) for i in (start, end))
        waypoints = []
        while abs(goal - here) > 1:
            direction = 1 if goal > here else -1
            ahead = np.arange(here + direction, goal + direction, direction)
            clear = self.workspace(end if start is None else start).blocked_by(stops[here], stops[ahead]) < 0
            clear[0] = True
            here = int(ahead[clear][-1])
            waypoints.append(here)
        if here != goal:
            waypoints.append(goal)
        return [(x, y, z) for x, y, z in stops[waypoints].tolist()]


def make_plan(sweep: Sweep, bench: Bench) -> Plan:
    """Raises ConfigError, with the sweep's keys, unless the whole sweep is safe on this bench."""
    if problems := bench_problems(bench):
        raise ConfigError(problems, "The bench")
    if problems := list(limit_problems(sweep, SWEEP_LIMITS)):
        raise ConfigError(problems)
    ignored_keys = check_drivers(bench)
    settings, slips = settings_of(sweep, bench)
    slips += ignored_keys
    try:
        return _checked_plan(sweep, bench, settings, slips)
    except ConfigError as error:
        if error.source is None:  # a slip of the unit is often the cause, so it comes first
            raise ConfigError([*slips, *error.problems]) from None
        raise


def _checked_plan(
    sweep: Sweep, bench: Bench, settings: Sequence[tuple[Values, Sweep, Bench]], slips: list[Problem]
) -> Plan:
    combinations = rendered(settings)
    if not sweep.capture.rate_is_stated:
        rate = combinations[0].sweep.capture.analysis_rate
        sweep = sweep.replace(capture=sweep.capture.replace(analysis_rate=rate))
    if isinstance(sweep.path, Peak) and sweep.path.resolution is None:
        sweep = sweep.replace(path=sweep.path.replace(resolution=_resolution(bench, combinations[0])))
    points = _checked_points(sweep, bench, combinations)
    steps, stops = ordered_steps(sweep, bench, points)
    scene = _scene(sweep, bench, points, steps)
    combinations = [replace(each, band=scene.band or each.band) for each in combinations]
    losses: list[Problem] = []
    for each in combinations:
        with checking(each.values):
            plan_checks.check_timing(each.sweep, scene, each.waveform)
            losses += in_terms_of_vary(signal_warnings(each), each.values)
    warnings = (*slips, *first_of_each_key(losses), *upload_warnings(combinations, bench))
    edges = [edge for each in combinations for edge in each.band or ()]
    scene = scene.replace(band=(min(edges), max(edges)))
    warnings += (*scan_warnings(sweep, bench, scene, steps), *scene_warnings(sweep, scene))
    return Plan(sweep, bench, points, steps, scene, stops, combinations, warnings)


def stored_plan(run: Run, sweep: Sweep, bench: Bench) -> Plan:
    """The plan of a run that is to be continued, checked again."""
    changed = "its sweep has changed and no longer gives its steps. Restore the manifest, or start a new run."
    lacks_waveform = bench.has_generator and not run.waveforms
    if lacks_waveform or list(run.steps.combinations) != combinations_of(sweep.vary):
        raise config_error("", changed, run.path)
    combinations = stored_combinations(run, sweep, bench)
    points = _checked_points(sweep, bench, combinations)
    expected, stops = ordered_steps(sweep, bench, points)
    plan = Plan(sweep, bench, points, expected, run.scene, stops, combinations)
    for batch in run.batches:
        plan = plan.extended(batch.points)
    expected, stops = plan.steps, plan.stops
    # The stored order stands, though a bench of another speed might choose another.
    theirs, ours = (np.lexsort((steps.receivers[:, 0], steps.shot)) for steps in (expected, run.steps))
    for column in ("position", "source", "receivers", "condition", "combination"):
        wanted, found = getattr(expected, column)[theirs], getattr(run.steps, column)[ours]
        if wanted.shape != found.shape or not np.allclose(wanted, found, rtol=0, atol=1e-9):
            raise config_error("", changed, run.path)
    return replace(plan, steps=run.steps, scene=run.scene, stops=stops[theirs][np.argsort(ours)])


def _resolution(bench: Bench, combination: Combination) -> float:
    """Of a search that states none, to two figures: an eighth of a wavelength, if the stage can do that."""
    frequency = getattr(combination.sweep.waveform, "frequency", None) or np.mean(combination.band or ())
    least = 2 * max(bench_limits(bench).stage.min_move)
    return max(float(f"{bench.tank.speed / frequency / 8:.2g}"), least, 1e-6)


def _checked_points(sweep: Sweep, bench: Bench, combinations: Sequence[Combination]) -> NDArray[np.float64]:
    plan_checks.check_size(sweep, sweep.path.size())
    points = sweep.path.positions()
    plan_checks.check_safety(sweep, bench, points, combinations)
    if isinstance(sweep.path, Peak):
        plan_checks.check_region(sweep, bench, sweep.path)
    return points


def _scene(sweep: Sweep, bench: Bench, points: NDArray[np.float64], steps: Steps) -> Scene:
    receivers = points if sweep.mode == "aperture" else np.array(sweep.receivers)
    tank, analysis = bench.tank, sweep.analysis
    if analysis.scene is None:
        scene = Scene(
            receivers,
            tank.speed,
            tank.depth,
            walls=[tank.x, tank.y],
            reflection=tank.reflection.build(tank.speed),
        )
    else:
        scene = load_scene(analysis.scene)
        if sweep.mode == "aperture":
            scene = scene.replace(receivers=receivers)
        elif len(scene.receivers) != len(receivers):
            message = (
                f"it has {len(scene.receivers)} receivers and the sweep has {len(receivers)}; make them match"
            )
            raise config_error("analysis.scene", message)
    search = analysis.search.bounds() if analysis.search else scene.search
    scene = scene.replace(
        band=analysis.band or scene.band,
        search=_default_search(bench, steps) if search is None else search,
    )
    return within_limits(scene, table="analysis.")


def _default_search(bench: Bench, steps: Steps) -> NDArray[np.float64]:
    """The whole tank; its plane if the source stays at one depth, as in the paper."""
    search = Workspace(bench).limits()
    depths = np.unique(steps.source[:, 2])
    search[2] = depths[0] if len(depths) == 1 else (bench.tool.radius, search[2, 1])
    return search.round(12)
