"""The table of a folder's runs, with its filter and its order."""

import time
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any

from tanklab.gui.dialogs.messages import choose_path
from tanklab.gui.models.review.browser import BrowserModel
from tanklab.gui.qt import Qt
from tanklab.gui.widgets.basic import Label, OneLine, button, column, line_edit, row
from tanklab.gui.widgets.pane import Pane
from tanklab.gui.widgets.table import Column, Table
from tanklab.store.listing import UNREADABLE, RunSummary

STATUS_COLOURS = {"running": "ACCENT", "interrupted": "WARNING", "failed": "BAD", UNREADABLE: "BAD"}


def date_text(run: RunSummary) -> str:
    try:
        return time.strftime("%Y-%m-%d %H:%M", time.localtime(run.created)) if run.created else ""
    except (OSError, OverflowError):  # Windows has no times before 1970
        return ""


def captures_text(stored: int, planned: int) -> str:
    return f"{stored} of {planned}" if stored < planned else str(stored or "")


def _mode(run: RunSummary) -> str:
    return run.mode or ("" if run.status == UNREADABLE else "imported")


def _bench(run: RunSummary) -> str:
    return ("simulated" if run.simulated else "real") if run.mode else ""


def _notes(run: RunSummary) -> str:
    return run.problem if run.status == UNREADABLE else run.notes


class RunTable(Pane):
    def __init__(self, browser: BrowserModel) -> None:
        super().__init__()
        self._browser = browser
        self._columns = [
            Column("Name", self._name),
            Column("Date", date_text, "2000-00-00 00:00"),
            Column(
                "Status", lambda r: r.status, "interrupted", colour=lambda r: STATUS_COLOURS.get(r.status, "")
            ),
            Column("Captures", lambda r: captures_text(r.stored, r.planned), "0000 of 0000", numeric=True),
            Column("Mode", _mode, "imported"),
            Column("Bench", _bench, "simulated"),
            Column("Results", lambda run: "stored" if run.analyses else "", "stored"),
            Column("Notes", _notes),
        ]
        self._drawn: tuple[Any, ...] = ({}, None)  # what the rows were made from
        # By each summary's id: the summary, its name to sort by, and what the filter searches.
        self._words: dict[int, tuple[RunSummary, str, str]] = {}
        self.table = Table(self._columns, key=lambda run: run.path)
        self.header = header = self.table.horizontalHeader()
        header.setSortIndicatorShown(True)
        header.setSortIndicator(1, Qt.SortOrder.DescendingOrder)
        self.folder, self.count = OneLine("", "strong"), Label("", "muted")
        self.filter = line_edit("Filter", "Shows the runs that have all these words in their row or folder.")
        self.filter.setClearButtonEnabled(True)
        self.other = button("Other folder…", self._choose_folder, "New runs still go to the runs folder.")
        self.back = button("Runs folder", lambda: browser.pick(None), "Back to where new runs go.")
        top = row((self.folder, 2), self.back, self.other, (self.filter, 1), self.count)
        self.setLayout(column(top, (self.table, 1)))
        self.table.picked.connect(browser.choose)
        self.watch(browser.changed, self.filter.textChanged, header.sortIndicatorChanged)

    def refresh(self) -> None:
        browser, rows = self._browser, self.table.rows
        asked = (self.filter.text(), self.header.sortIndicatorSection(), self.header.sortIndicatorOrder())
        if browser.runs is not self._drawn[0] or asked != self._drawn[1]:
            self._drawn = (browser.runs, asked)
            rows = sorted(self._filtered(), key=attrgetter("created"), reverse=True)
            rows.sort(key=self._sort_key(asked[1]), reverse=asked[2] == Qt.SortOrder.DescendingOrder)
        chosen = browser.chosen
        self.table.empty_text = self._why_empty()
        if not rows or rows is not self.table.rows or chosen is not self.table.chosen:
            self.table.fill(rows, chosen and chosen.path)
        self.folder.say(str(browser.folder))
        self.back.setVisible(browser.picked is not None)
        total = len(browser.runs)
        count = f"{len(rows):,} of {total:,}" if len(rows) < total else f"{total:,}"
        self.count.setText(f"{count} run{'' if total == 1 else 's'}{'' if browser.listed else ' so far'}")
        if chosen and self.table.chosen is None:  # the buttons must not act on a run that is filtered out
            browser.choose(None)

    def _name(self, run: RunSummary) -> str:
        """With its queue's folder, if it has one."""
        folder, within = run.path.parts, len(self._browser.folder.parts)
        return f"{folder[-1]} (in {folder[-2]})" if len(folder) > within + 1 else run.name or folder[-1]

    def _filtered(self) -> list[RunSummary]:
        """Each run's words are found as it arrives, so that the first key in the filter costs no more."""
        known, wanted = self._words, self.filter.text().casefold().split()
        runs = self._browser.runs.values()
        self._words = {id(run): known.get(id(run)) or self._texts(run) for run in runs}
        found = list(self._words.values())
        for word in wanted:
            found = [each for each in found if word in each[2]]
        return [each[0] for each in found]

    def _texts(self, run: RunSummary) -> tuple[RunSummary, str, str]:
        cells = [each.text(run) for each in self._columns]
        return run, cells[0].casefold(), " ".join([run.path.name, run.name, *cells]).casefold()

    def _sort_key(self, place: int) -> Callable[[RunSummary], Any]:
        sorted_by = self._columns[place]
        quick: dict[str, Callable[[RunSummary], Any]] = {
            "Name": lambda run: self._words[id(run)][1],
            "Date": attrgetter("created"),
            "Captures": attrgetter("stored"),
        }
        return quick.get(sorted_by.title, lambda run: sorted_by.text(run).casefold())

    def _why_empty(self) -> str:
        browser = self._browser
        if browser.runs:
            return "No run has all the filter's words."
        if not browser.listed:
            return "Reading the folder…"
        return (
            browser.problem or "There are no runs in this folder. Press Start to take one, or Other folder."
        )

    def _choose_folder(self) -> None:
        start: Path = self._browser.folder
        choose_path(self, "A folder of runs", start, self._browser.pick, kind="folder")
