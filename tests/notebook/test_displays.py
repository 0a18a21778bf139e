from html.parser import HTMLParser

import numpy as np
import pytest

from tanklab import InputError, load_results, locate, measure_field, plan_sweep, run_sweep, write_report
from tests import benches

TEXT = '<img src=x onerror="alert(1)"> $\\bad$ & more'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    sweep = benches.sweep(
        name=TEXT,
        notes=TEXT,
        metadata={"who": TEXT},
        conditions=[TEXT, "open"],
        receivers=benches.RECEIVERS,
        path=benches.line(2),
        capture={"keep_raw": False},
    )
    return run_sweep(sweep, benches.bench(), tmp_path_factory.mktemp("notebook") / "run")


@pytest.fixture(scope="module")
def shown(run):
    results = locate(run, method="gcc-phat", heatmaps=0)
    return {
        "plan": plan_sweep(run.sweep, run.bench),
        "run": run,
        "results": results,
        "field": measure_field(run),
    }


@pytest.mark.parametrize(("name", "rows"), [("plan", 4), ("run", 4), ("results", 4), ("field", 16)])
def test_each_is_short_and_keeps_the_users_text_as_text(shown, name, rows):
    thing = shown[name]
    page = Page(thing._repr_html_())
    assert TEXT in page.text and "img" not in dict(page.tags)
    assert len(repr(thing)) < 200
    table = thing.to_dataframe()
    assert len(table) == rows and set(table.condition) == {TEXT, "open"}
    assert thing.plot()._repr_png_().startswith(b"\x89PNG")


def test_tables_hold_the_positions(shown):
    table, steps = shown["results"].to_dataframe(), shown["run"].to_dataframe()
    truths = table[["truth_x", "truth_y", "truth_z"]].values
    assert truths == pytest.approx(steps[["x", "y", "z"]].values) and steps.stored.all()
    assert np.linalg.norm(table[["x", "y", "z"]].values - truths, axis=1) == pytest.approx(table.error)


def test_a_stored_heatmap_is_a_labelled_array_that_peaks_at_the_estimate(shown):
    [results] = load_results(shown["run"])
    heatmap = results.heatmap(1)
    peak = heatmap.isel(heatmap.argmax(...))
    assert heatmap.dims == ("x", "y") and heatmap.x.units == "m"
    assert [peak.x, peak.y, peak.z] == pytest.approx(results.estimates[1].position, abs=0.003)
    with pytest.raises(InputError, match="shot 9"):
        results.heatmap(9)


@pytest.mark.slow
def test_the_report_shows_a_stored_field(shown):
    shown["field"].save(maps=[0])
    page = Page(write_report(shown["run"]).read_text(encoding="utf-8"))
    assert f"Map 0, {TEXT}, receiver 1, line of 2 stops" in page.text
    assert "The field: line.png" in [attributes.get("alt") for _, attributes in page.tags]
    assert not any("onerror" in attributes for _, attributes in page.tags)
