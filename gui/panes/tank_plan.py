"""The tank's plan with its tools, for a sweep or for a bench."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from tanklab.gui.drawing.canvas import PlanCanvas
from tanklab.gui.drawing.shapes import Axes, Drawing
from tanklab.gui.models.document_model import DocumentModel
from tanklab.gui.widgets import theme
from tanklab.gui.widgets.basic import Choice, Legend, OneLine, button, column, row
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.widgets.plots import AXIS_NAMES

_SIDES = {"From above": (0, 1), "x and depth": (0, 2), "y and depth": (1, 2)}
_SNAPS = (0.1, 0.5, 1, 2, 5, 10)  # mm
_MOVE = "Drag things or their handles. A right click removes. The wheel zooms."


class TankPlanPane(Pane):
    """``draw`` gives the model's document as a drawing, which has some of ``tools``."""

    def __init__(self, model: DocumentModel, draw: Callable[[Axes], Drawing], tools: Sequence[str]) -> None:
        super().__init__()
        self._model, self._draw = model, draw
        self.canvas = canvas = PlanCanvas()
        self.tools = {name: button(name or "Move", partial(self._choose, name)) for name in ("", *tools)}
        for each in self.tools.values():
            each.setCheckable(True)
        self.side = Choice(_SIDES, "Depths are dragged in a view from the side.")
        self.snap = Choice(
            (f"Snap {size:g} mm" for size in _SNAPS), "What is dragged lands on a multiple of this."
        )
        self.hint, self.readout = OneLine("", "muted"), OneLine()
        self.legend = Legend(self._entries)
        self.legend.setWordWrap(False)
        self.setLayout(
            column(
                row(*self.tools.values(), None),
                self.hint,
                (canvas, 1),
                row(self.side, self.snap, (self.readout, 1), self.legend),
                margin=8,
            )
        )
        self.snap.currentIndexChanged.connect(lambda index: setattr(canvas, "snap", _SNAPS[index]))
        self.snap.setCurrentIndex(_SNAPS.index(5))
        canvas.edited.connect(model.set)
        canvas.pointed.connect(self._show_place)
        canvas.drawn.connect(self._put_tool_down)
        self.watch(model.changed, self.side.currentIndexChanged)

    def refresh(self) -> None:
        canvas, axes = self.canvas, _SIDES[self.side.currentText()]
        drawing = self._draw(axes)
        canvas.show_drawing(drawing, axes)
        self.legend.restyle()
        if canvas.tool not in drawing.tools:
            canvas.tool = ""
        for name, each in self.tools.items():
            each.setVisible(not name or name in drawing.tools)
            each.setChecked(name == canvas.tool)
        hint = drawing.tools[canvas.tool].hint if canvas.tool else _MOVE
        self.hint.say(hint if drawing.shapes else "The plan appears once the bench has its tank's x and y.")

    def _entries(self) -> list[tuple[str, str, str]]:
        drawing, entries = self.canvas.item.drawing, [("╌", theme.MUTED, "tool's limit")]
        if drawing.refused.any():
            entries.append(("●", theme.BAD, "too near"))
        elif len(drawing.stops):
            entries.append(("○", theme.TEXT, "first stop"))
        return entries

    def _choose(self, name: str) -> None:
        self.canvas.tool = "" if name == self.canvas.tool else name
        self.refresh()

    def _put_tool_down(self) -> None:
        tool = self.canvas.item.drawing.tools.get(self.canvas.tool)
        if tool and not tool.repeated:
            self._choose("")

    def _show_place(self, place: Any) -> None:
        axes = _SIDES[self.side.currentText()]
        texts = (
            () if place is None else (f"{AXIS_NAMES[a]} {p:g} mm" for a, p in zip(axes, place, strict=True))
        )
        self.readout.say("   ".join(texts))
