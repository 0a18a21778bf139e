"""The field against known answers: 1/r on the simulated bench, a piston's formulas, and a measured pulse.

Give the folder of the files from the repository Ma-Weber/Tutorial-Deconvolution to include the last.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from tanklab import Bench, Field, Sweep, measure_field, run_sweep
from tanklab.analysis.field import measure_pulse
from tanklab.readers.sensitivity import read_sensitivity

SOURCE = np.array([0.125, 0.27, 0.075])
RADIUS, FREQUENCY, SPEED = 0.0125, 280e3, 1485.0
WAVELENGTH = SPEED / FREQUENCY
TOLERANCE, MIN_CORRELATION, PEAK_TOLERANCE = 0.05, 0.98, 0.1
ACRYLIC = {"material": "acrylic", "thickness": 0.003}
PISTON = {"piston": {"radius": RADIUS, "axis": [0, -1, 0]}}


def scan(tank: dict, path: dict, averages: int = 1, **options: object) -> Field:
    """With the default pulse and noise. The tool is thin, so that it can come close to the source."""
    bench = Bench(
        simulated=True,
        tank={"x": [0, 0.25], "y": [0, 0.32], "depth": 0.15, "sound_speed": SPEED},
        tool={"radius": 0.001, "clearance": 0.0005},
        stage={"park": [0.125, 0.12, 0]},
        simulation={"tank": tank, "scope": {"max_sample_rate": 1e8}},
    )
    sweep = Sweep(mode="aperture", source=SOURCE, path=path, averages=averages, capture={"keep_raw": False})
    with tempfile.TemporaryDirectory() as folder:
        field = measure_field(run_sweep(sweep, bench, Path(folder, "run")), **options)
        for warning in field.warnings:
            print("  Warning:", warning)
    return field


def on_axis(distances: np.ndarray) -> dict:
    return {"kind": "points", "points": SOURCE - np.outer(distances, [0, 1, 0])}


def compared(name: str, found: float, true: float, tolerance: float = TOLERANCE) -> bool:
    print(f"{name}: {found:.4g} against {true:.4g} ({found / true - 1:+.1%})")
    return abs(found / true - 1) <= tolerance


def spreading(name: str, tank: dict, averages: int = 1) -> bool:
    """The target is for the peak to peak, which maps show."""
    distances = np.linspace(0.025, 0.23, 30)
    field = scan(tank, on_axis(distances), averages)
    worst = {}
    for quantity in ("peak_to_peak", "peak_negative", "rms", "level"):
        products = field[quantity] * distances
        worst[quantity] = np.abs(products / products.mean() - 1).max()
    print(f"1/r, {name}: " + ", ".join(f"{key} within {share:.1%}" for key, share in worst.items()))
    return worst["peak_to_peak"] <= TOLERANCE


def piston() -> bool:
    arc = {
        "kind": "arc",
        "center": SOURCE,
        "radius": 0.15,
        "start_angle": "-110 deg",
        "stop_angle": "-70 deg",
    }
    beam = scan(PISTON, arc | {"count": 21}, frequency=FREQUENCY).maps[0].to_dict()
    met = []
    for drop, root in ((3, 1.614), (6, 2.212)):  # where 2 J1(x) / x has fallen that far
        true = 2 * np.arcsin(root * WAVELENGTH / (2 * np.pi * RADIUS))
        met.append(
            compared(f"-{drop} dB width, degrees", *np.degrees([beam[f"width_{drop}db"]["angle"], true]))
        )
    axis = scan(PISTON, on_axis(np.geomspace(0.004, 0.07, 30)), frequency=FREQUENCY).maps[0].to_dict()
    for place, halves in zip(axis["maxima"], (1, 3), strict=True):
        lag = halves * WAVELENGTH / 2
        met.append(
            compared("Maximum on the axis, mm", 1e3 * (SOURCE[1] - place), 500 * (RADIUS**2 - lag**2) / lag)
        )
    return all(met)


def hydrophone(folder: Path) -> bool:
    _, step, _, _, *volts = np.loadtxt(folder / "M3_ON1704.DAT")
    times, _, theirs, *_ = np.loadtxt(folder / "M-Mode3MHz_ONDA1704_LowPass100MHz.dat", delimiter=";").T
    pulse = measure_pulse(volts, 1 / step, sensitivity=read_sensitivity(folder / "MW_ONDA1704ReIm.csv"))
    correlation = np.corrcoef(np.interp(times, pulse.times, pulse.samples, 0, 0), theirs)[0, 1]
    print(f"Measured pulse: correlation {correlation:.3f}")
    met = compared("Peak, MPa", pulse.peak_positive / 1e6, theirs.max() / 1e6, PEAK_TOLERANCE)
    compared("Peak to peak, MPa", pulse.peak_to_peak / 1e6, np.ptp(theirs) / 1e6)
    compared("Peak negative, MPa", pulse.peak_negative / 1e6, -theirs.min() / 1e6)
    return met and correlation > MIN_CORRELATION


def main() -> int:
    plates = {"walls": ACRYLIC, "bottom": ACRYLIC}
    met = [spreading("ideal tank", {}), spreading("acrylic tank", plates)]
    met += [spreading("acrylic tank, 8 averages", plates, 8), piston()]
    met += [hydrophone(Path(folder)) for folder in sys.argv[1:]]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
