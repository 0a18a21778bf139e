import doctest
import re
import shlex
from pathlib import Path

import pytest

import tanklab

ROOT = Path(__file__).resolve().parents[2]
TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", TUTORIAL, re.DOTALL))


def wording(text):
    """Without what may differ between machines: numbers, hashes, spacing and the slashes of paths."""
    text = re.sub(r"-[0-9a-f]{10}\b|-?\d+(\.\d+)?", "#", text.replace("\\", "/"))
    return "".join(" ".join(line.split()) + "\n" for line in text.splitlines() if line.strip())


def agrees(shown, printed):
    pattern = "(.*\n)*".join(map(re.escape, wording(shown).split("...\n")))
    return re.fullmatch(pattern, wording(printed)) is not None


def test_the_tutorial_works_as_shown(cli, tmp_path, monkeypatch, fitted_once, undrawn):
    monkeypatch.chdir(tmp_path)
    steps = [step.split("\n", 1) for step in re.split(r"^\$ ", blocks("console"), flags=re.MULTILINE)[1:]]
    for command, shown in steps:
        program, *arguments = shlex.split(command)
        if program == "cd":
            monkeypatch.chdir(*arguments)
            continue
        result = cli(*arguments)
        assert result.exit_code == 0, f"$ {command}\n{result.output}"
        assert agrees(shown, result.stdout), f"$ {command}\n{result.stdout}"
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(blocks("pycon"), {}, "", "", 0))
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize(
    ("printed", "expected"),
    [("miss  -2.5 mm\nmore\nyes\n", True), ("miss 1 mm\nno\n", False), ("miss 1 mm\nyes\nmore\n", False)],
)
def test_shown_output_may_differ_in_numbers_but_not_in_words(printed, expected):
    assert agrees("miss 0.1 mm\n...\nyes\n", printed) == expected


def test_the_citation_gives_this_version():
    assert f"\nversion: {tanklab.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
