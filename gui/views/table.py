"""The views, in the order of their tabs. See docs/development/adding-a-pane.md."""

from collections.abc import Callable

from tanklab.gui.models.app_state import AppState
from tanklab.gui.views.base import View
from tanklab.gui.views.field import FieldView
from tanklab.gui.views.locate import LocateView
from tanklab.gui.views.review import ReviewView
from tanklab.gui.views.setup import SetupView
from tanklab.gui.views.sweep import SweepView

VIEWS: dict[str, Callable[[AppState], View]] = {
    "Set up": SetupView,
    "Sweep": SweepView,
    "Locate": LocateView,
    "Field": FieldView,
    "Review": ReviewView,
}
