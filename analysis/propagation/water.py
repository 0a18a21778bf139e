"""The speed of sound in fresh water."""

import numpy as np

from tanklab.analysis.boundaries import MAX_SPEED_IN_GAS
from tanklab.analysis.errors import AnalysisError

_MARCZAK_1997 = (1402.385, 5.038813, -5.799136e-2, 3.287156e-4, -1.398845e-6, 2.787860e-9)
_FREEZING, _AIR_AT_FREEZING = 273.15, 331.3  # K and m/s


def sound_speed_in_water(celsius: float) -> float:
    """m/s in pure water at atmospheric pressure, by Marczak's polynomial: 20 degC gives 1482.38."""
    if not 0 <= celsius <= 95:
        raise AnalysisError(f"The water temperature must be 0 to 95 degrees Celsius; got {celsius:g}.")
    return sum(coefficient * celsius**power for power, coefficient in enumerate(_MARCZAK_1997))


def speed_per_degree(sound_speed: float) -> float:
    """m/s for each degree Celsius, in air or in the fresh water, from 0 to 40 degC, that has this speed."""
    if sound_speed < MAX_SPEED_IN_GAS:
        return _AIR_AT_FREEZING**2 / (2 * _FREEZING * sound_speed)  # it grows as the root of the kelvins
    return float(np.interp(sound_speed, _SPEEDS, _SLOPES))


_SPEEDS = np.array([sound_speed_in_water(celsius) for celsius in range(41)])
_SLOPES = np.gradient(_SPEEDS)
