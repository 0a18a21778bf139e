"""Every threshold that decides a verdict or a choice of method, with its unit and its origin.

Derived: it follows from the probability or the geometry that is named. Empirical: it was set by trial on
simulated shots and has no derivation; ``python -m benchmarks.accuracy`` shows what it does. A pulse length
is the sound speed over the bandwidth. A share runs from 0 to 1.
"""

# All methods

FALSE_ALARM_PROBABILITY = 1e-4
"""That noise alone passes for a source, anywhere in one search. A design choice."""
ONSET_FALSE_ALARM_PROBABILITY = 1e-3
"""That noise alone passes for an onset, anywhere in one record. A design choice."""
MIN_ONSET_POWER = 0.03
"""Share of a record's greatest power. Empirical: the band filter's own precursors lie below it."""
MIN_LATE_ENERGY = 0.1
"""Share of the sound's energy that must lie after a gate for it to be held open. Empirical."""
EDGE_DISTANCE = 0.02
"""Grid steps from the search's limit within which a peak is on it. Ten times the refinement's precision."""
MAX_SIGMA_OF_RANGE = 0.05
"""Share of the mean distance to the receivers up to which sigma is of use. A design choice: 3 degrees."""

# The three-ray likelihood, which judges sbl, ml, mfp3 and gcc-phat

MIN_LOG_ODDS = 4.6
"""Natural log of the best peak's odds over a secondary one. Derived: a hundred to one."""
MAX_RESIDUAL_OVER_NOISE = 2.0
"""Ratio of energies up to which a residual may be only noise. Empirical: the noise level is itself rough."""
RESIDUAL_FLOOR = 0.002
"""Share of the energy that the gate and the band's edges leave in a perfect fit. Empirical."""
ECHO_VALUES_PER_RECEIVER = 3.0
"""Independent complex values that unexplained echoes count as. Empirical: one for each ray."""
MIN_SIGMA_AMONG_ECHOES, MAX_SIGMA_AMONG_ECHOES = 1 / 3, 2.0
"""Pulse lengths. Empirical: an echo that overlaps a ray moves the peak unseen; beyond the second, the
peak is made of echoes."""
MAX_SIGMA_OF_REGION = 0.25
"""Share of the search's width above which a sigma means a ridge. Derived: two each way then span it."""
MAX_SIGMAS_FROM_FIT = 10.0
"""Sigmas, beyond a pulse length, that an estimate may lie from the likelihood's peak. Empirical."""
MIN_EXPLAINED_BY_RAYS = 0.5
"""Share of the sound that three rays must explain, divided among the sources. Empirical."""
JACKKNIFE_EXCESS = 2.0
"""Ratio to the likelihood's sigma above which the receivers' jackknife replaces it. Empirical."""
MIN_CANDIDATE_HEIGHT = 0.85
"""Share of SBL's best score from which ml tries a peak, as SBL ranks close ones badly. Empirical."""
MIN_SNR_FOR_ML = 1.0
"""Power ratio in a bin below which the residual may be echoes, which ml would chase. Empirical."""
FLAT_SPECTRUM_CONFIDENCE = 0.999
"""Probability that the F-test accepts a spectrum that is truly flat. A design choice."""
MIN_SNR_FOR_FLAT = 2.0
"""Power ratio in a bin below which too many spectra pass for flat. Empirical."""
MIN_COHERENT_HEIGHT = 0.85
"""Share of its envelope's peak that GCC-PHAT's coherent sum must reach to be used. Empirical."""

# tank

MIN_MARGIN_SIGMAS = 3.0
"""Deviations of the null distribution by which a peak must lead a secondary one. The three-sigma rule."""
MIN_MARGIN_OF_HEIGHT = 0.15
"""Share of a peak's height by which it must lead, too. Empirical: a model's error can swap closer ones."""
CLEAR_MARGIN = 2.0
"""Times the evidence needed, from which a sharper null distribution would change no verdict. Empirical."""
MIN_NULL_SKEW = 0.15
"""Skewness assumed of the null distribution, however little a sample shows. Empirical."""
MODELS_TRIED = 6
"""Models that share the false-alarm probability. Derived: the scene's, and about five other signs."""
MIN_EXPLAINED_BY_ECHOES = 0.25
"""Share of the sound. Empirical: a few rays in a wrong tank explain nearly this much."""
GOOD_EXPLAINED = 0.4
"""Share explained from which no other gate or signs are worth a search. Empirical."""
CLOSE_EXPLAINED = 0.7
"""Share explained from which no wall is off by a tenth of a wavelength. Empirical."""
COMPACT_APERTURE = 8.0
"""Wavelengths across, below which an array's receivers share the scene's errors. Empirical."""
SHARED_PATH_ERROR = 0.6
"""Share of the echoes' RMS error of path by which a compact array then misses. Empirical, in rooms."""
CARRIAGE_ERROR = 1 / 80
"""Wavelengths on each axis that a calibration or scan passes on. Derived: 0.1 mm in all, at 300 kHz."""
MIN_IMPROVEMENT = 1.25
"""Ratio of margins by which another gate or other signs must beat the first. Empirical."""
MIN_MARGIN_OF_OTHER_SIGNS = 2.0
"""Times the evidence that the scene's own coefficients need. Empirical."""

# Several sources. The empirical ones are by ``benchmarks.sources``, on simulated tanks with seeds below 1000

MIN_MARGIN_OF_FURTHER_SOURCE = 1.25
"""Times the evidence that a lone source needs in a tank. Empirical: what one leaves reaches 0.95."""
MIN_EXPLAINED_TO_REMOVE = 0.1
"""Share of a gate's sound, beyond chance, from which a source found in another gate is removed. Empirical."""
MIN_POWER_FOR_GATE = 2.0
"""Times the noise's power, from which a stretch of the records is searched. A design choice: 0 dB of SNR."""
MIN_EXPLAINED_BY_FURTHER_RAYS = 0.8
"""Share of what the others leave, noise aside, that a further source's three rays must explain. Empirical."""
MAX_LIKENESS_OF_WAVEFORMS = 0.3
"""Peak correlation from which one waveform may be another's echo. Empirical: echoes show 0.37 or more."""
MIN_LEVEL_BY_RAYS = -20.0
"""Decibels below the strongest source at which three rays cannot tell another from its errors. Empirical."""

# ranging

RANGING_MIN_MARGIN_SIGMAS = 2.0
"""Deviations of the lead by which a peak must lead a secondary one. The two-sigma rule."""
RANGING_MIN_LEAD_SIGMA = 0.08
"""Share of the score below which a lead's deviation is not believed. Empirical."""
RANGING_MIN_PEAK_SIGMAS = 8.0
"""Deviations of the map by which a peak must stand out of records without an onset. Empirical."""
RANGING_NULL_QUANTILE = 0.99
"""Quantile of the scores at wrong places that stands for chance. A design choice."""
RANGING_MIN_PEAK_OVER_NULL = 1.5
"""Ratio of the peak to that quantile. Empirical."""
RANGING_MIN_SIGMAS_PER_PULSE = 2.0
"""Sigmas that must fit in a pulse length. Empirical."""

# Calibration. A misfit is the share of the sound, noise aside, that the fitted model leaves

MAX_MISFIT, MAX_UNEXPLAINED = 0.45, 0.85
"""Of any transducer's early echoes; the second includes noise. Empirical: wrong walls leave 0.6 or more."""
MIN_CALIBRATION_STOPS = 8
"""Half a wavelength apart or more. Empirical: with fewer, a wrong scene can imitate the records."""
MAX_MISFIT_WITH_FEW_STOPS, MAX_UNEXPLAINED_WITH_FEW_STOPS = 0.05, 0.5
"""With fewer stops, only a close fit proves anything. Empirical."""
ROUGH_MISFIT, ROUGH_MISFIT_WITH_PLATES = 0.1, 0.22
"""Empirical, by ``benchmarks.plate_tanks``: leaky waves leave up to 0.15 in plastic, and more in glass."""
MIN_ECHO_SIZE = 0.75
"""A plate's echoes in the records, as a share of the modelled ones. Empirical: right fits have over 0.9."""
