"""The words of the sweep's form, and the order of its fields."""

from tanklab.config.sweep import Sweep
from tanklab.gui.forms.fields import Field, Schema, Section

POINT = 'x, y and depth, as in "50, 40, 60".'
_SPAN = 'Low and high, as in "40, 215", or one value.'
_ANGLE = "From the plane's first axis towards its second."
_BAND = 'Low and high, as in "200, 400".'

# fmt: off
SWEEP = Schema(Sweep, [
    Section("", [
        Field("name", "Name", "Names the run and its folder."),
        Field("mode", "Mode", "channels: fixed receivers, one on each scope channel.\npasses: one receiver, "
              "which you move between passes.\naperture: a fixed source; the carriage moves the receiver."),
        Field("receivers", "Receivers", f"One a line: {POINT}", "rows", hint="x, y, depth",
              only_for=("channels", "passes")),
        Field("source", "Source", POINT, hint="x, y, depth", only_for=("aperture",)),
    ]),
    Section("Path", [
        Field("path.kind", "Kind", "Planes and volumes are walked as serpentines.\npeak: a coarse grid, then "
              "a search for the highest level.", defaults={None: "plane"}),
        Field("path.points", "Points", f"One a line: {POINT}", "rows", hint="x, y, depth"),
        Field("path.start", "Start", POINT, hint="x, y, depth"),
        Field("path.stop", "Stop", POINT, hint="x, y, depth"),
        Field("path.x", "x", _SPAN, "span", hint="low, high"),
        Field("path.y", "y", _SPAN, "span", hint="low, high"),
        Field("path.z", "Depth", _SPAN, "span"),
        Field("path.step", "Step", "Between stops.", starter="20 mm"),
        Field("path.z_step", "Depth step", "Between layers.", hint="as Step"),
        Field("path.center", "Centre", POINT, hint="x, y, depth"),
        Field("path.radius", "Radius", "Of the arc.", starter="60 mm"),
        Field("path.start_angle", "First angle", _ANGLE, starter="-45 deg"),
        Field("path.stop_angle", "Last angle", _ANGLE, starter="45 deg"),
        Field("path.plane", "Plane", "The plane of the arc; z is depth."),
        Field("path.count", "Count", "Stops, both ends included.", starter=5),
        Field("path.resolution", "Resolution", "Of the search's last steps.", hint="1/8 wavelength"),
        Field("path.scan_size", "Scan size", "Of the scan round the peak.", hint="no scan"),
        Field("path.scan_step", "Scan step", "Of the scan round the peak.", hint="no scan"),
    ], table="path"),
    Section("Waveform", [
        Field("waveform.kind", "Kind", "What the generator plays."),
        Field("waveform.frequency", "Frequency", "The centre."),
        Field("waveform.bandwidth", "Bandwidth", "Between the points of half amplitude."),
        Field("waveform.cycles", "Cycles", "Of the tone."),
        Field("waveform.band", "Band", _BAND),
        Field("waveform.duration", "Duration", unit="us"),
        Field("waveform.taper", "Taper", "The share of the length that fades in and out, 0 to 1."),
        Field("waveform.seed", "Seed", "Of the random phases."),
        Field("waveform.file", "File", "A waveform file, relative to the sweep file."),
        Field("waveform.samples", "Samples", "Instead of a file. They are scaled to the amplitude.",
              unless=("file",)),
        Field("waveform.sample_rate", "Sample rate", unit="MHz", hint="from the file"),
        Field("waveform.amplitude", "Amplitude", "Peak to peak."),
    ], table="waveform"),
    Section("Capture and analysis", [
        Field("capture.duration", "Duration", "Of each record.", unit="ms"),
        Field("averages", "Averages", "Shots averaged into each capture."),
        Field("analysis.band", "Band", f"That is analysed. {_BAND}", hint="from the waveform"),
        Field("analysis.search.x", "Search x", _SPAN, "span", hint="the whole tank"),
        Field("analysis.search.y", "Search y", _SPAN, "span", hint="the whole tank"),
        Field("analysis.search.z", "Search depth", _SPAN, "span", hint="from the path"),
        Field("analysis.scene", "Scene file", "A calibrated scene, relative to the sweep file.",
              hint="the bench's tank"),
    ]),
    Section("Varied settings", [
        Field("vary", "Varied settings", "Every combination is taken at every stop.", "vary"),
    ], folded=True),
    Section("Repeats and conditions", [
        Field("repeats", "Repeats", "Captures at each point."),
        Field("settle", "Settle", "The wait after each move."),
        Field("conditions", "Conditions", 'The sweep is taken once for each name, as in "open, cylinder", '
              "with a prompt before it.", "names", hint="one, unnamed"),
    ], folded=True),
    Section("Scope", [
        Field("capture.start", "Start", "Of each record, after the trigger.", unit="us"),
        Field("capture.channels", "Channels", 'Scope channels in the order of the receivers, as in "1, 3".',
              "counts", hint="from 1 up"),
        Field("capture.range", "Range", '"auto", or the full scale.', unit="V"),
        Field("capture.analysis_rate", "Analysis rate", "Records are decimated to this.", unit="MHz",
              hint="from the waveform"),
        Field("capture.keep_raw", "Keep raw", "Store the scope's codes: 1 MB a channel and shot."),
    ], folded=True, table="capture"),
    Section("Sources and replicas", [
        Field("analysis.sources", "Sources", 'How many sound at once, or "auto".'),
        Field("analysis.replicas", "Replicas", "A scan's run to locate with, relative to the sweep file.",
              hint="none"),
        Field("analysis.scan", "Is a scan", "Check that this sweep will serve as measured replicas."),
    ], folded=True, table="analysis"),
    Section("Notes", [
        Field("notes", "Notes", "Stored with the run.", "lines"),
        Field("metadata", "Metadata", "Any keys of your own, one a line. Stored with the run.",
              hint='transducer = "S/N 1234"'),
    ], folded=True, table=""),
])
# fmt: on
