"""The strip under the heatmap: stepping through the open run's shots and conditions."""

import numpy as np
from numpy.typing import NDArray

from tanklab.gui.models.run_model import RunModel
from tanklab.gui.qt import Qt, QtWidgets
from tanklab.gui.widgets.basic import Choice, button, row, set_tip


class ShotBar(QtWidgets.QWidget):
    def __init__(self, model: RunModel) -> None:
        super().__init__()
        self._model = model
        self.back = button("◀", lambda: self.step(-1), "The shot before (Page Up).")
        self.forward = button("▶", lambda: self.step(1), "The next shot (Page Down).")
        self.slider = QtWidgets.QSlider(Qt.Orientation.Horizontal)
        set_tip(self.slider, "The stored shots of this condition, in the order of taking.")
        self.slider.valueChanged.connect(lambda place: model.select(int(self._shots()[place])))
        self.condition = Choice(tip="The same position under another condition, or with other values.")
        self.condition.setSizeAdjustPolicy(self.condition.SizeAdjustPolicy.AdjustToContents)
        self.condition.setMaximumWidth(360)
        self.condition.activated.connect(self._change_condition)
        self.follow = QtWidgets.QCheckBox("Follow")
        set_tip(self.follow, "Show the newest shot as captures arrive.")
        self.follow.clicked.connect(model.follow)
        self.back_to_run = button("Back to the run", lambda: model.select(model.shot or 0), "From the ping.")
        self.setLayout(
            row(self.back, (self.slider, 1), self.forward, self.condition, self.follow, self.back_to_run)
        )
        self.layout().setContentsMargins(6, 0, 6, 4)
        model.opened.connect(self._open)
        model.changed.connect(self._refresh)
        model.shown_changed.connect(self._refresh)
        self.hide()

    def step(self, by: int) -> None:
        self.slider.setValue(self.slider.value() + by)

    def _shots(self) -> NDArray[np.intp]:
        """Those of the present condition that have a capture."""
        follower, state = self._model.follower, self._model.state
        if follower is None or state is None or self._model.shot is None:
            return np.zeros(0, np.intp)
        return np.flatnonzero(
            (follower.conditions == follower.conditions[self._model.shot]) & (state.captures > 0)
        )

    def _open(self) -> None:
        follower = self._model.follower
        self.setVisible(follower is not None)
        self.condition.clear()
        self.condition.addItems(follower.condition_names if follower else [])
        self.condition.setVisible(self.condition.count() > 1)

    def _refresh(self) -> None:
        model, follower, state = self._model, self._model.follower, self._model.state
        if follower is None or state is None:
            return
        shots = self._shots()
        place = int(np.searchsorted(shots, model.shot or 0))
        self.slider.blockSignals(True)
        self.slider.setRange(0, max(len(shots) - 1, 0))
        self.slider.setValue(place)
        self.slider.blockSignals(False)
        self.back.setEnabled(place > 0)
        self.forward.setEnabled(place < len(shots) - 1)
        self.condition.setCurrentIndex(int(follower.conditions[model.shot or 0]))
        frame = model.shown.frame
        self.back_to_run.setVisible(bool(state.stored and frame and frame.shot is None))
        self.follow.setChecked(model.following)
        self.follow.setVisible(state.status != "complete")

    def _change_condition(self, condition: int) -> None:
        follower, shot = self._model.follower, self._model.shot or 0
        assert follower is not None
        shots = np.flatnonzero(follower.conditions == condition)
        if len(shots):
            distances = np.nan_to_num(np.linalg.norm(follower.truths[shots] - follower.truths[shot], axis=1))
            self._model.select(int(shots[distances.argmin()]))
