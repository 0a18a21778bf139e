"""The HTML report, and the examples."""

import base64
import json
import runpy
import sys
from html.parser import HTMLParser
from pathlib import Path

import pytest

from tanklab import InputError, load_results, write_report
from tanklab.locating import runs as reanalysis
from tanklab.report import page as report
from tests.locating.runs import contents, damage, empty_run, make_read_only, quickly, take

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.images, self.text = set(), [], {}, ""
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        values = dict(attributes)
        self.tags.add(tag)
        self.links += [values[key] for key in ("src", "href") if key in values]
        if tag == "img":
            self.images[values["alt"]] = base64.b64decode(values["src"].split(",")[1])

    def handle_data(self, data):
        self.text += f" {data}"


@pytest.fixture
def pictureless(monkeypatch):
    """For tests of the page's words: drawing is most of its cost."""
    for name in ("png_bytes", "heatmap_png"):
        monkeypatch.setattr(report, name, lambda *arguments, **options: b"")
    monkeypatch.setattr(reanalysis, "heatmap_png", report.heatmap_png)


@pytest.mark.slow
def test_the_page_compares_methods_and_conditions_and_keeps_names_as_text(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_MAX_HEATMAPS", 1)
    name, notes, condition = "<b>Night</b> & day", "<script>x()</script> {{ 7 * 7 }}", '"><i>$\\frac{$'
    run = empty_run(tmp_path / "run", 2, name=name, notes=notes, conditions=["open", condition])
    take(run, range(3))
    blind, ranging = quickly(run, gate="80 us"), quickly(run, method="ranging", condition="open")
    damage(run, 1)
    page = Page(json.loads(cli("report", run.path, "--json").stdout)["report"])
    for text in (name, notes, condition, "Simulated.", "1. sbl, gate 80 µs", "2. ranging (not blind)"):
        assert text in page.text
    assert not page.tags & {"b", "i", "script", "link"}
    assert all(link.startswith(("#", "data:image/png")) for link in page.links)
    assert all(image.startswith(b"\x89PNG") for image in page.images.values())
    assert {"Heatmap of shot 0", f"Estimates and misses under the condition {condition}"} <= set(page.images)
    assert f"{1e3 * ranging.summary['median_error']:.2f}" in page.text
    assert f"{1e3 * blind.estimates[2].position[0]:.2f}" in page.text
    assert "was interrupted: it has 3 of 4" in page.text
    assert "000001.h5 is damaged" in page.text


def test_a_read_only_run_is_analysed_for_the_page_alone(run, tmp_path, monkeypatch, pictureless):
    before = contents(run.path)
    make_read_only(monkeypatch, run.path)
    assert "1. auto (tank)" in Page(write_report(run, tmp_path / "page.html")).text
    assert contents(run.path) == before


def test_analyses_from_another_folder_stand_beside_the_run_s_own(run, tmp_path, pictureless):
    quickly(run, shots=[0])
    quickly(run, shots=[0], receivers=[1, 2, 4], out=tmp_path / "mine")
    assert "2. sbl, receivers 1 2 4" in Page(write_report(run, tmp_path, results=tmp_path / "mine")).text
    with pytest.raises(InputError, match="holds no analysis"):
        write_report(run, results=tmp_path / "mien")
    with pytest.raises(InputError, match=r"\.html"):
        write_report(run, run.path / "manifest.json")


def test_a_run_without_captures_still_gets_its_set_up(tmp_path, pictureless):
    text = Page(write_report(empty_run(tmp_path / "run"))).text
    assert "no captures yet" in text
    assert "sound at 1485.0 m/s" in text


def example(name, monkeypatch, folder):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "argv", [name])
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_the_example_reanalyses_a_run(monkeypatch, tmp_path, pictureless):
    example("reanalyse_run.py", monkeypatch, tmp_path)
    analyses = load_results("example-run")
    assert len(analyses) == 3
    assert analyses[0].summary["median_error"] < 0.002
    assert "3. sbl, gate off" in Page("example-run/report.html").text


def test_the_example_locates_from_scope_files(monkeypatch, tmp_path):
    found = example("locate_scope_files.py", monkeypatch, tmp_path)["found"]
    assert found.position == pytest.approx([0.083, 0.214, 0.06], abs=0.002)
    assert (tmp_path / "heatmap.png").exists()
