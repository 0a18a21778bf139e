"""Small benches and sweeps that tests vary."""

from tanklab import Bench, Sweep

RECEIVERS = [[0.05, 0.05, 0.06], [0.10, 0.04, 0.06], [0.15, 0.05, 0.06], [0.20, 0.07, 0.06]]
TANK = {"x": [0, 0.25], "y": [0, 0.32], "depth": 0.15, "sound_speed": 1485}


def bench(**changes):
    """Simulated, with a slow scope so that records are small."""
    quick = {"scope": {"max_sample_rate": 20e6}} | changes.pop("simulation", {})
    return Bench(
        simulation=quick, **{"simulated": True, "tank": TANK, "stage": {"park": [0.125, 0.22, 0]}} | changes
    )


def points(*positions):
    return {"kind": "points", "points": positions}


def line(count):
    return {"kind": "line", "start": [0.06, 0.18, 0.06], "stop": [0.19, 0.25, 0.06], "count": count}


def sweep(**changes):
    return Sweep(**{"receivers": RECEIVERS[:2], "path": line(3)} | changes)
