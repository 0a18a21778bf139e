"""A shot made ready for the panes. Build these off the GUI thread."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from tanklab.acquisition.manual_control import Ping, Trace
from tanklab.analysis.progress import Progress
from tanklab.config.bench import Bench
from tanklab.config.scene import load_scene
from tanklab.errors import InputError
from tanklab.store.arrays import NO_UNIT
from tanklab.store.follower import RunFollower, ViewedShot

if TYPE_CHECKING:
    from tanklab.readers import ReadOptions


class Input(NamedTuple):
    """Where a record entered the scope, and the gain of the preamplifier before it."""

    channel: int
    gain: float


@dataclass(frozen=True, eq=False)
class Frame:
    """``raw`` reads the scope's own record of one of the scene's receivers, if there is one."""

    title: str
    viewed: ViewedShot
    bench: Bench | None = None  # that took it
    shot: int | None = None
    raw: Callable[[int], Trace | None] = lambda receiver: None
    simulated: bool = False
    inputs: tuple[Input, ...] = ()  # of each record, where there is a bench
    names: tuple[str, ...] = ()  # of each record, where files gave them


@dataclass(frozen=True, eq=False, kw_only=True)
class _FilesShot(ViewedShot):
    names: tuple[str, ...]
    simulated: bool


def stored_frame(follower: RunFollower, shot: int) -> Frame:
    conditions = follower.condition_names
    title = f"Shot {shot}, {conditions[follower.conditions[shot]]}" if len(conditions) > 1 else f"Shot {shot}"
    viewed, run = follower.load(shot), follower.run
    inputs: tuple[Input, ...] = ()
    if viewed.receivers:
        captures = [each for each in viewed.shot.captures if each not in viewed.damaged]
        channels, unit = _recorded(follower, min(set(captures) - set(viewed.missing)))
        viewed = replace(viewed, unit="" if unit == NO_UNIT else unit)
        by_row = {
            row: Input(channel, run.amplifier_gain(capture, channel))
            for capture, rows in zip(captures, follower.steps.receivers[captures].tolist(), strict=True)
            for row, channel in zip(rows, channels, strict=True)
        }
        inputs = tuple(by_row[row] for row in viewed.receivers)
    return Frame(title, viewed, follower.bench, shot, partial(follower.raw, shot), run.simulated, inputs)


def _recorded(follower: RunFollower, capture: int) -> tuple[tuple[int, ...], str]:
    """The scope's channels and the unit. A sweep names them; only an import must be asked."""
    if follower.sweep is not None:
        return follower.sweep.channels, "V"
    stored = follower.run.capture(capture)
    return stored.channels, stored.unit


def ping_frame(ping: Ping) -> Frame:
    raw, bench = dict(zip(ping.viewed.receivers, ping.raw, strict=True)), ping.bench
    amplifier = bench.amplifier
    gains = {amplifier.channel: amplifier.preamplifier.gain} if amplifier and amplifier.preamplifier else {}
    inputs = tuple(Input(trace.channel, float(gains.get(trace.channel, 1.0))) for trace in ping.raw)
    return Frame(
        "Ping, not stored", ping.viewed, bench, raw=raw.get, simulated=bench.simulated, inputs=inputs
    )


def files_frame(paths: Sequence[Path], viewed: ViewedShot) -> Frame:
    title = paths[0].name + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    if isinstance(viewed, _FilesShot):
        return Frame(title, viewed, simulated=viewed.simulated, names=viewed.names)
    return Frame(title, viewed)


def read_files(
    paths: Sequence[Path], scene_file: Path | None, options: "ReadOptions", progress: Progress
) -> ViewedShot:
    """One shot, whose files' channels are the scene's receivers, in order."""
    from tanklab.exchange.origin import is_simulated_export
    from tanklab.readers import read_records

    scene = load_scene(scene_file) if scene_file else None
    read = read_records(paths, options)
    count = len(read.records)
    if scene is not None and count != (wanted := len(scene.receivers)):
        cure = "Choose among them under Channels" if count > wanted else "Add files, or choose another scene"
        raise InputError(
            f"The scene has {wanted} receivers, but the files hold {count} "
            f"({', '.join(read.names[:8])}). {cure}."
        )
    mixed = len(set(read.units)) > 1
    return _FilesShot(
        records=read.records,
        sample_rate=read.sample_rate,
        t0=read.t0,
        scene=scene,
        receivers=tuple(range(count)),
        clipped=read.clipped,
        notes=(*read.notes, "The channels have different units, so none is shown.") if mixed else read.notes,
        unit="" if mixed else read.units[0] or "",
        names=read.names,
        simulated=any(map(is_simulated_export, paths)),
    )
