"""Waveform files from scopes, LabVIEW, MATLAB, NumPy and recorders. See docs/guide/files.md."""

from tanklab.readers.formats import SUFFIXES, read_file
from tanklab.readers.options import ReadOptions
from tanklab.readers.recording import Recording, open_recording
from tanklab.readers.time_base import Records, read_records
from tanklab.readers.waveform_file import Channel, WaveformFile

__all__ = [
    "SUFFIXES",
    "Channel",
    "ReadOptions",
    "Recording",
    "Records",
    "WaveformFile",
    "open_recording",
    "read_file",
    "read_records",
]
