"""The chosen run's stored results."""

from tanklab.gui.models.review.browser import BrowserModel
from tanklab.gui.widgets.basic import Choice, OneLine, column, row
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.widgets.table import Column, Table

_SAMPLED_ROWS = 200  # for the columns' widths


class StoredResults(Pane):
    def __init__(self, browser: BrowserModel) -> None:
        super().__init__()
        self._browser = browser
        self.choice = Choice(tip="Each method and each set of settings has results of its own.")
        self.choice.setSizeAdjustPolicy(self.choice.SizeAdjustPolicy.AdjustToContents)
        self.summary, self.warnings = OneLine("", "strong"), OneLine("", "warning")
        self.table = Table()
        self.setLayout(column(row("Results", self.choice, (self.summary, 1)), self.warnings, (self.table, 1)))
        self.choice.activated.connect(lambda _: browser.choose_analysis(self.choice.currentText()))
        self.watch(browser.changed)

    def refresh(self) -> None:
        analyses, shown = self._browser.details.analyses, self._browser.analysis
        names = [each.name for each in analyses or ()]
        if names != [self.choice.itemText(place) for place in range(self.choice.count())]:
            self.choice.clear()
            self.choice.addItems(names)
        self.choice.setVisible(shown is not None)
        self.choice.setCurrentIndex(names.index(shown.name) if shown else -1)
        self.summary.say(shown.summary if shown else "")
        self.warnings.say("\n".join(shown.warnings) if shown else "")
        self.warnings.setVisible(bool(shown and shown.warnings))
        if shown is None:
            if self.table.rows or self.table.empty_text != self._why_empty():
                self.table.empty_text = self._why_empty()
                self.table.set_columns(())
                self.table.fill(())
        elif shown.rows is not self.table.rows:
            self.table.empty_text = "No shot has an estimate."
            samples = [each.split("\t") for each in shown.rows[:_SAMPLED_ROWS] + shown.rows[-1:]]
            self.table.set_columns(
                [
                    _column(title, place, max((cells[place] for cells in samples), key=len))
                    for place, title in enumerate(shown.columns)
                ]
            )
            self.table.fill(shown.rows)

    def _why_empty(self) -> str:
        run = self._browser.chosen
        if run is None or not run.stored:
            return "Click a run that has captures to see its results here."
        if not run.analyses:
            return "This run has no stored results. Press Store results to locate every shot."
        if self._browser.details.analyses is None:
            return "Reading the results…"
        return "The stored results cannot be read. Press Store results to make them again."


def _column(title: str, place: int, longest: str) -> Column:
    def text(line: str) -> str:
        return line.split("\t")[place]

    if title == "reliable":
        return Column(title, text, colour=lambda line: "BAD" if text(line).startswith("NO") else "")
    return Column(title, text, f"{longest}00", numeric=title not in ("condition", "method"))
