"""Analyse one run in several ways, compare them, and write a report.

Usage: python reanalyse_run.py [RUN]

Without a run, a short one is taken on the simulated bench, as ./example-run.
"""

import sys
from pathlib import Path

import tanklab

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "example-run")
if len(sys.argv) == 1 and not folder.exists():
    bench = tanklab.Bench(
        simulated=True, tank={"x": [0, 0.25], "y": [0, 0.32], "depth": 0.15, "sound_speed": 1485}
    )
    sweep = tanklab.Sweep(
        receivers=[[0.05, 0.05, 0.06], [0.10, 0.04, 0.06], [0.15, 0.05, 0.06], [0.20, 0.07, 0.06]],
        path={"kind": "line", "start": [0.06, 0.18, 0.06], "stop": [0.19, 0.25, 0.06], "count": 3},
        capture={"keep_raw": False},
        analysis={"search": {"x": [0.02, 0.23], "y": [0.15, 0.30], "z": 0.06}},
    )
    tanklab.run_sweep(sweep, bench, folder)

run = tanklab.open_run(folder)
trials = {
    "default": {},
    "SBL, 1% faster sound": {
        "method": "sbl",
        "scene": run.scene.replace(sound_speed=1.01 * run.scene.sound_speed),
    },
    "SBL, whole record": {"method": "sbl", "gate": None},
}
for label, options in trials.items():
    # Each is stored beside the others in RUN/results, so a second call only reads it.
    summary = tanklab.locate(run, heatmaps=1, **options).summary
    miss = f", median miss {1e3 * summary['median_error']:.2f} mm" if "median_error" in summary else ""
    print(f"{label}: {summary['reliable']} of {summary['shots']} reliable{miss}")

print("Stored:", *(results.name for results in tanklab.load_results(run)))
print("Report:", tanklab.write_report(run))
