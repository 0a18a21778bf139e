"""A whole record as pressure."""

import numpy as np
from scipy import fft

from tanklab.analysis.field.envelope import Envelope
from tanklab.analysis.field.sensitivity import Sensitivity
from tanklab.analysis.validation import Complexes, Floats


def pressure_spectrum(
    volts: Floats, rate: float, sensitivity: Sensitivity, carrier: float, size: int
) -> Complexes:
    """Pascals in the bins of an FFT of ``size`` samples, from (N,) volts at the receiver, without offset."""
    noise = Envelope.of(volts, rate, 0.0, carrier).bin_noise(len(volts))
    spectrum = fft.rfft(volts.astype(float), size)
    return sensitivity.to_pascals(spectrum, fft.rfftfreq(size, 1 / rate), noise)[0]


def pressure(record: Floats, rate: float, sensitivity: Sensitivity, gain: float, carrier: float) -> Floats:
    """(N,) pascals from (N,) volts behind an amplifier of ``gain``. ``carrier`` is the sound's frequency.

    Raises OutsideCalibrationError if the sensitivity's table lacks that frequency.
    """
    sensitivity.require(carrier)
    volts = (record - np.median(record)) / gain
    if sensitivity.frequencies is None:
        return volts / sensitivity.values[0]
    size = fft.next_fast_len(2 * len(volts), real=True)
    return fft.irfft(pressure_spectrum(volts, rate, sensitivity, carrier, size), size)[: len(volts)]
