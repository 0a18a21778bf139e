"""The menu bar, and the recent files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from tanklab.config.starter import TEMPLATES
from tanklab.errors import InputError
from tanklab.gui.dialogs.files import FilesDialog
from tanklab.gui.dialogs.messages import Question, choose_path
from tanklab.gui.dialogs.pictures import PictureSaver
from tanklab.gui.dialogs.sweep_files import choose_and_open, save_file, save_file_as
from tanklab.gui.models.app_state import AppState
from tanklab.gui.qt import application
from tanklab.gui.widgets import theme
from tanklab.gui.workers.tasks import read_gains
from tanklab.version import __version__

_HELP = """\
F12: Stop. The carriage halts and the output goes off.
Esc: closes an open list, menu or dialog. Otherwise it stops, as F12 does.
Ctrl+1 to Ctrl+5: the views.
Page Up, Page Down: the shot before, the next shot.
In a plot: the wheel zooms, a drag pans, and a double click shows it all.
Rest the pointer on a field for its meaning and its units.

The tour is in docs/guide/gui.md."""


class Menus:
    """``actions`` are by caption, without its ampersand and ellipsis."""

    def __init__(self, window: Any) -> None:
        self._window = window
        self._state: AppState = window.state
        self.actions: dict[str, Any] = {}
        self._listed: list[list[str]] | None = None
        self.pictures = PictureSaver(window)
        self._file_menu(window.menuBar().addMenu("&File"))
        self._analysis_menu(window.menuBar().addMenu("&Analysis"))
        self._view_menu(window.menuBar().addMenu("&View"))
        self._add(window.menuBar().addMenu("&Help"), "&Keys and mouse", self._show_help, "F1")
        self._state.changed.connect(self._refresh)
        self._refresh()

    def choose(self, kind: str) -> None:
        choose_and_open(self._window, self._state, kind)

    def _file_menu(self, menu: Any) -> None:
        window, sweep = self._window, self._window.sweep
        self._add(menu, "Open &run…", lambda: self.choose("run"), "Ctrl+O")
        self._add(menu, "Open &waveform files…", self.open_files, "Ctrl+I")
        self.recent_menu = menu.addMenu("R&ecent")
        menu.addSeparator()
        self._add(menu, "Open &bench…", lambda: self.choose("bench"))
        self._add(menu, "Use the &demo bench", lambda: window.control.open_bench(None))
        menu.addSeparator()
        templates = menu.addMenu("&New sweep")
        for path in sorted(TEMPLATES.glob("*.toml"), reverse=True):
            if path.stem != "bench":
                caption = "First plane" if path.stem == "sweep" else f"{path.stem.capitalize()} sweep"
                self._add(templates, caption, partial(sweep.open_file, path))
        self._add(menu, "&Open sweep…", lambda: self.choose("sweep"))
        self._add(menu, "&Save", self._save, "Ctrl+S")
        self._add(menu, "Save sweep &as…", lambda: save_file_as(window, sweep), "Ctrl+Shift+S")
        menu.addSeparator()
        self._add(menu, "Save &picture…", self.pictures.offer, "Ctrl+P")
        menu.addSeparator()
        self._add(menu, "&Quit", window.close, "Ctrl+Q")

    def _save(self) -> None:
        """The bench's form if it is in sight, and else the sweep's."""
        if (bench := self._window.panes["Bench file"]).isVisible():
            bench.save.click()
        else:
            save_file(self._window, self._state.sweep)

    def _analysis_menu(self, menu: Any) -> None:
        self._add(menu, "&Calibrate from this run…", self._calibrate)
        self._add(menu, "Apply a &scene file…", lambda: self.choose("scene"))
        self._add(
            menu, "Apply the &last scene again", lambda: self._state.apply_scene(self._state.last_scene)
        )
        self._add(menu, "Use the run's &own scene", lambda: self._state.apply_scene(None))
        menu.addSeparator()
        self._add(menu, "Locate &with a scan…", self._choose_scan)
        self._add(menu, "Locate w&ithout a scan", lambda: self.use_scan(None))
        menu.addSeparator()
        self._add(menu, "Give mfp3 &gains from a file…", self._choose_gains)
        self._add(menu, "Use p&hysical gains", lambda: self._use_gains(None))
        menu.addSeparator()
        self._add(menu, "&Previous shot", lambda: self._window.views["Locate"].shots.step(-1), "PgUp")
        self._add(menu, "&Next shot", lambda: self._window.views["Locate"].shots.step(1), "PgDown")

    def _view_menu(self, menu: Any) -> None:
        for number, title in enumerate(self._window.views, 1):
            self._add(menu, title, partial(self._window.reveal, title), f"Ctrl+{number}")
        menu.addSeparator()
        self._add(menu, "&Log", self._window.log_button.toggle, "Ctrl+L")
        self._add(menu, "Light &theme", self._switch_theme)
        self.actions["Light theme"].setCheckable(True)
        self.actions["Light theme"].setChecked(theme.chosen() == "light")

    def _switch_theme(self) -> None:
        theme.apply_theme(application(), "light" if self.actions["Light theme"].isChecked() else "dark")
        self._state.remember("theme", theme.chosen())

    def _show_help(self) -> None:
        Question(self._window, f"tanklab {__version__}", _HELP, ["Close"])

    def _add(self, menu: Any, caption: str, action: Callable[[], object], keys: str = "") -> None:
        item = self.actions[caption.replace("&", "").rstrip("…")] = menu.addAction(caption)
        item.setShortcut(keys)
        item.triggered.connect(lambda: action())

    def _refresh(self) -> None:
        state, options = self._state, self._state.model.options
        for caption, possible in {
            "Calibrate from this run": state.model.follower is not None,
            "Apply the last scene again": options.scene is None and state.last_scene is not None,
            "Use the run's own scene": options.scene is not None,
            "Locate without a scan": options.replicas is not None,
            "Use physical gains": options.gains is not None,
        }.items():
            self.actions[caption].setEnabled(possible)
        if self._listed != state.recent:
            self._listed = state.recent
            self.recent_menu.clear()
            self.recent_menu.setEnabled(bool(state.recent))
            for kind, path in state.recent:
                item = self.recent_menu.addAction(f"{kind.capitalize()}: {path}".replace("&", "&&"))
                item.triggered.connect(lambda _=False, kind=kind, path=path: state.openers[kind](Path(path)))

    def open_files(self) -> FilesDialog:
        def show(frame: Any) -> None:
            self._state.model.show_files(lambda: frame)
            self._window.reveal("Locate")

        return FilesDialog(self._window, self._state.model, show)

    def _calibrate(self) -> None:
        if follower := self._window.model.follower:
            self._window.panes["Calibrate"].model.choose(follower.path)
            self._window.reveal("Calibrate")

    def _choose_scan(self) -> None:
        last = self._window.model.options.replicas
        choose_path(
            self._window, "Open a scan", last.parent if last else Path.cwd(), self.use_scan, kind="folder"
        )

    def use_scan(self, path: Path | None) -> None:
        """As the replicas of the methods auto and measured."""
        self._window.model.set_options(replicas=path and path.absolute())

    def _choose_gains(self) -> None:
        model = self._window.model

        def read(path: Path) -> None:
            if model.frame is None:
                self._window.fail(
                    InputError("Gains belong to a scene's receivers. Open a run or files first.")
                )
                return
            viewed = model.frame.viewed
            count = len(viewed.scene.receivers if viewed.scene else viewed.receivers)
            model.reader.submit(partial(model.analysis.call, read_gains, path, count), self._use_gains)

        names = "Tables of gains (*.csv *.txt)"
        choose_path(self._window, "Gains for mfp3", Path.cwd(), read, kind="file", names=names)

    def _use_gains(self, gains: Any) -> None:
        self._window.model.set_options(gains=gains)
