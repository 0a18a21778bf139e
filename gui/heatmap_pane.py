"""The Heatmap pane: one map or two, and the settings that they follow."""

from collections.abc import Callable
from typing import Any

from tanklab.acquisition.plan import Plan
from tanklab.analysis.scene import Scene
from tanklab.config.units import parse_quantity
from tanklab.errors import InputError
from tanklab.gui.frames import Frame
from tanklab.gui.map_tasks import Mapped
from tanklab.gui.map_view import MapView, method_label
from tanklab.gui.overlay import LEGEND
from tanklab.gui.qt import Qt, QtWidgets
from tanklab.gui.viewer import Viewer
from tanklab.gui.widgets import (
    Choice,
    Label,
    OneLine,
    column,
    debounce,
    holder,
    line_edit,
    row,
    set_role,
    set_tip,
)

# Listed here, since importing the estimators would load numba into the window's process.
METHODS = {
    "auto": "The best blind method that the scene allows.",
    "sbl": "Semi-blind localization from the direct, surface and bottom rays.",
    "tank": "Matched field with the walls' echoes. Needs a calibrated scene.",
    "ml": "The exact likelihood of the three rays.",
    "mfp3": "Matched field with three rays of physical gains.",
    "gcc-phat": "Differences in arrival time, from the direct ray alone.",
    "ranging": "Not blind: uses the waveform that was sent, and the trigger's time.",
}


def _positive(text: str, unit: str, bare: float = 1.0) -> float:
    """A number without a unit is multiplied by ``bare``."""
    value = parse_quantity(text, unit) * (bare if text[-1] in "0123456789." else 1.0)
    if value <= 0:
        raise InputError("must be above zero")
    return value


def _band(text: str) -> tuple[float, float]:
    ends = [part.strip() for part in text.replace("\N{EN DASH}", "-").replace(",", "-").split("-")]
    if len(ends) != 2 or not all(ends):
        raise InputError("give low and high in kHz, as in 200-400")
    low, high = (_kilo(end) for end in ends)
    if low >= high:
        raise InputError("low must be below high")
    return low, high


def _kilo(text: str) -> float:
    return 0.0 if text == "0" else _positive(text, "Hz", 1e3)


def _gate(text: str) -> float | str | None:
    return {"auto": "auto", "off": None}[text] if text in ("auto", "off") else _positive(text, "s", 1e-6)


# option -> caption, parser, value when empty, tooltip
_ENTRIES: dict[str, tuple[str, Callable[[str], Any], Any, str]] = {
    "band": ("Band kHz", _band, None, "Low and high in kHz, as in 200-400. Empty: the scene's."),
    "gate": ("Gate µs", _gate, "auto", "How much is kept after each onset, in µs; or auto, or off."),
    "sound_speed": (
        "c m/s",
        lambda t: _positive(t, "m/s"),
        None,
        "The sound speed in m/s. Empty: the scene's.",
    ),
    "step": (
        "Step mm",
        lambda t: _positive(t, "m", 1e-3),
        None,
        "Of the search grid, in mm. Empty: from the band.",
    ),
}


class HeatmapPane(QtWidgets.QWidget):
    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self._plan: Plan | None = None
        self.frame: Frame | None = None
        self.method, self.compared = Choice(tip="The estimator."), Choice(tip="A second one, side by side.")
        self.compared.addItem("none", None)
        for choice in (self.method, self.compared):
            for method, tip in METHODS.items():
                choice.addItem(method_label(method), method)
                choice.setItemData(choice.count() - 1, tip, Qt.ItemDataRole.ToolTipRole)
            choice.setSizeAdjustPolicy(choice.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            choice.setMinimumContentsLength(4)
            choice.currentIndexChanged.connect(self._apply)
        self.sources = Choice(map(str, range(1, 7)), "How many separate peaks to mark.")
        self.sources.currentIndexChanged.connect(self._apply)
        self.entries = {name: line_edit("auto", entry[3]) for name, entry in _ENTRIES.items()}
        settings: list[Any] = []
        for name, entry in self.entries.items():
            entry.setMinimumWidth(50 if name == "band" else 32)
            entry.textChanged.connect(debounce(self, 350, self._apply))
            settings += [_ENTRIES[name][0], (entry, 3 if name == "band" else 2)]
        self.mistake = Label("", "bad", wrap=True)
        self.mistake.hide()
        self.scene_note = Label("", "warning", wrap=True)
        self.views = [MapView(), MapView()]
        self.views[1].hide()
        self.maps = holder(row(*((view, 1) for view in self.views)))
        self.depth = QtWidgets.QSlider(Qt.Orientation.Horizontal)
        set_tip(self.depth, "The depth of the upper map. Each new shot starts at its estimate's.")
        self.depth.valueChanged.connect(self._slide)
        self.depth_text = Label()
        self._depth_row = holder(row("Depth", (self.depth, 1), self.depth_text))
        self._depth_row.hide()
        self.readout = OneLine("", "muted")
        self._legend = QtWidgets.QLabel(LEGEND)
        self._legend.setMinimumWidth(1)
        self.setLayout(
            column(
                row("Method", (self.method, 1), "Compare", (self.compared, 1), "Sources", self.sources),
                row(*settings),
                self.mistake,
                self.scene_note,
                (self.maps, 1),
                self._depth_row,
                row((self._legend, 1), (self.readout, 1)),
                margin=6,
            )
        )
        self.readout.hide()
        for view in self.views:
            view.pointed.connect(self._read_out)
        viewer.mapped.connect(self._show)
        viewer.opened.connect(self._clear)
        viewer.working.connect(self._wait)

    def show_plan(self, plan: Plan, hint: str) -> None:
        """Until there is a run or a shot to look at."""
        if self.frame is None:
            self.views[0].show_plan(plan)
            if self._viewer.follower is None:
                self.views[0].clear(plan.sweep.name or "The planned sweep", hint)

    def show_carriage(self, position: Any) -> None:
        for view in self.views:
            view.show_carriage(position)

    def use_scene(self, scene: Scene | None) -> None:
        """In place of the run's own."""
        self.scene_note.say("" if scene is None else "These maps use an applied scene, not the run's own.")
        self._viewer.set_options(scene=scene)

    def leaveEvent(self, event: Any) -> None:
        self._read_out("")

    def _read_out(self, text: str) -> None:
        self.readout.say(text)
        self.readout.setVisible(bool(text))
        self._legend.setVisible(not text)

    def _apply(self) -> None:
        methods = tuple(filter(None, (self.method.currentData(), self.compared.currentData())))
        changes: dict[str, Any] = {"methods": methods, "sources": self.sources.currentIndex() + 1}
        mistakes = []
        for name, (caption, parse, empty, _) in _ENTRIES.items():
            text = self.entries[name].text().strip()
            try:
                changes[name] = empty if text in ("", "auto") else parse(text)
            except InputError as error:
                mistakes.append(f"{caption.split()[0]}: {error}.")
            set_role(self.entries[name], "" if name in changes else "bad")
        self.mistake.say("\n".join(mistakes))
        self._viewer.set_options(**changes)

    def _clear(self) -> None:
        self.frame = None
        self._depth_row.hide()
        for view in self.views:
            view.clear("No shot yet", "The map appears with the first capture.")

    def _wait(self, doing: str) -> None:
        if doing and self.frame is None:
            self.views[0].clear(doing, "The first map compiles the estimator and prepares the scene.")

    def _show(self, frame: Frame, maps: list[Mapped]) -> None:
        self.frame = frame
        self.views[1].setVisible(len(maps) > 1)
        for view, mapped in zip(self.views, maps, strict=False):
            view.reserve_lines(*((2, 3) if len(maps) > 1 else (1, 2)))
            view.show_map(frame, mapped)
        scene = self._viewer.options.scene or frame.sounding.scene
        self.entries["sound_speed"].setPlaceholderText(f"{scene.sound_speed:.6g}")
        self.entries["band"].setPlaceholderText(
            "-".join(f"{end / 1e3:g}" for end in scene.band) if scene.band else "auto"
        )
        depths = self._depths()
        self._depth_row.setVisible(len(depths) > 1)
        if len(depths) > 1:
            self.depth.blockSignals(True)
            self.depth.setRange(0, len(depths) - 1)
            self.depth.setValue(int(abs(depths - maps[0].estimates[0].position[2]).argmin()))
            self.depth.blockSignals(False)
            self._slide(self.depth.value())

    def _depths(self) -> Any:
        mapped = self.views[0].mapped
        return mapped.heatmap.axes[2] if mapped and mapped.heatmap else ()

    def _slide(self, index: int) -> None:
        depth, first = float(self._depths()[index]), self.views[0]
        self.depth_text.setText(f"{depth * first.plan.overlay.scale:.1f} {first.unit}")
        for view in self.views:
            view.show_depth(depth)
