"""MkDocs hooks: the navigation, the generated references, and pages for linked source files."""

import importlib
import inspect
import logging
import posixpath
import re
from pathlib import Path
from typing import Any

import typer
from mkdocs.structure.files import File, Files, InclusionLevel

from tanklab.cli.main import COMMANDS, build_app

logger = logging.getLogger("mkdocs.hooks.manual")

ROOT = Path(__file__).resolve().parents[1]
# Each folder's title and its first pages. The others follow by name.
SECTIONS = {
    "guide": (
        "Guides",
        "sweeps hardware gui gui-sweeps gui-signals gui-field gui-review calibration choosing-a-method "
        "reanalysis several-sources tracking files studies",
    ),
    "reference": ("Reference", "commands api glossary"),
    "theory": ("Theory", "method"),
    "validation": ("Validation", "accuracy"),
    "development": ("Development", "architecture"),
}
PACKAGES = ("tanklab", "tanklab.analysis", "tanklab.instruments", "tanklab.sim")
_LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]+")


def on_config(config: Any) -> None:
    config.nav = [{"Overview": "index.md"}, "tutorial.md"]
    for folder, (title, first) in SECTIONS.items():
        found = sorted(path.stem for path in (ROOT / "docs" / folder).glob("*.md"))
        names = dict.fromkeys([*(name for name in first.split() if name in found), *found])
        config.nav.append({title: [f"{folder}/{name}.md" for name in names]})


def on_files(files: Files, config: Any) -> None:
    """A link to a file of the checkout works in a clone. In the built manual it leads to a listing."""
    links = {
        _outside(link, file)
        for file in files.documentation_pages()
        for link in _LINK.findall(file.content_string)
    }
    for name in filter(None, links):
        text = (ROOT / name).read_text(encoding="utf-8")
        listing = f"# `{name}`\n\n`````{Path(name).suffix[1:]}\n{text}\n`````\n"
        unlisted = InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, f"source/{name}.md", content=listing, inclusion=unlisted))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def to_listing(link: re.Match[str]) -> str:
        name = _outside(link[0], page.file)
        return "../" * page.file.src_uri.count("/") + f"source/{name}.md" if name else link[0]

    if page.file.generated_by:
        return markdown
    for marker, write in {"<!-- commands -->": _commands, "<!-- api -->": _api}.items():
        if marker in markdown:
            markdown = markdown.replace(marker, write())
    return _LINK.sub(to_listing, markdown)


def _outside(link: str, page: File) -> str | None:
    """The path in the checkout, if ``link`` leads out of docs/ to a file. MkDocs reports a broken one."""
    name = posixpath.normpath(posixpath.join("docs", posixpath.dirname(page.src_uri), link))
    return name if not name.startswith(("docs/", "../")) and (ROOT / name).is_file() else None


def _api() -> str:
    lines = []
    for name in PACKAGES:
        package = importlib.import_module(name)
        lines += [f"## `{name}`", inspect.cleandoc(package.__doc__ or "").split("\n\n")[0]]
        for item in sorted(package.__all__, key=lambda item: (not item.islower(), item.lower())):
            lines.append(f"::: {name}.{item}")
    return "\n\n".join(lines)


def _commands() -> str:
    commands, lines = typer.main.get_command(build_app()).commands, []  # type: ignore[attr-defined]
    for group, names in COMMANDS.items():
        lines += [f"## {group}", ""]
        for name in names:
            shown = [item for item in commands[name].params if item.name not in ("as_json", "trace")]
            usage = [_usage(item) for item in shown if item.required or item.param_type_name == "argument"]
            lines += [f"### {name}", "", _text(commands[name].help), ""]
            lines += ["```text", " ".join(["tanklab", name, *usage, "[OPTIONS]"]), "```", ""]
            lines += ["| Argument or option | Meaning |", "|---|---|"]
            lines += [*(f"| `{_spelling(item)}` | {_meaning(item)} |" for item in shown), ""]
    return "\n".join(lines)


def _spelling(item: Any) -> str:
    value = item.metavar or item.name.upper()
    if item.param_type_name == "argument":
        return f"{value}..." if item.nargs < 0 else value
    return item.opts[0] if item.is_flag else f"{item.opts[0]} {value}"


def _usage(item: Any) -> str:
    return _spelling(item) if item.required else f"[{_spelling(item)}]"


def _meaning(item: Any) -> str:
    if not item.help:
        logger.warning("%s has no help text.", item.opts[0])
    default = item.show_default if isinstance(item.show_default, str) else item.default
    silent = default is None or default is False or default == ""
    return _text(item.help or "") + ("" if silent else f" Default: {_text(str(default))}.")


def _text(help_text: str) -> str:
    return " ".join(help_text.split()).replace("|", "\\|").replace("<", "&lt;")
