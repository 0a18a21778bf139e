"""Sources that move through the simulated tank, as runs and as long recordings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.accuracy_shots import RECEIVERS
from tanklab import import_run
from tanklab.analysis import Scene
from tanklab.sim import Tank

RATE, DEPTH = 1_000_000, 0.06


def arc(start: Sequence[float], end: Sequence[float], bulge: float, count: int) -> np.ndarray:
    """(count, 3) from one x and y to another, ``bulge`` metres aside in y halfway, at a speed that varies."""
    along = np.linspace(0, 1, count)
    along += 0.05 * np.sin(2 * np.pi * along)
    places = np.outer(1 - along, [*start, DEPTH]) + np.outer(along, [*end, DEPTH])
    places[:, 1] += bulge * np.sin(np.pi * along)
    return places


def pulses(tank: Tank, path: np.ndarray, duration: float = 0.5e-3) -> np.ndarray:
    """(shots, L, N), without noise."""
    return np.array([tank.record(place, RECEIVERS, duration=duration, snr_db=None) for place in path])


def noisy(records: np.ndarray, snr_db: float, random: np.random.Generator) -> np.ndarray:
    """One level of white noise for all the shots, so that a shadowed one is the fainter."""
    return records + random.normal(size=records.shape) * records.std() * 10 ** (-snr_db / 20)


def write_run(folder: Path, shots: np.ndarray, path: np.ndarray, scene: Scene) -> Path:
    (files := folder / "files").mkdir(parents=True)
    lines = ["file,x,y,z"]
    for number, (records, place) in enumerate(zip(shots, path, strict=True)):
        soundfile.write(files / f"{number:04d}.wav", records.T / np.abs(shots).max() / 2, RATE, "FLOAT")
        lines.append(",".join([f"{number:04d}.wav", *map(str, place)]))
    (files / "positions.csv").write_text("\n".join(lines))
    import_run(files, folder / "run", scene=scene)
    return folder / "run"


def write_recording(
    file: Path, sounds: Sequence[np.ndarray], gaps: Sequence[int], noise: float, random: np.random.Generator
) -> np.ndarray:
    """Each (L, N) sound follows a gap of so many samples. Returns the seconds at which they were sent."""
    scale, sent = 0.4 / (max(np.abs(sound).max() for sound in sounds) + 5 * noise), []
    with soundfile.SoundFile(file, "w", RATE, len(RECEIVERS), "PCM_16") as out:
        for sound, gap in zip([*sounds, 0 * sounds[0]], [*gaps, gaps[0]], strict=True):
            sent.append((out.frames + gap) / RATE)
            piece = np.pad(sound, ((0, 0), (gap, 0)))
            out.write(scale * (piece + noise * random.normal(size=piece.shape)).T)
    return np.array(sent[:-1])
