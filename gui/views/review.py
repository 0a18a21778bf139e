"""Review: the runs that were taken, and the sweeps that wait their turn."""

from tanklab.gui.models.app_state import AppState
from tanklab.gui.panes.review.queue import QueuePane
from tanklab.gui.panes.review.runs import RunsPane
from tanklab.gui.views.base import View
from tanklab.gui.widgets.basic import column


class ReviewView(View):
    def __init__(self, state: AppState) -> None:
        super().__init__()
        self.setLayout(column(self.tabs({"Runs": RunsPane(state), "Queue": QueuePane(state)})))
