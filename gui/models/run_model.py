"""What the panes look at: a run or an unstored shot, the shot chosen, and its maps.

Reading and mapping each keep only the newest request, so whatever falls behind skips ahead.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from tanklab.analysis.scene import Scene
from tanklab.gui.errors import explain, is_expected
from tanklab.gui.models.frames import Frame, stored_frame
from tanklab.gui.models.shot_statistics import ShotStatistics
from tanklab.gui.models.trail import PingTracker, Trail
from tanklab.gui.qt import QtCore, Signal
from tanklab.gui.workers.process import AnalysisProcess, Cancelled
from tanklab.gui.workers.tasks import MapOptions, MapResult, map_shot, prepare
from tanklab.gui.workers.thread import Worker
from tanklab.store.follower import RunFollower, RunState

logger = logging.getLogger(__name__)

_POLL_MS = 500
_MAP_WAIT_MS = 400  # after which the records are shown without waiting for their map


@dataclass(frozen=True, eq=False)
class Shown:
    """A shot with its maps, one for each method. There are none until the present options have given them."""

    frame: Frame | None = None
    maps: tuple[MapResult, ...] = ()
    trail: Trail | None = None  # of pings


class RunModel(QtCore.QObject):
    opened = Signal()  # another run, or none
    changed = Signal()  # the run's state, or the shot chosen
    shown_changed = Signal()
    statistics_changed = Signal()
    options_changed = Signal()
    activity_changed = Signal()
    failed = Signal(object)

    def __init__(self, analysis: AnalysisProcess) -> None:
        super().__init__()
        self.analysis = analysis
        self.options = MapOptions()
        self.follower: RunFollower | None = None
        self.state: RunState | None = None
        self.statistics: ShotStatistics | None = None
        self.shot: int | None = None
        self.following = True
        self.frame: Frame | None = None  # the newest that was read
        self.shown = Shown()
        self.activity = ""  # what the analysis is doing; empty when it rests
        self.reader = Worker("reader", self.failed.emit)
        self._mapper = Worker("mapper", self.failed.emit)
        self._backfilling = self._warmed = self._paused = self._unread = False
        self._source = 0  # counts what is opened, so that a late answer about another source is dropped
        self._unmapped: Frame | None = None
        self._pings: PingTracker | None = None  # since the last other shot, or change of options
        self._stated_sources: int | str = 1  # by the sweep of the last run opened
        self._last_problem = ""
        self._poller = QtCore.QTimer(self, interval=_POLL_MS, timeout=self.refresh)
        self._map_wait = QtCore.QTimer(
            self, interval=_MAP_WAIT_MS, singleShot=True, timeout=self._show_unmapped
        )

    @property
    def busy(self) -> bool:
        return self.reader.busy or self._mapper.busy

    def warm_up(self, scene: Scene) -> None:
        """Use the time before anything is opened, once."""
        if self._source == 0 and self.frame is None and not self._warmed:
            self._warmed = True
            work = partial(self.analysis.call, prepare, scene, self.options)
            self._mapper.submit(work, lambda _: self._map_next(), self._not_mapped)

    def open_run(self, path: Path) -> None:
        def read() -> tuple[RunFollower, RunState]:
            follower = RunFollower(path)
            return follower, follower.poll()

        self.reader.submit(read, lambda found: self._adopt(*found), key="open")

    def show_files(self, make_frame: Callable[[], Frame]) -> None:
        """In place of any run."""
        self._adopt(None, None)
        self._read(make_frame)

    def show_ping(self, make_frame: Callable[[], Frame]) -> None:
        """An open run stays open, and ``select`` goes back to it."""
        if self.following and self.follower is not None:
            self.following = False
            self.changed.emit()
        self._pings, self._unread = self._pings or PingTracker(), False
        self._read(make_frame)

    def clear_trail(self) -> None:
        self._pings = self._pings and PingTracker()
        self._show(replace(self.shown, trail=None))

    def refresh(self) -> None:
        if follower := self.follower:
            self.reader.submit(follower.poll, partial(self._update, follower), self._log_problem, key="poll")

    def select(self, shot: int) -> None:
        self.following = False
        self._show_shot(shot)

    def follow(self, on: bool) -> None:
        self.following = on
        if on and self.state and self.state.newest is not None:
            self._show_shot(self.state.newest)
        self.changed.emit()

    def set_options(self, **changes: Any) -> None:
        before, self.options = self.options, replace(self.options, **changes)
        if self.options == before:
            return
        self._pings = self._pings and PingTracker()
        self.options_changed.emit()
        if self.statistics and replace(before, methods=before.methods[:1]) != self._backfill_options():
            self.statistics.forget_misses()
            self.statistics_changed.emit()
        if self.frame is not None:
            self._show(Shown(self.frame))  # the maps of other options would mislead
            self._take(self._source, self.frame)

    def set_backfilling(self, on: bool) -> None:
        """Whether spare time goes to locating the shots that were skipped."""
        self._backfilling = on
        self._map_next()

    def set_paused(self, on: bool) -> None:
        """While the processor is wanted for another view, shots are neither read nor mapped."""
        self._paused = on
        if not on and self._unread and self.shot is not None:
            self._show_shot(self.shot)
        self._map_next()
        if on:
            self._set_activity("")

    def close(self) -> None:
        self._source += 1
        self._poller.stop()
        self._map_wait.stop()
        self.reader.close()
        self._mapper.close()

    def _adopt(self, follower: RunFollower | None, state: RunState | None) -> None:
        self._source += 1
        self.follower, self.state, self.following = follower, None, True
        self.shot = self.frame = self._unmapped = self._pings = None
        self.statistics = ShotStatistics(len(follower.truths)) if follower else None
        scan = follower.sweep.analysis.replicas if follower and follower.sweep else None
        settings = self.options.settings
        stated = follower.sweep.analysis.sources if follower and follower.sweep else 1
        if stated != self._stated_sources:  # else the user's own choice stands
            self._stated_sources, settings = stated, replace(settings, sources=stated)
        self.set_options(scene=None, gains=None, replicas=scan and scan.absolute(), settings=settings)
        self._map_wait.stop()
        self._set_activity("")
        self._show(Shown())
        self.opened.emit()
        if follower and state:
            self._update(follower, state)
        else:
            self._poller.stop()
            self.changed.emit()

    def _update(self, follower: RunFollower, state: RunState) -> None:
        if follower is not self.follower:
            return
        if state.outgrown:
            self.open_run(follower.path)
        before, self.state = self.state, state
        # An unfinished run may be taken up again by another process.
        if state.status == "complete":
            self._poller.stop()
        else:
            self._poller.start(_POLL_MS if state.status == "running" else 4 * _POLL_MS)
        if before and (before.status, before.stored) == (state.status, state.stored):
            return
        shot = state.newest if self.following else self.shot
        if (
            shot is not None
            and (self.following or not self._pings)
            and (shot != self.shot or not before or before.captures[shot] != state.captures[shot])
        ):
            self._show_shot(shot)
        else:
            self.changed.emit()
            self._map_next()

    def _show_shot(self, shot: int) -> None:
        if self.follower is not None:
            self.shot, self._pings = shot, None
            self._unread = self._paused
            if self._paused:
                self.frame = self._unmapped = None
                self._show(Shown())
            else:
                self._read(partial(stored_frame, self.follower, shot))
            self.changed.emit()

    def _read(self, make_frame: Callable[[], Frame]) -> None:
        self.reader.submit(make_frame, partial(self._take, self._source), key="frame")

    def _take(self, source: int, frame: Frame) -> None:
        if source == self._source:
            self.frame = self._unmapped = frame
            if not self._map_wait.isActive():
                self._map_wait.start()
            self._map_next()

    def _show_unmapped(self) -> None:
        if self.frame is not None:
            self._set_activity("" if self._paused else "Locating…")
            self._show(Shown(self.frame, (), self.shown.trail if self._pings else None))

    def _show(self, shown: Shown) -> None:
        self.shown = shown
        self.shown_changed.emit()

    def _set_activity(self, activity: str) -> None:
        if activity != self.activity:
            self.activity = activity
            self.activity_changed.emit()

    def _map_next(self) -> None:
        if self._mapper.busy or self._paused:
            return
        source, options, follower = self._source, self.options, self.follower
        frame, self._unmapped = self._unmapped, None
        shot, captures = frame.shot if frame else None, 0
        if frame is None and self._backfilling and self.statistics and self.state:
            shot = self.statistics.next_shot(self.state.captures)
        if frame is None and shot is None:
            return
        if self.state and shot is not None:
            captures = int(self.state.captures[shot])
        pings = self._pings if frame and shot is None else None
        asked = options if frame else self._backfill_options()

        def wanted() -> bool:
            return source == self._source and options is self.options

        def progress(label: str, done: int, total: int) -> None:
            if frame is not None:
                text = f"{label}: {100 * done // max(total, 1)}%"
                self._mapper.post(lambda: wanted() and self._set_activity(text))  # type: ignore[func-returns-value]

        def work() -> tuple[list[MapResult], Trail | None]:
            viewed = frame.viewed if frame else follower.load(shot)  # type: ignore[union-attr, arg-type]
            try:
                maps = self.analysis.call(map_shot, viewed, asked, progress=progress, wanted=wanted)
            except Cancelled:
                raise
            except Exception as error:
                # Shown in the map's place: a dialog for each shot would bury the window.
                self._mapper.post(self._log_problem, error)
                maps = [
                    MapResult(method=m, scene=viewed.scene, problem=explain(error)) for m in asked.methods
                ]
            return maps, pings.add(maps[0]) if pings else None

        def done(outcome: tuple[list[MapResult], Trail | None]) -> None:
            maps, trail = outcome
            if wanted() and self.statistics and shot is not None:
                # The frame may have been read before the shot's last capture was stored.
                stale = frame is not None and self._unmapped is not None and self._unmapped.shot == shot
                self.statistics.record(shot, captures - stale, maps[0])
                self.statistics_changed.emit()
            if wanted() and frame is not None:
                self._map_wait.start() if self._unmapped else self._map_wait.stop()
                self._set_activity("")
                self._map_next()  # first, so that it overlaps the painting
                self._show(Shown(frame, tuple(maps), trail if pings is self._pings else None))
            self._map_next()

        def failed(error: Exception) -> None:
            if wanted() and self.statistics and shot is not None:
                self.statistics.record(shot, captures, None)
            self._not_mapped(error)

        self._mapper.submit(work, done, failed)

    def _backfill_options(self) -> MapOptions:
        return replace(self.options, methods=self.options.methods[:1])

    def _not_mapped(self, error: Exception) -> None:
        if not isinstance(error, Cancelled):
            self._log_problem(error)
        self._map_next()

    def _log_problem(self, error: Exception) -> None:
        if str(error) != self._last_problem:
            self._last_problem = str(error)
            details = "" if is_expected(error) else getattr(error, "remote_traceback", "")
            logger.warning("%s", details or explain(error))
