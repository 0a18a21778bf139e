"""How well sounds are found: python -m benchmarks.tracking.detection [PART...]

The parts are false-alarms, sensitivity, shots, fish and ocean. The last three need the outside data, and go
through ``tanklab.track`` with its default options.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

import tanklab
from benchmarks.accuracy_shots import SHARED, fish_calls, reference_shots
from benchmarks.targets import verdict
from benchmarks.tracking.noises import NOISES, SEA, TANK, cells, grunt, in_open_water
from tanklab.analysis import Scene
from tanklab.analysis.detection.detector import Detector
from tanklab.analysis.dsp.resampling import resample
from tanklab.sim import Tank

SCENES = {"tank": (TANK, 1e6), "sea": (SEA, 4000.0)}
_CELLS = 500_000
_ALLOWED = (100, 10, 0.01)  # false alarms in one recording


def false_alarms() -> bool:
    print(f"False events in {_CELLS:,} cells of noise, where the setting allows {_ALLOWED}")
    met = True
    for name, noise in NOISES.items():
        counts = np.zeros((len(SCENES), len(_ALLOWED)), int)
        for row, (scene, rate) in zip(counts, SCENES.values(), strict=True):
            count = round(_CELLS * cells(scene, rate))
            samples = noise(np.random.default_rng(100), scene, rate, count)
            for place, allowed in enumerate(_ALLOWED):
                detector = Detector(scene, rate, count, false_alarms_per_hour=allowed * 3600 * rate / count)
                row[place] = len(detector.detect(samples))
        within = bool((counts <= _ALLOWED).all())
        print(
            f"  {name}: {dict(zip(SCENES, counts.tolist(), strict=True))}{'' if within else '  MISSED'}",
            flush=True,
        )
        met &= within
    return met


def sensitivity() -> bool:
    levels, rng = (6, 10, 14, 20, 40, 80), np.random.default_rng(200)
    print(f"Sounds found of 50 (and other events), with a peak of {levels} dB over the Gaussian noise's RMS")
    sounds = {
        "tank": [
            Tank().record(rng.uniform(*TANK.search.T), TANK.receivers, duration=2e-3, snr_db=None)
            for _ in range(10)
        ],
        "sea": [
            in_open_water(SEA, rng.uniform(*SEA.search.T), grunt(rng, 4000.0), 4000.0) for _ in range(50)
        ],
    }
    for name, (scene, rate) in SCENES.items():
        cell = cells(scene, rate)
        starts = np.round((np.arange(50) + rng.uniform(0.2, 0.6, 50)) * 2500 * cell).astype(int)
        for kind in ("gaussian", "snaps", "spikes"):
            noise, results = NOISES[kind](rng, scene, rate, round(50 * 2500 * cell)), []
            for level in levels:
                samples = noise.copy()
                for index, start in enumerate(starts):
                    sound = sounds[name][index % len(sounds[name])]
                    size = 10 ** (level / 20) / np.median(np.abs(sound).max(axis=1))
                    samples[:, start : start + sound.shape[1]] += size * sound
                times = np.array(
                    [each.time for each in Detector(scene, rate, noise.shape[1]).detect(samples)]
                )
                delays = (times[:, None] * rate - starts) / cell
                found = ((delays > -20) & (delays < 200)).any(axis=0).sum()
                results.append(f"{found} ({len(times) - found})")
            print(f"  {name}, {kind}: {', '.join(results)}", flush=True)
    return True


def tracked(samples: np.ndarray, rate: float, scene: Scene, subtype: str = "FLOAT") -> list:
    """The events of (L, N) samples, saved as a WAV file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "recording.wav"
        soundfile.write(path, 0.9 * samples.T / np.abs(samples).max(), round(rate), subtype)
        return list(tanklab.track(path, scene=scene).events)


def shots() -> bool:
    """The noise is as strong as the shots' own, 25 dB below them, unless a case says otherwise."""
    sent, met = list(reference_shots("tank-cylinder")), True
    scene, power = sent[0].scene, np.mean([shot.records.var() for shot in sent])
    cases = {
        "Gaussian noise": {},
        "noise 15 dB louder": {"snr": 10},
        "no noise between the shots": {"snr": np.inf},
        "snaps": {"noise": "snaps"},
        "spikes": {"noise": "spikes"},
        "16 bits at 2.5 MHz": {"rate": 2.5e6, "subtype": "PCM_16"},
        "joined end to end": {"snr": np.inf, "joined": True},
    }
    for seed, (name, case) in enumerate(cases.items()):
        rng, count, rate = np.random.default_rng(seed), 3_000_000, case.get("rate", 1e6)
        samples = NOISES[case.get("noise", "gaussian")](rng, scene, 1e6, count)
        samples *= (power / 10 ** (case.get("snr", 25) / 10)) ** 0.5
        starts = np.sort(rng.choice(np.arange(2000, count - 4000, 2000), len(sent), replace=False))
        starts += rng.integers(0, 1000, len(sent))
        starts[[0, -1]] = 0, count - sent[-1].records.shape[1]
        if case.get("joined"):
            length = sent[0].records.shape[1]
            starts, samples = length * np.arange(len(sent)), samples[:, : length * len(sent)]
        for start, shot in zip(starts, sent, strict=True):
            samples[:, start : start + shot.records.shape[1]] += shot.records
        events = tracked(resample(samples, 1e6, rate), rate, scene, case.get("subtype", "FLOAT"))
        heard = [[each for each in events if 0 <= each.time - start / 1e6 < 5e-4] for start in starts]
        misses = [
            1e3 * np.linalg.norm(own[0].position - shot.truth)
            for own, shot in zip(heard, sent, strict=True)
            if len(own) == 1
        ]
        print(f"tank-cylinder, {name}: {sum(each.reliable for each in events)} reliable")
        met &= verdict("shots found once", len(misses), least=len(sent))
        met &= verdict("other events", len(events) - len(misses), most=0)
        met &= verdict("worst miss in mm", max(misses, default=np.inf), most=2)
    return met


def fish() -> bool:
    folder, calls = SHARED / "data" / "xav-array", list(fish_calls())
    files = [folder / name for name in json.loads((folder / "geometry.json").read_text())["files"]]
    events, found = tanklab.track(files, scene=calls[0].scene).events, set()
    print("xav-array: time, window's length, SNR, position, and the published call")
    for event in events:
        own = [k for k, call in enumerate(calls) if call.window[0] <= event.time <= call.window[1]]
        own = [] if event.continuous else own
        found.update(own)
        kind = ("continuous " if event.continuous else "") + ("reliable " if event.reliable else "")
        print(
            f"  {event.time:7.3f} s {1e3 * np.ptp(event.window):4.0f} ms {event.snr:3.0f} dB "
            f"{np.round(event.raw.position, 2)} {kind}{', '.join(str(k + 1) for k in own) or '-'}"
        )
    return verdict("published calls found", len(found), least=10)


def ocean() -> bool:
    """Each channel is the clip from another start, wrapped round, so no sound reaches two receivers."""
    fish_array, met = next(fish_calls()).scene, True
    clicks = Scene(SEA.receivers[:4], 1500.0, 12.0, band=(2e3, 20e3), search=[[-3, 3], [-3, 3], [11, 11]])
    print("ocean-noise: false events by default, and where the setting allows 100")
    for path in sorted((SHARED / "data" / "ocean-noise").glob("*.wav")):
        clip, rate = soundfile.read(path, dtype="float32")
        for name, scene in (("50-1000 Hz", fish_array), ("2-20 kHz", clicks)):
            rng, count, repeats = np.random.default_rng(0), len(scene.receivers), round(50 * rate / len(clip))
            hours, usual, raised = repeats * len(clip) / rate / 3600, 0, 0
            for _ in range(repeats):
                starts = (rng.permutation(count) + rng.uniform(0, 0.7, count)) * len(clip) / count
                samples = np.array([np.roll(clip, round(start)) for start in starts])
                usual += len(tracked(samples, rate, scene))
                raised += len(
                    Detector(scene, rate, len(clip), false_alarms_per_hour=100 / hours).detect(samples)
                )
            print(f"  {path.name[11:15]}, {name}, {3600 * hours:.0f} s: {usual} and {raised}", flush=True)
            met &= usual <= 1 and raised <= 100
    return met


PARTS = {part.__name__.replace("_", "-"): part for part in (false_alarms, sensitivity, shots, fish, ocean)}

if __name__ == "__main__":
    results = [PARTS[name]() for name in sys.argv[1:] or PARTS]
    sys.exit(not all(results))
