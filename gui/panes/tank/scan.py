"""The Scan pane: take or choose a scan, see whether it serves, and locate with it."""

from functools import partial

from tanklab.acquisition.planning.scans import ScanReview
from tanklab.gui.models.app_state import AppState
from tanklab.gui.models.scan import AXES, ENTRIES, ScanModel, Standing
from tanklab.gui.panes.tank.step import StepPane
from tanklab.gui.qt import QtWidgets
from tanklab.gui.widgets.basic import Label, button, column, line_edit, row

_UNUSED = "No scan is in use. A scan suits a tank that no model fits. It takes hours: try Calibrate first."
_REGION = "In mm. Empty: 5 mm round the path in the Sweep view. The same number twice makes a plane."
_STEP = "In mm, under half the shortest wavelength. Empty: what suits the sweep's band."


class ScanPane(StepPane):
    def __init__(self, state: AppState) -> None:
        model = ScanModel(state)
        super().__init__(model, "scan")
        self.model = model
        self.standing = Label(wrap=True)
        self.stop_using = button("Stop using it", model.stop_using, "The scan stays where it is.")
        self.entries = {name: line_edit("", _STEP if name == "Step" else _REGION) for name in ENTRIES}
        grid = QtWidgets.QGridLayout()
        for number, (name, entry) in enumerate(self.entries.items()):
            entry.setAccessibleName(name)
            entry.textChanged.connect(partial(model.type, name))
            grid.addWidget(entry, number // 2, 1 + 2 * (number % 2))
        for line, name in enumerate((*AXES, "Step")):
            grid.addWidget(Label(f"{name} (mm)", "muted"), line, 0)
            if name in AXES:
                grid.addWidget(Label("to", "muted"), line, 2)
        self.findings = [Label(wrap=True) for _ in range(4)]
        self.use = button("", model.use, role="primary")
        self.see_maps = button("See the maps", lambda: state.wanted.emit("Locate"))
        page = self.beside_plan(
            Label("1  Scan where your sources will be", "heading"),
            Label(
                "Take everything but the transducers out of the water. Afterwards, move neither a receiver "
                "nor the tank.",
                "muted",
                wrap=True,
            ),
            grid,
            self.cost,
            self.take,
            row("Or check", (self.open_run, 1), (self.stored_run, 1)),
            Label("2  Check the scan, and use it", "heading"),
            *self.findings,
            self.use,
            self.see_maps,
        )
        self.setLayout(column(row((self.standing, 1), self.stop_using), (page, 1), margin=8))

    def refresh(self) -> None:
        super().refresh()
        standing: Standing | None = self.model.standing
        mapped = self.model.state.model.options.replicas
        self.stop_using.setVisible(bool(mapped or (standing and standing.named)))
        for name, entry in self.entries.items():
            default = standing.defaults.get(name) if standing else None
            entry.setPlaceholderText("" if default is None else f"{1e3 * default:g}")
        self._show_standing(standing)
        findings = self._findings(standing)
        for number, label in enumerate(self.findings):
            label.say(*(findings[number] if number < len(findings) else ("", "")))
        usable = bool(standing and standing.review and standing.review.stored and not self.model.taking)
        applied = usable and standing is not None and mapped == standing.path
        only_maps = standing is not None and bool(standing.faults or standing.named == standing.path)
        self.use.setVisible(usable and not (applied and only_maps))
        self.use.setText("Apply to the open maps" if only_maps else "Use this scan")
        self.see_maps.setVisible(applied)

    def _show_standing(self, standing: Standing | None) -> None:
        mapped = self.model.state.model.options.replicas
        if standing is None:
            self.standing.say("Checking the sweep…", "muted")
        elif standing.named is None:
            self.standing.say(f"Only the open maps use the scan {mapped.name}." if mapped else _UNUSED, "")
        elif standing.named_fits:
            self.standing.say(f"The sweep and pings use the scan {standing.named.name}.", "good")
        else:
            self.standing.say(
                f"The sweep names the scan {standing.named.name}, which does not suit it.", "bad"
            )

    def _findings(self, standing: Standing | None) -> list[tuple[str, str]]:
        """Texts, each with its role."""
        if self.model.taking:
            return [("The scan is being taken.", "")]
        if standing is None or standing.path is None:
            return [("Whether it is complete and fine enough appears here.", "muted")]
        if (review := standing.review) is None:
            return [(standing.path.name, "strong"), (standing.problem, "bad")]
        lacking = f"Only {review.stored:,} of its {review.planned:,} captures are stored. Open it, and press "
        whole = review.stored == review.planned
        misfits = [*standing.faults, *([f"Of the sweep's path, {review.outside}."] if review.outside else [])]
        return [
            (f"{standing.path.name}\n{_extent(review)}", ""),
            ("It is complete.", "good") if whole else (f"{lacking}Resume run.", "warning"),
            (review.coarse, "warning")
            if review.coarse
            else ("Its step is fine enough for the band.", "good"),
            (" ".join(misfits), "warning")
            if misfits
            else ("It suits the sweep, and covers its path.", "good"),
        ]


def _extent(review: ScanReview) -> str:
    parts = [
        f"{axis.lower()} {low:g} to {high:g}" if low < high else f"{axis.lower()} {low:g}"
        for axis, (low, high) in zip(AXES, (1e3 * review.lattice.extent).round(2), strict=True)
    ]
    return f"{', '.join(parts)} mm, every {1e3 * review.lattice.step.max():.3g} mm."
