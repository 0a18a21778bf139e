"""The commented files that a new user starts from."""

from pathlib import Path

from tanklab.errors import InputError

TEMPLATES = Path(__file__).parent / "templates"


def write_starter_files(folder: Path) -> list[Path]:
    """Copy every template into ``folder``; if one is there already, copy none."""
    templates = sorted(TEMPLATES.glob("*.toml"))
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the new files.")
    for template in templates:
        if (folder / template.name).exists():
            raise InputError(f"{folder / template.name} exists and is left alone. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for template in templates:
        (folder / template.name).write_bytes(template.read_bytes())
    return [folder / template.name for template in templates]
