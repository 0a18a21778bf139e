import numpy as np
import pytest

from tanklab.analysis.dsp.deconvolution import spectrum_of


@pytest.mark.parametrize(("length", "count"), [(1, 5), (40, 1), (17, 300), (20_000, 7)])
def test_the_spectrum_of_what_was_sent_is_its_fourier_sum(length, count):
    samples, frequencies = np.random.default_rng(0).normal(size=length), np.linspace(2e5, 4e5, count)
    times = 3e-6 + np.arange(length) / 75e6
    expected = np.exp(-2j * np.pi * np.outer(frequencies, times)) @ samples
    np.testing.assert_allclose(spectrum_of((samples, 75e6, 3e-6), frequencies), expected, atol=1e-7)
