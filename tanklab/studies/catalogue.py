"""The built-in studies, which are ordinary study files."""

from pathlib import Path

from tanklab.errors import InputError

TEMPLATES = Path(__file__).parent / "templates"

BUILT_IN = {
    "ellipse": "The bound's ellipse and ellipsoid, with the estimates over them",
    "slices": "Slices of the four objectives at 5 dB",
    "curves": "RMS miss against SNR, gain mismatch and occlusion",
    "tank": "The simulated tank with and without the cylinder, for every method",
    "sources": "Two sources, and the pair that cancels",
}


def study_file(name: str | Path) -> Path:
    """The file of a built-in study, of a study's folder, or the file itself."""
    if isinstance(name, str) and name in BUILT_IN:
        return TEMPLATES / f"{name}.toml"
    path = Path(name)
    file = path / "study.toml" if path.is_dir() else path
    if not file.is_file():
        raise InputError(
            f"{name} is not a study file, a study's folder, or a built-in study: {', '.join(BUILT_IN)}."
        )
    return file


def copy_study(name: str, target: Path) -> Path:
    """Write a built-in study's file, to start one's own from."""
    if name not in BUILT_IN:
        raise InputError(f"--copy writes a built-in study; name one of {', '.join(BUILT_IN)}.")
    target = target / f"{name}.toml" if target.is_dir() else target
    if target.exists():
        raise InputError(f"{target} exists and is left alone. Choose another name.")
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(study_file(name).read_bytes())
    return target
