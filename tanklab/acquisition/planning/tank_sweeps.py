"""Sweeps that measure the tank for an experiment: a calibration and a scan.

Each takes its transducers and its waveform from the experiment's sweep.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tanklab.acquisition.planning.checks import fixed_transducers
from tanklab.acquisition.planning.plan import Plan, make_plan
from tanklab.acquisition.planning.workspace import Workspace
from tanklab.analysis.methods.measured.lattice import MIN_STOPS
from tanklab.analysis.quality.thresholds import MIN_CALIBRATION_STOPS
from tanklab.config.bench import Bench
from tanklab.config.paths import Plane, PointList, Volume
from tanklab.config.sweep import DEFAULT_CONDITION, AnalysisTable, Sweep
from tanklab.config.vary import combinations_of
from tanklab.errors import InputError

Points = NDArray[np.float64]

CALIBRATION_STOPS = 36  # as in the starter file, with which calibration was validated
STOPS_BY_HAND = 12  # without a stage, each stop is the operator's work
WALL_GAP = 0.15  # of the tank's side, as in the starter file: nearer, an echo merges with the direct pulse
DEPTHS = (0.25, 0.48, 0.7)  # of the water's, likewise
TRANSDUCER_GAP = 0.25  # of the tank's shorter side, kept where there is room: a ruler placed those rods
SCAN_MARGIN = 5e-3  # metres beyond the sources, so that none is "just outside" the scan
SCAN_STEP = 0.82  # of half the shortest wavelength, as in the starter file; leaves room for colder water
_GRIDS = (7, 15)  # places along x and y to choose from; the finer one is for a crowded tank


def calibration_plan(experiment: Sweep, bench: Bench) -> Plan:
    """Stops that lie far apart at three depths, with clear moves between them."""
    path = PointList(points=_calibration_path(experiment, bench).tolist())
    sweep, tank = _one_pass(experiment, "Calibration", path), bench.tank
    sides = np.array([np.ptp(tank.x), np.ptp(tank.y), tank.depth])
    longest_echo = math.sqrt(np.sum(sides**2) + 3 * sides.max() ** 2)  # off one boundary, corner to corner
    samples, rate = sweep.waveform.render()
    duration = float(f"{1.05 * (longest_echo / tank.speed + len(samples) / rate):.2g}")
    return make_plan(sweep.replace(capture=sweep.capture.replace(start=0.0, duration=duration)), bench)


def scan_plan(experiment: Sweep, bench: Bench, region: Points, step: float) -> Plan:
    """A grid that covers the (3, 2) ``region``, in metres. It reaches past a high end by under a step."""
    if experiment.mode == "aperture":
        raise InputError("A scan moves the source, and this sweep moves the receiver. Choose another mode.")
    counts = np.ceil(np.ptp(region, axis=1) / step - 1e-6)
    if np.count_nonzero(counts) < 2:
        raise InputError("A scan covers a plane or a volume. Give two different ends for two axes or three.")
    spans = np.column_stack([region[:, 0], region[:, 0] + counts * step]).round(9).tolist()
    path = (Volume if counts.all() else Plane)(**dict(zip("xyz", spans, strict=True)), step=step)
    sweep = _one_pass(experiment, "Scan", path)
    return make_plan(sweep.replace(analysis=sweep.analysis.replace(scan=True)), bench)


def scan_step(experiment: Plan) -> float:
    """Metres, to two figures: fine enough for the whole band."""
    assert experiment.scene.band is not None
    return float(f"{SCAN_STEP * experiment.scene.sound_speed / (2 * experiment.scene.band[1]):.2g}")


def scan_region(experiment: Plan, step: float) -> Points:
    """(3, 2) round the experiment's sources, and within the tank. Sources at one depth get a plane."""
    sources = experiment.steps.source
    low, high = sources.min(axis=0), sources.max(axis=0)
    scanned = np.array([True, True, high[2] > low[2]])
    reach = np.where(scanned, np.maximum(SCAN_MARGIN, (MIN_STOPS * step - (high - low)) / 2), 0)
    least, most = _reachable(experiment.bench).T
    ends = np.maximum(low - reach, least), np.minimum(high + reach, most - np.where(scanned, step, 0))
    return np.column_stack(ends).round(6)


def _one_pass(experiment: Sweep, name: str, path: Any) -> Sweep:
    first = experiment.with_values(combinations_of(experiment.vary)[0])
    return first.replace(
        name=name,
        notes="",
        path=path,
        conditions=(DEFAULT_CONDITION,),
        repeats=1,
        capture=first.capture.replace(range="auto", keep_raw=False),  # clipped records would be left out
        analysis=AnalysisTable(band=first.analysis.band),
    )


def _reachable(bench: Bench) -> Points:
    """(3, 2): under water, off the walls and within the carriage's travel."""
    box = Workspace(bench).limits()
    box[2, 0] = bench.tool.radius
    if bench.has_stage:
        stage = bench.stage
        travel = np.sort((np.transpose(stage.travel_mm) - stage.origin_mm) * stage.directions / 1e3, axis=0)
        box = np.column_stack([np.maximum(box[:, 0], travel[0]), np.minimum(box[:, 1], travel[1])])
    return box


def _calibration_path(experiment: Sweep, bench: Bench) -> Points:
    from scipy.sparse.csgraph import shortest_path

    from tanklab.analysis.methods.tank.sizing import spread_out

    fixed = fixed_transducers(experiment)
    workspace, count = Workspace(bench, fixed), CALIBRATION_STOPS if bench.has_stage else STOPS_BY_HAND
    for across in _GRIDS:
        places = _places(bench, across)
        places = np.vstack([bench.park, places[workspace.blocked_by(places, places) < 0]])
        lengths = np.linalg.norm(places[:, None] - places, axis=2)
        if bench.has_stage:
            first, second = np.triu_indices(len(places), 1)
            blocked = workspace.blocked_by(places[first], places[second]) >= 0
            lengths[first[blocked], second[blocked]] = lengths[second[blocked], first[blocked]] = np.inf
        # The square root makes one straight move cheaper than two along the same line.
        costs, previous = shortest_path(np.sqrt(lengths), return_predecessors=True)
        usable = 1 + np.flatnonzero(np.isfinite(costs[0, 1:]))
        rods = np.array([*fixed.values()])[:, :2]
        gaps = np.linalg.norm(places[usable, None, :2] - rods, axis=2).min(axis=1)
        wanted = TRANSDUCER_GAP * min(np.ptp(bench.tank.x), np.ptp(bench.tank.y))
        usable = usable[np.argsort(-gaps, kind="stable")[: max(count, np.count_nonzero(gaps >= wanted))]]
        if len(usable) >= count:
            break
    if len(usable) < MIN_CALIBRATION_STOPS:
        raise InputError(
            f"The tool can reach only {len(usable)} places in the water from its park position, and a "
            f"calibration needs {MIN_CALIBRATION_STOPS}. Check the keep-outs, the park position and origin."
        )
    return places[_tour(usable[spread_out(places[usable], count)].tolist(), costs, previous)]


def _places(bench: Bench, across: int) -> Points:
    tank, box = bench.tank, _reachable(bench)
    if np.any(box[:, 0] > box[:, 1]):
        return np.zeros((0, 3))
    sides = np.array([tank.x, tank.y])
    inner = (sides + WALL_GAP * np.diff(sides) * [1, -1]).clip(box[:2, :1], box[:2, 1:])
    axes = [np.linspace(low, high, across) for low, high in inner]
    axes.append((tank.depth * np.array(DEPTHS)).clip(*box[2]))
    # On whole millimetres, for a hand to find and a table to show.
    whole = [
        np.unique((1e3 * axis).round().clip(np.ceil(1e3 * low), np.floor(1e3 * high))) / 1e3
        for axis, (low, high) in zip(axes, box, strict=True)
    ]
    return np.stack(np.meshgrid(*whole, indexing="ij"), axis=-1).reshape(-1, 3)


def _tour(stops: list[int], costs: Points, previous: NDArray[np.int32]) -> list[int]:
    """From place 0, always to the nearest stop that is left. Places that lead round an obstacle join in."""
    tour, left = [0], set(stops)
    while left:
        goal = min(sorted(left), key=lambda stop: round(costs[tour[-1], stop], 9))
        while tour[-1] != goal:
            tour.append(int(previous[goal, tour[-1]]))
            left.discard(tour[-1])
    return tour[1:]
