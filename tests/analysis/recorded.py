"""Fixed shots, and every method's answer to them by each public path.

The fixture holds the shots and what release 7a01554 answered. To record again, put a release first on the
path and run this file: ``PYTHONPATH=RELEASE python tests/analysis/recorded.py``.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np

from tanklab.analysis import Scene, estimate, score_map
from tanklab.analysis.locator import LocateSettings, Locator

SHOTS = Path(__file__).parents[1] / "fixtures" / "recorded-shots.npz"
ANSWERS = SHOTS.with_name("recorded-estimates.json")

RECEIVERS = [[0.05, 0.05, 0.06], [0.1, 0.04, 0.05], [0.15, 0.05, 0.08], [0.2, 0.07, 0.06]]
SOURCE, SECOND = np.array([0.1213, 0.2237, 0.06]), np.array([0.0914, 0.2071, 0.06])
SEARCH = [[0.08, 0.14], [0.2, 0.24], [0.06, 0.06]]
WALLS = [[0, 0.25], [0, 0.32]]
TANK = Scene(RECEIVERS, 1485.0, 0.15, band=(2e5, 4e5), search=SEARCH, walls=WALLS)
SCENES = {
    "tank": TANK,
    "open": TANK.replace(walls=None),
    "wrong": TANK.replace(walls=[[-0.013, 0.27], [-0.02, 0.35]], depth=0.153),
    "volume": TANK.replace(search=[[0.11, 0.13], [0.21, 0.235], [0.05, 0.07]]),
}
BINS = slice(100, 201)
FREQUENCIES = np.fft.rfftfreq(500, 1e-6)[BINS]
EVERY = ("auto", "sbl", "mfp3", "gcc-phat", "ml", "tank", "ranging")
THREE_RAY = EVERY[:5]

# path, shot, scene, method, keywords
CASES = [
    *((path, "echoes", "tank", method, {}) for path in ("locator", "estimate", "map") for method in EVERY),
    *((path, "rays", "open", method, {}) for path in ("locator", "estimate") for method in THREE_RAY),
    *(
        (path, "echoes", "wrong", method, {})
        for path in ("locator", "estimate")
        for method in ("auto", "tank")
    ),
    *((path, "echoes", "open", "auto", {}) for path in ("locator", "estimate", "map")),
    *(("locator", "echoes", "volume", method, {}) for method in ("sbl", "tank")),
    ("locator", "pair", "tank", "ranging", {"sources": 2}),
    *(("locator", "noise", "tank", method, {}) for method in ("auto", "tank", "ranging")),
    *(("locator", "echoes", "tank", method, {"gate": None, "whiten": False}) for method in ("sbl", "tank")),
    ("locator", "rigid", "tank", "auto", {}),
    ("locator", "cylinder", "tank", "auto", {}),
]


def name_of(case):
    return " ".join([*case[:4], *case[4]])


@cache
def shots():
    with np.load(SHOTS) as arrays:
        return {name: arrays[name].astype(float) for name in arrays}


def answer(case):
    """A list of plain estimates."""
    path, shot, scene, method, keywords = case
    records, scene = shots()[shot], SCENES[scene]
    if path == "locator":
        locator = Locator(scene, LocateSettings(method, **keywords))
        return list(
            map(_plain, locator.locate(records, 1e6, transmitted=(shots()["sent"], 1e6, 0)).estimates)
        )
    spectra = np.fft.rfft(records)[:, BINS]
    options = {"waveform": np.fft.rfft(shots()["sent"], 500)[BINS]} if method == "ranging" else {}
    if path == "estimate":
        return [_plain(estimate(spectra, FREQUENCIES, scene, method=method, **options))]
    points = np.linspace(SOURCE, SECOND, 4)
    scores = score_map(spectra, FREQUENCIES, scene, points, method, **options)
    return [
        {"position": at, "score": score} for at, score in zip(points.tolist(), scores.tolist(), strict=True)
    ]


def _plain(found):
    return {
        "position": found.position.round(8).tolist(),
        "score": float(f"{found.score:.6g}"),
        "method": found.method,
        "sigma": None if found.sigma is None else [float(f"{value:.4g}") for value in found.sigma],
        "reliable": found.reliable,
        "reasons": list(found.reasons),
    }


def _simulate():
    from tanklab.sim import Cylinder, Tank
    from tests.analysis.three_rays import lengths

    rng, times = np.random.default_rng(0), np.arange(-10, 10)
    sent = np.exp(-((times / 2.6) ** 2)) * np.sin(0.6 * np.pi * times)

    def record(source=SOURCE, seed=0, **tank):
        return Tank(x=WALLS[0], y=WALLS[1], depth=0.15, sound_speed=1485.0, **tank).record(
            source, RECEIVERS, sent, seed=seed
        )

    delays = lengths(TANK, SOURCE)[..., None] / 1485
    rays = np.array([[1], [-1], [0.85]]) / delays * np.exp(-2j * np.pi * delays * np.fft.rfftfreq(500, 1e-6))
    clean = np.fft.irfft(rays.sum(axis=1) * np.fft.rfft(sent, 500))
    arrays = {
        "sent": sent,
        "echoes": record(),
        "pair": record() + record(SECOND, 1),
        "rigid": record(walls=0.85),
        "cylinder": record(cylinder=Cylinder()),
        "rays": clean / clean.std() + 0.1 * rng.normal(size=clean.shape),
        "noise": rng.normal(size=clean.shape),
    }
    np.savez_compressed(SHOTS, **{name: values.astype(np.float32) for name, values in arrays.items()})


if __name__ == "__main__":
    if not SHOTS.exists():
        _simulate()
    lines = [f"{json.dumps(name_of(case))}: {json.dumps(answer(case))}" for case in CASES]
    ANSWERS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
