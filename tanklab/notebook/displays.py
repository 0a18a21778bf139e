"""The methods that runs, plans and results inherit. pandas and matplotlib load only when one is used."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tanklab.formatting import duration_text, length_number, length_text, length_unit, size_text
from tanklab.notebook.html import summary_html

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

MAX_ROWS = 10


class RunDisplay:
    def plot(self: Any, shot: int | None = None) -> "Figure":
        """The records of a shot; by default, of the first that has any."""
        from tanklab.notebook.figures import records_figure

        if shot is None:
            shot = int(self.steps.shot[next(iter(self.stored()), 0)])
        return records_figure(self.load_shot(shot), _name(self), simulated=self.simulated)

    def to_dataframe(self: Any) -> "pandas.DataFrame":
        """A row for each planned capture, in SI units, with whether it is ``stored``. No capture is read."""
        from tanklab.notebook.tables import steps_frame

        stored = np.isin(np.arange(self.planned), self.stored())
        return steps_frame(self.steps, self.scene, stored=stored)

    def _repr_html_(self: Any) -> str:
        facts = {
            "Folder": str(self.path),
            "Status": f"{self.status}, {len(self.stored()):,} of {self.planned:,} captures",
            "Begun": f"{str(self.manifest.get('created', ''))[:16].replace('T', ' ')} UTC",
        }
        facts |= _sweep_facts(self.sweep, self.bench, self.steps, self.scene)
        if notes := self.manifest.get("notes"):
            facts["Notes"] = str(notes)
        return summary_html(f"Run {_name(self)}", facts)


class PlanDisplay:
    def plot(self: Any) -> "Figure":
        """The path in the tank, with the fixed transducers and the keep-outs, and the waveform."""
        from tanklab.notebook.figures import plan_figure

        return plan_figure(self)

    def to_dataframe(self: Any) -> "pandas.DataFrame":
        """A row for each capture, in the order of taking and in SI units, with the ``seconds`` it takes."""
        from tanklab.notebook.tables import steps_frame

        return steps_frame(self.steps, self.scene, seconds=self.seconds)

    def __repr__(self: Any) -> str:
        name = f" {self.sweep.name[:40]!r}" if self.sweep.name else ""
        captures = f"{len(self.steps):,} captures at {len(self.points):,} stops"
        if self.further_steps:
            captures += f" and about {self.further_steps:,} more"
        return f"<Plan{name}: {captures}, {duration_text(self.duration)}, {size_text(self.disk_bytes)}>"

    def _repr_html_(self: Any) -> str:
        facts = {
            "Captures": f"{len(self.steps):,}, at {len(self.points):,} stops",
            "Takes": f"{duration_text(self.duration)} on a real bench, and {size_text(self.disk_bytes)}",
        }
        if self.further_steps:
            facts["Captures"] += f", and about {self.further_steps:,} that the search will choose"
        facts |= _sweep_facts(self.sweep, self.bench, self.steps, self.scene)
        if self.sweep.notes:
            facts["Notes"] = self.sweep.notes
        return summary_html(f"Plan {self.sweep.name}", facts, warnings=list(map(str, self.warnings)))


class ResultsDisplay:
    def to_dataframe(self: Any) -> "pandas.DataFrame":
        """A row for each estimate, in SI units."""
        from tanklab.notebook.tables import estimates_frame

        return estimates_frame(self.estimates)

    def _repr_html_(self: Any) -> str:
        summary, (unit, scale) = self.summary, length_unit(self.scene)
        facts = {"Shots": f"{summary['shots']:,}, of which {summary['reliable']:,} are reliable"}
        if summary.get("median_error") is not None:
            median, worst = (length_text(summary[key], self.scene) for key in ("median_error", "max_error"))
            facts["Miss"] = f"median {median}, worst {worst}"
        if self.simulated:
            facts["Bench"] = "simulated"
        table = [
            ["Shot", "Condition", *(f"{name} ({unit})" for name in ("x", "y", "depth", "miss")), "Reliable"]
        ]
        for each in self.estimates[:MAX_ROWS]:
            lengths = ["" if v is None else length_number(v, scale) for v in (*each.position, each.error)]
            verdict = {True: "yes", False: f"no: {'; '.join(each.reasons)}", None: ""}[each.reliable]
            table.append([str(each.shot), each.condition or "", *lengths, verdict])
        if len(self.estimates) > MAX_ROWS:
            facts["Shown"] = f"the first {MAX_ROWS} of {len(self.estimates):,} estimates"
        return summary_html(f"Results {self.name}", facts, table=table, warnings=self.warnings)


def _name(run: Any) -> str:
    return str(run.manifest.get("name") or run.path.resolve().name)


def _sweep_facts(sweep: Any, bench: Any, steps: Any, scene: Any) -> dict[str, str]:
    facts = {"Shots": f"{steps.shot.max(initial=-1) + 1:,}", "Receivers": f"{len(scene.receivers):,}"}
    if len(steps.conditions) > 1:
        facts["Conditions"] = ", ".join(steps.conditions)
    if sweep is None:
        return facts | {"Origin": "imported from files"}
    facts["Bench"] = "simulated" if bench is not None and bench.simulated else "real"
    facts["Sweep"] = f"{sweep.mode} mode, {sweep.path.kind} path"
    from tanklab.config.vary import list_text

    facts |= {key: list_text(key, values) for key, values in sweep.vary.items()}
    if sweep.metadata:
        facts["Metadata"] = ", ".join(f"{key} = {value}" for key, value in sweep.metadata.items())
    return facts
