"""Field: maps of the direct pulse, which fill in as a sweep runs."""

from tanklab.gui.models.app_state import AppState
from tanklab.gui.models.field import FieldModel
from tanklab.gui.panes.field.controls import FieldControls
from tanklab.gui.panes.field.pane import FieldPane
from tanklab.gui.views.base import View, beside
from tanklab.gui.widgets.basic import column


class FieldView(View):
    def __init__(self, state: AppState) -> None:
        super().__init__()
        self.model = FieldModel(state)
        self.controls = FieldControls(self.model)
        self.panes["Field map"] = FieldPane(state, self.model, self.controls.colours)
        self.setLayout(column(beside(self.controls, self.panes["Field map"], 44)))
