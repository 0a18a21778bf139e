"""Build a sweep in code, run it on the simulated bench, and locate each source.

Usage: python sweep_in_python.py [NEW_RUN_FOLDER]
"""

import sys

import numpy as np

import tanklab

bench = tanklab.Bench(
    simulated=True,
    tank={"x": [0, "250 mm"], "y": [0, "320 mm"], "depth": "150 mm", "temperature": "21 degC"},
)

angles = np.linspace(0, 2 * np.pi, 5, endpoint=False)
circle = np.column_stack([0.125 + 0.05 * np.cos(angles), 0.22 + 0.05 * np.sin(angles), np.full(5, 0.06)])

sweep = tanklab.Sweep(
    name="A circle",
    receivers=[[0.05, 0.05, 0.06], [0.10, 0.04, 0.06], [0.15, 0.05, 0.06], [0.20, 0.07, 0.06]],
    path={"kind": "points", "points": circle},
    waveform={"kind": "chirp", "duration": "30 us", "amplitude": "2 V"},
    capture={"keep_raw": False},
    analysis={"search": {"x": [0.02, 0.23], "y": [0.15, 0.30], "z": 0.06}},
)

run = tanklab.run_sweep(sweep, bench, sys.argv[1] if len(sys.argv) > 1 else "circle-run")
print(run)
print(tanklab.locate(run))
