"""The words of the bench file's form, and the order of its fields."""

from collections.abc import Mapping
from typing import Any

from tanklab.config.bench import ABSENT, Bench
from tanklab.gui.forms.fields import Field, Schema, Section

_SIDE = 'Low and high, as in "0, 250".'
_PLATE = (
    'A plate, as in "acrylic 3 mm", or { thickness = "3 mm", density = 1190, longitudinal_speed = 2730, '
    "shear_speed = 1430, loss = 0.02 }."
)
_FOUR = "One for all, or four with semicolons between: low x, high x, low y, high y."
_BOX, _CYLINDER = ("x", "y"), ("center", "radius")
_OPTIONAL = ("generator", "stage")


def _implied(values: Mapping[str, Any]) -> dict[str, Any]:
    """A real bench has only the instruments that have a table."""
    if values.get("simulated") or "scope" not in values:
        return {}
    return {f"{role}.driver": ABSENT for role in _OPTIONAL if role not in values}


def _instrument(role: str, example: str) -> list[Field]:
    tip = 'A registered name, or "package.module:Class".'
    return [
        Field(f"{role}.driver", "Driver", tip, "driver", choices=(ABSENT,) if role in _OPTIONAL else ()),
        Field(f"{role}.address", "Address", f'As in "{example}". Find lists the instruments in reach.'),
    ]


def _options(role: str) -> Field:
    return Field(
        f"{role}.options",
        f"{role.capitalize()} options",
        "The driver's further keywords, one a line.",
        hint="key = value",
    )


def _reflection(table: str) -> list[Field]:
    return [
        Field(f"{table}.surface", "Surface reflection", "A coefficient, -1 to 1."),
        Field(f"{table}.bottom", "Bottom reflection", f"A coefficient. {_PLATE}", "boundary"),
        Field(f"{table}.walls", "Wall reflection", f"A coefficient. {_PLATE} {_FOUR}", "boundary"),
    ]


# fmt: off
BENCH = Schema(Bench, [
    Section("", [
        Field("simulated", "Simulated", "Emulators stand in for the instruments, and no address is used."),
    ]),
    Section("Tank", [
        Field("tank.x", "x", f"Inside. {_SIDE}", hint="low, high"),
        Field("tank.y", "y", f"Inside. {_SIDE}", hint="low, high"),
        Field("tank.depth", "Depth", "Of the water."),
        Field("tank.sound_speed", "Sound speed", "Give this or the temperature."),
        Field("tank.temperature", "Temperature", "Of fresh water. Give this or the sound speed."),
    ], table="tank"),
    Section("Limits", [
        Field("generator.max_amplitude", "Voltage limit", "Peak to peak, unloaded. No sweep may exceed it."),
        Field("tool.radius", "Tool radius", "Each transducer counts as a ball on a rod that is no wider."),
        Field("tool.clearance", "Clearance", "Kept from walls, floor, keep-outs and fixed transducers."),
        Field("stage.park", "Park position", "Runs start and end here: x, y and depth.",
              hint="mid-tank, on the surface"),
    ], table="tool"),
    Section("Keep-outs", [
        Field("keep_out", "Keep-out", "An upright box or cylinder that the tool stays clear of."),
        Field("keep_out[].name", "Name", "For messages."),
        Field("keep_out[].x", "x", f"Of a box. {_SIDE}", hint="low, high of a box", unless=_CYLINDER),
        Field("keep_out[].y", "y", f"Of a box. {_SIDE}", hint="low, high of a box", unless=_CYLINDER),
        Field("keep_out[].center", "Centre", "Of a cylinder.", hint="x, y of a cylinder", unless=_BOX),
        Field("keep_out[].radius", "Radius", "Of a cylinder.", unless=_BOX),
        Field("keep_out[].top", "Top", "The depth of its upper end. With it, the tool may pass over.",
              hint="never passed over"),
    ], table="keep_out"),
    Section("Generator", [
        *_instrument("generator", "TCPIP0::192.0.2.10::inst0::INSTR"),
        Field("generator.channel", "Channel", "The output that drives the source."),
        Field("generator.load", "Load", "That the amplitude is meant for.", hint="high impedance"),
    ], folded=True, table="generator"),
    Section("Scope", [
        *_instrument("scope", "TCPIP0::192.0.2.11::inst0::INSTR"),
        Field("scope.impedance", "Impedance (ohm)"),
        Field("scope.trigger_channel", hint="the external input"),
    ], folded=True, table="scope"),
    Section("Stage", [
        *_instrument("stage", "COM3"),
        Field("stage.speed", "Speed", unit="mm/s"),
        Field("stage.origin_mm", "Origin (mm)", "The carriage's X, Y and Z with the tool at the tank's "
              "0, 0, 0. Set position teaches it."),
        Field("stage.directions", "Directions", "1 or -1 for X, Y and Z: which way each runs as x, y and "
              "depth grow.", "counts"),
        Field("stage.travel_mm", "Travel (mm)", "Low and high of the carriage's X, Y and Z, one a line.",
              "rows"),
    ], folded=True, table="stage"),
    Section("Amplifier", [
        Field("amplifier", "Has an amplifier"),
        *_instrument("amplifier", "COM4"),
        Field("amplifier.channel", "Channel", "The scope channel that it feeds."),
        Field("amplifier.preamplifier", "Has a preamplifier"),
        Field("amplifier.preamplifier.slot"),
        Field("amplifier.preamplifier.gain", "Gain"),
        Field("amplifier.preamplifier.coupling"),
        Field("amplifier.filter", "Has a filter"),
        Field("amplifier.filter.slot"),
        Field("amplifier.filter.cutoff"),
        Field("amplifier.filter.slope", "Slope (dB/octave)"),
    ], folded=True, table="amplifier"),
    Section("Receivers' sensitivities", [
        Field("sensitivity", "Sensitivity", "With it, pressures are given in pascals."),
        Field("sensitivity[].channel", "Channel", "The scope channel that the receiver feeds."),
        Field("sensitivity[].name", "Name", "Such as its serial number."),
        Field("sensitivity[].value", "Value (V/Pa)", 'Or as in "25 uV/Pa", or "-212 dB" re 1 V/uPa.',
              unless=("file", "frequencies")),
        Field("sensitivity[].file", "File", "A calibration, relative to the bench file.",
              unless=("value", "frequencies")),
        Field("sensitivity[].frequencies", unless=("value", "file")),
        Field("sensitivity[].values", "Values (V/Pa)", "One for each frequency.", unless=("value", "file")),
        Field("sensitivity[].phases", unless=("value", "file")),
    ], folded=True, table="sensitivity"),
    Section("Reflections", _reflection("tank.reflection"), folded=True),
    Section("Drivers' options", [
        Field("visa_library", "VISA library", '"@ivi", or a path, for a vendor\'s VISA.'),
        *map(_options, ("generator", "scope", "stage", "amplifier")),
    ], folded=True, table=""),
    Section("Simulation", [
        Field("simulation.seed", "Seed", "Of the noise and of every error."),
        Field("simulation.time_scale", tip="Real seconds for each simulated one."),
        Field("simulation.noise", tip="RMS below 500 kHz, at each receiver.", unit="mV"),
        Field("simulation.trigger_delay", tip="Beyond what the generator reports.", unit="us"),
        Field("simulation.jitter", tip="RMS.", unit="ns"),
        Field("simulation.gains", tip="By scope channel. A negative one inverts.", hint="all 1"),
        Field("simulation.receiver_error", tip="How far each fixed transducer is from its stated place."),
        Field("simulation.wall_error", tip="Each wall and the floor is off by half to all of this."),
        Field("simulation.speed_error", tip="The sound speed is off by half to all of this."),
        Field("simulation.carriage_error", tip="RMS."),
        Field("simulation.drift.warming", "Warming (°C)"),
        Field("simulation.drift.evaporation"),
        Field("simulation.drift.per", "Drift per"),
        Field("simulation.cylinder.center", "Cylinder centre", hint='the keep-out "cylinder"'),
        Field("simulation.cylinder.radius", "Cylinder radius", hint='the keep-out "cylinder"'),
        Field("simulation.cylinder.always", "Cylinder always in", 'Else only in the condition "cylinder".'),
        Field("simulation.server", tip='"127.0.0.1:PORT" of emulators that run already.', hint="none"),
        Field("simulation.misplaced", "Misplaced transducer"),
    ], folded=True, table="simulation"),
    Section("Simulated tank", [
        Field("simulation.tank.x", "x", _SIDE, hint="as stated"),
        Field("simulation.tank.y", "y", _SIDE, hint="as stated"),
        Field("simulation.tank.depth", hint="as stated"),
        Field("simulation.tank.sound_speed", hint="as stated"),
        *_reflection("simulation.tank.reflection"),
        Field("simulation.tank.walls", "Wall plates", f"{_PLATE} {_FOUR}", "boundary", hint="none"),
        Field("simulation.tank.bottom", "Bottom plate", _PLATE, "boundary", hint="none"),
        Field("simulation.tank.lean", tip="Of the walls' tops, outward: one value, or four.", shape="span",
              unit="deg"),
        Field("simulation.tank.tilt", "Tilt (rad)"),
        Field("simulation.tank.ringing", unit="us"),
        Field("simulation.tank.receiver_sensitivity", "Receivers (V/Pa)"),
        Field("simulation.tank.rods", "Rod"),
        Field("simulation.tank.rods[].center", "Centre", hint="x, y"),
    ], folded=True, table="simulation.tank"),
    Section("Simulated transducers", [
        Field("simulation.tank.transducers", "They differ", "In resonance, gain and directivity."),
    ], folded=True, table="simulation.tank.transducers"),
    Section("Simulated piston", [
        Field("simulation.tank.piston", "Source is a piston"),
    ], folded=True, table="simulation.tank.piston"),
    *(Section(f"Emulated {role}", folded=True, table=f"simulation.{role}")
      for role in ("generator", "scope", "stage", "amplifier")),
], _implied)
# fmt: on
