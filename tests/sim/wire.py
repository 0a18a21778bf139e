"""Bare PyVISA and socket clients, so that these tests owe nothing to our drivers."""

import functools
import operator
import socket
import time
from contextlib import contextmanager

import numpy as np
import pytest
import pyvisa

from tanklab.sim import ScopeOptions, SimulatedBench

TRANSPORTS = pytest.mark.parametrize("transport", ["", "_socket"], ids=["vxi11", "socket"])
UNDER_WATER = (0.1, 0.2, 0.06)
BURST = "C1:BTWV STATE,ON;C1:BTWV TRSR,MAN;C1:BTWV TRMD,RISE;C1:OUTP ON"
SCOPE_SETUP = ":STOP;:TRIG:SOUR EXT;LEV 1.5;SWE NORM;:TIM:RANG 5e-4;POS 2.5e-4;:CHAN1:RANG 0.2"


def bench_with(*, scope=None, **options):
    """A slow scope unless told otherwise, so that records are small."""
    scope = ScopeOptions(**{"max_sample_rate": 20e6} | (scope or {}))
    bench = SimulatedBench(scope=scope, **{"time_scale": 0.001} | options)
    bench.place_tool(UNDER_WATER)
    return bench


def visa(bench, name):
    manager = pyvisa.ResourceManager("@py")
    ends = {"read_termination": "\n", "write_termination": "\n"}
    return manager.open_resource(bench.addresses[name], timeout=5000, **ends)


@contextmanager
def pair(transport="", **options):
    """The bench, its generator and its scope, set for a manual burst of three cycles at 280 kHz."""
    with (
        bench_with(**options) as bench,
        visa(bench, f"generator{transport}") as generator,
        visa(bench, f"scope{transport}") as scope,
    ):
        send(generator, f"C1:BSWV FRQ,280000;{BURST};C1:BTWV TIME,3")
        send(scope, SCOPE_SETUP)
        yield bench, generator, scope


def send(instrument, commands):
    instrument.write(commands)
    assert instrument.query("*OPC?") == "1"


def is_silent(instrument, query=None):
    instrument.timeout = 40
    try:
        if query:
            instrument.write(query)
        instrument.read()
    except pyvisa.VisaIOError as error:
        return error.abbreviation == "VI_ERROR_TMO"
    finally:
        instrument.timeout = 5000
    return False


def until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def is_running(scope):
    return bool(int(scope.query(":OPER:COND?")) & 8)


def arm(scope):
    scope.query(":AER?")
    scope.write(":SING")
    until(lambda: int(scope.query(":AER?")))


def fire(generator, scope):
    arm(scope)
    send(generator, "C1:BTWV MTRIG")
    until(lambda: not is_running(scope))


def preamble(scope):
    return [float(field) for field in scope.query(":WAV:PRE?").split(",")]


def volts(scope, channel=1):
    scope.write(f":WAV:SOUR CHAN{channel};POIN MAX;POIN:MODE RAW")
    *_, step, origin, reference = preamble(scope)
    return (codes(scope) - reference) * step + origin


def codes(scope):
    return scope.query_binary_values(":WAV:DATA?", "B", container=np.array).astype(int)


def shot(generator, scope, channel=1):
    fire(generator, scope)
    return volts(scope, channel)


def errors(scope):
    found = []
    while code := int(scope.query(":SYST:ERR?").split(",")[0]):
        found.append(code)
    return found


def connect(address):
    """A socket to the port in any of the emulators' addresses."""
    port = next(part for part in address.replace(",", ":").split(":") if part.isdigit())
    connection = socket.create_connection(("127.0.0.1", int(port)), 20)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


def numbered(number, command):
    body = f"N{number} {command}"
    return f"{body}*{functools.reduce(operator.xor, body.encode())}"


class Port:
    """A serial port."""

    def __init__(self, address):
        self._socket = connect(address)
        self._stream = self._socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stream.close()
        self._socket.close()

    def write(self, *lines):
        self._socket.sendall("".join(line + "\n" for line in lines).encode())

    def read(self, count):
        return self._stream.read(count)

    def read_line(self):
        line = self._stream.readline()
        assert line, "the port was closed"
        return line

    def lines_to(self, last):
        """Up to the line that starts with ``last``."""
        lines = []
        while not (lines and lines[-1].startswith(last)):
            lines.append(self.read_line().decode().rstrip("\r\n"))
        return lines

    def ask(self, *lines):
        """A printer's whole answer, less its keep-alives; found by the echo of a marker sent behind."""
        self.write(*lines, "M118 end")
        *answer, _ = self.lines_to("end")
        self.lines_to("ok")
        return [line for line in answer if "busy" not in line]
