"""The emulated SIM900, SIM910 and SIM965: their replies, and what they do to the signal."""

import time
from contextlib import contextmanager

import numpy as np
import pytest
import scipy.signal

from tanklab.sim import AmplifierOptions
from tests.sim.wire import Port, bench_with, pair, send, shot, until

PREAMPLIFIER, FILTER = 1, 3


@contextmanager
def mainframe(time_scale=0.001, **options):
    with (
        bench_with(amplifier=AmplifierOptions(**options), time_scale=time_scale) as bench,
        Port(bench.addresses["amplifier"]) as port,
    ):
        yield port


def query(port, command):
    port.write(command)
    return port.read_line()


def tell(port, slot, *commands):
    port.write(*(f'SNDT {slot},"{command}"' for command in commands))
    query(port, "*OPC?")


def ask(port, slot, command):
    tell(port, slot, command)
    text = b""
    while not text.endswith(b"\n"):
        port.write(f"GETN? {slot},80")
        text += port.read(int(port.read(5)[2:]))
        port.read_line()
    return text.decode().strip()


@pytest.mark.parametrize(("terminator", "reply"), [("crlf", b"#300410\r\n\r\n"), ("lf", b"#300310\n\n")])
def test_a_reply_is_counted_and_ends_twice(terminator, reply):
    with mainframe(terminator=terminator) as port:
        tell(port, PREAMPLIFIER, "GAIN 10", "GAIN?")
        until(lambda: int(query(port, "NINP? 1")) == len(reply) - 5 - len(terminator) // 2)
        port.write("GETN? 1,80")
        assert port.read(len(reply)) == reply


def test_a_module_answers_late_and_old_text_stays_until_flushed():
    with mainframe(time_scale=1, least_gap=0) as port:
        assert query(port, "*IDN?").startswith(b"Stanford_Research_Systems,SIM900,s/n")
        assert int(query(port, "CTCR?")) & 0x1FE == 0b1010
        port.write('SNDT 1,"*IDN?"', "GETN? 1,80")
        assert len(port.read_line()) < 50
        port.write('SNDT 1,"GAIN?"')
        time.sleep(0.3)
        assert query(port, "GETN? 1,80").endswith(b"ver2.10\r\n")
        assert port.read(5) == b"1\r\n\r\n"
        port.write('SNDT 1,"GAIN?"')
        time.sleep(0.3)
        port.write("FLSH 1")
        assert ask(port, PREAMPLIFIER, "COUP?") == "2"


@pytest.mark.parametrize(
    ("slot", "commands", "reply"),
    [
        (PREAMPLIFIER, ["GAIN 3", "GAIN?"], "1"),
        (PREAMPLIFIER, ["GAIN 3", "*STB?"], "1"),
        (PREAMPLIFIER, ["*OPC?", "*STB?"], "2"),
        (PREAMPLIFIER, ["GAIN" + " " * 30 + "2", "*STB?"], "8"),
        (PREAMPLIFIER, ["GAIN 50", "*RST", "GAIN?"], "1"),
        (FILTER, ["FREQ?"], "1.00E+03"),
        (FILTER, ["FREQ 12399", "FREQ?"], "1.23E+04"),
        (FILTER, ["FREQ 6E5", "FREQ?"], "1.00E+03"),
        (FILTER, ["FREQ 6E5;LEXE?"], "1"),
        (FILTER, ["TYPE ELLIPTIC", "LCME?"], "14"),
        (FILTER, ["TYPE BESSEL", "TYPE?"], "1"),
        (FILTER, ["PASS 1;TOKN ON", "PASS?"], "HIGHPASS"),
    ],
)
def test_module_commands(slot, commands, reply):
    with mainframe() as port:
        tell(port, slot, *commands[:-1])
        assert ask(port, slot, commands[-1]) == reply


def test_a_link_to_a_module_outlasts_the_host():
    with bench_with(amplifier=AmplifierOptions(spaces_in_identity=True)) as bench:
        with Port(bench.addresses["amplifier"]) as port:
            port.write('CONN 1,"xyzzy"')
            assert query(port, "GAIN?") == b"1\r\n"
        with Port(bench.addresses["amplifier"]) as port:
            assert query(port, "*IDN?").startswith(b"Stanford Research Systems,SIM910")
            assert b"SIM900" in query(port, "xyzzy*IDN?")


def test_a_fast_port_stalls_the_module():
    with mainframe() as port:
        port.write("BAUD 1,38400", 'SNDT 1,"GAIN 5"', "BAUD 1,9600")
        assert ask(port, PREAMPLIFIER, "GAIN?") == "1"


def test_hasty_commands_hang_the_mainframe_for_a_while():
    with mainframe(time_scale=0.1, least_gap=1) as port:
        port.write(*["*OPC?"] * 8)
        time.sleep(0.6)
        port.write("CTCR?")
        assert port.lines_to("15").count("1") == 4


@contextmanager
def chain(gains=(1,), **options):
    with (
        pair(amplifier=AmplifierOptions(**options), gains=gains, noise=0, jitter=0) as (bench, *instruments),
        Port(bench.addresses["amplifier"]) as port,
    ):
        yield *instruments, port


def spectrum(generator, scope):
    """At 200 to 400 kHz. The taper keeps the echoes at the record's end from leaking."""
    return np.fft.rfft(shot(generator, scope) * scipy.signal.windows.tukey(10_000, 0.8))[100:201]


@pytest.fixture(scope="module")
def bare():
    with pair(noise=0, jitter=0) as (_, generator, scope):
        return spectrum(generator, scope)


def assert_response(found, bare, response):
    expected = bare * response(np.arange(100, 201) * 2e3)
    assert np.linalg.norm(found - expected) < 0.06 * np.linalg.norm(expected)


@pytest.mark.parametrize("gain", [1, 20])
def test_the_preamplifier_multiplies_up_to_its_bandwidth(bare, gain):
    with chain(filter_slot=0) as (generator, scope, port):
        tell(port, PREAMPLIFIER, f"GAIN {gain}")
        send(scope, f":CHAN1:RANG {0.2 * gain}")
        assert_response(spectrum(generator, scope), bare, lambda f: gain / (1 + 1j * f / 1e6))
        tell(port, PREAMPLIFIER, "INPT 3")
        assert abs(shot(generator, scope)).max() < 0.003 * gain


@pytest.mark.parametrize(
    ("design", "commands", "order", "band"),
    [
        (scipy.signal.butter, "TYPE 0;PASS 0;SLPE 48", 8, "lowpass"),
        (scipy.signal.butter, "TYPE 0;PASS 1;SLPE 12", 2, "highpass"),
        (scipy.signal.bessel, "TYPE 1;PASS 0;SLPE 24", 4, "lowpass"),
        (scipy.signal.bessel, "TYPE 1;PASS 1;SLPE 36", 6, "highpass"),
    ],
)
def test_the_filter_has_the_textbook_response(bare, design, commands, order, band):
    with chain(preamplifier_slot=0) as (generator, scope, port):
        assert abs(shot(generator, scope)).max() < 0.003  # as reset, it blocks ultrasound
        tell(port, FILTER, commands, "FREQ 3E5")
        ideal = design(order, 1, band, analog=True)
        assert_response(spectrum(generator, scope), bare, lambda f: scipy.signal.freqs(*ideal, f / 3e5)[1])


@pytest.mark.parametrize(
    ("gain", "limit", "catches"),
    [(100, 10, True), (2, 2, True), (100, 10, False)],
    ids=["out", "in", "missed"],
)
def test_an_overload_flattens_the_signal_and_is_latched(gain, limit, catches):
    with chain(gains=(50,), filter_slot=0, catches_pulses=catches) as (generator, scope, port):
        tell(port, PREAMPLIFIER, f"GAIN {gain}")
        send(scope, f":CHAN1:RANG {4 * limit}")
        assert abs(shot(generator, scope)).max() == pytest.approx(limit, rel=0.08)
        flags = [ask(port, PREAMPLIFIER, command) for command in ("OVLD?", "*STB?", "*STB?")]
        assert flags == ["0", "128" if catches else "0", "0"]
