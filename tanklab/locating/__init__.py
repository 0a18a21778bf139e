"""From stored captures or waveform files to estimates: live, offline and on many cores."""

from tanklab.locating.entry import locate
from tanklab.locating.results import Results, SourceEstimate
from tanklab.locating.storage import load_results

__all__ = ["Results", "SourceEstimate", "load_results", "locate"]
