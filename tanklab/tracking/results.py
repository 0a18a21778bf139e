"""What ``track`` returns."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tanklab.analysis.scene import Scene
from tanklab.atomic import save_output
from tanklab.config.scene import scene_to_dict
from tanklab.errors import TanklabError
from tanklab.notebook.displays import MAX_ROWS
from tanklab.notebook.html import summary_html
from tanklab.tracking import table
from tanklab.tracking.events import TrackEvent, summarise
from tanklab.tracking.storage import FORMAT, FORMAT_VERSION, OUT_CURE
from tanklab.version import __version__

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

FILES = {"table": "events.csv", "data": "tracks.json", "picture": "tracks.png", "animation": "tracks.gif"}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TrackResults:
    """The events of a recording or a run, in order, and their tracks. ``print`` shows them as a table.

    tracks: for each, its ``start``, ``end``, ``events``, ``bridged`` and ``process_noise``. title: what was
    read. files: those in ``folder``, by kind. reused: sounds found already located.
    """

    name: str
    title: str
    events: list[TrackEvent]
    tracks: list[dict[str, Any]]
    settings: dict[str, Any]
    scene: Scene
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False
    reused: int = 0
    folder: Path | None = None
    files: dict[str, Path] = field(default_factory=dict)

    @property
    def summary(self) -> dict[str, Any]:
        """Counts, and the misses in metres where true positions are known."""
        return summarise(self.events)

    def to_dict(self) -> dict[str, Any]:
        """What ``tanklab track --json`` prints."""
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "name": self.name,
            "events": [event.to_dict() for event in self.events],
            "tracks": self.tracks,
            "summary": self.summary,
            "warnings": self.warnings,
            "settings": self.settings,
            "scene": scene_to_dict(self.scene),
            "version": __version__,
            "simulated": self.simulated,
            "reused": self.reused,
            "folder": None if self.folder is None else str(self.folder),
            "files": {kind: str(path) for kind, path in self.files.items()},
        }

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each event, in SI units, as in events.csv."""
        import pandas

        rows = list(table.rows(self.events, simulated=self.simulated))
        frame = pandas.DataFrame(rows, columns=list(table.COLUMNS))
        empty = {name: float for name in frame if frame[name].isna().all()}
        return frame.astype(empty | {"shot": "Int64", "track": "Int64"})

    def plot(self) -> "Figure":
        """The events and tracks in the water, and each coordinate against time."""
        from tanklab.tracking.figures import track_figure

        return track_figure(self.events, self.scene, self.title, simulated=self.simulated)

    def __repr__(self) -> str:
        return f"<TrackResults {self.name}: {len(self.events)} events, {len(self.tracks)} tracks>"

    def __str__(self) -> str:
        return table.describe(self.events, self.scene, simulated=self.simulated)

    def _repr_html_(self) -> str:
        facts: dict[str, Any] = {"Found": table.summary_lines(self.summary, self.scene)}
        if self.simulated:
            facts["Bench"] = "simulated"
        if len(self.events) > MAX_ROWS:
            facts["Shown"] = f"the first {MAX_ROWS} of {len(self.events):,} events"
        rows = table.text_table(self.events[:MAX_ROWS], self.scene)
        return summary_html(f"Tracks of {self.title}", facts, table=rows, warnings=self.warnings)


def write_files(results: TrackResults) -> None:
    """Write the results' ``files``, and remove those of other kinds, which would show earlier results."""
    from tanklab.exchange.exporting.spreadsheet import replace_table

    folder, files, simulated = results.folder, results.files, results.simulated
    assert folder is not None
    save_output(files["data"], json.dumps(results.to_dict()).encode() + b"\n", OUT_CURE)
    try:
        replace_table(files["table"], table.COLUMNS, table.rows(results.events, simulated=simulated))
        for kind in FILES.keys() - files.keys():
            (folder / FILES[kind]).unlink(missing_ok=True)
    except OSError as error:
        raise TanklabError(
            f"Cannot write in {folder}: {error.strerror}. Close any program that uses its files. {OUT_CURE}"
        ) from error
    if "picture" in files:
        from tanklab.figures.canvas import png_bytes

        save_output(files["picture"], png_bytes(results.plot()), OUT_CURE)
    if "animation" in files:
        from tanklab.tracking.figures import track_gif

        gif = track_gif(results.events, results.scene, results.title, simulated=simulated)
        save_output(files["animation"], gif, OUT_CURE)
