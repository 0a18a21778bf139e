"""A study that takes milliseconds a trial."""

from tanklab.studies.definition import parse_study, water_settings

SOURCE = [100.5976, 250.5837, 30.1131]
SCENE = {
    "sound_speed": 1535,
    "depth": 100,
    "band": [0, "1 kHz"],
    "receivers": [[150, -250, 10], [50, -250, 15], [-50, -250, 20], [-150, -250, 25]],
    "search": {"x": [94, 108], "y": [235, 265], "z": [24, 36]},
}


def small_study(signal=(), **changes):
    signal = {"sources": [SOURCE], "bins": 40, "snr_db": 20, **dict(signal)}
    return {"kind": "ellipse", "trials": 3, "methods": ["sbl"], "scene": SCENE, "signal": signal} | changes


def settings_of(values):
    return water_settings(parse_study(values, None), None)
