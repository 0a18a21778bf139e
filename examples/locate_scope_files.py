"""Locate a source from the files that a scope saved, and draw ./heatmap.png.

Usage: python locate_scope_files.py [SCENE FILE...]

The files' channels are the scene's receivers, in order. Without arguments, a simulated shot is first saved
in ./scope-files, one CSV file for each channel.
"""

import sys
from pathlib import Path

import numpy as np

import tanklab
from tanklab.analysis import Scene
from tanklab.sim import Tank

if len(sys.argv) > 1:
    scene, files = tanklab.load_scene(sys.argv[1]), [Path(name) for name in sys.argv[2:]]
else:
    scene = Scene(
        receivers=[[0.05, 0.05, 0.06], [0.10, 0.04, 0.06], [0.15, 0.05, 0.06], [0.20, 0.07, 0.06]],
        sound_speed=1485.0,
        depth=0.15,
        band=[200e3, 400e3],
        search=[[0.02, 0.23], [0.15, 0.30], [0.06, 0.06]],
        walls=[[0, 0.25], [0, 0.32]],
    )
    print("Simulating a source at (83.0, 214.0, 60.0) mm")
    records = Tank().record([0.083, 0.214, 0.06], scene.receivers, sample_rate=10e6)
    Path("scope-files").mkdir(exist_ok=True)
    files = [Path(f"scope-files/channel{number}.csv") for number in (1, 2, 3, 4)]
    for number, (file, volts) in enumerate(zip(files, records, strict=True), 1):
        table = np.column_stack([np.arange(len(volts)) / 10e6, volts])
        np.savetxt(file, table, "%.6e", ",", header=f"x-axis,{number}\nsecond,Volt", comments="")

# For files that do not say their rate or layout, add sample_rate=, variable=, time_axis= or channels=.
results = tanklab.locate(files, scene=scene, out="heatmap.png")
(found,) = results.estimates
print("Estimate (mm):", (1e3 * found.position).round(1), "by", found.method)
print("Reliable" if found.reliable else f"Not reliable: {'; '.join(found.reasons)}")
for warning in results.warnings:
    print("Warning:", warning)
