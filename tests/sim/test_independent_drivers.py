"""Other people's drivers, unmodified, against our emulators. Install them with the `peers` extra."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from tanklab.sim import GeneratorOptions
from tests.sim.wire import (
    SCOPE_SETUP,
    TRANSPORTS,
    UNDER_WATER,
    arm,
    bench_with,
    errors,
    is_running,
    pair,
    send,
    until,
    visa,
    volts,
)

RECEIVERS = {1: (0.05, 0.05, 0.06), 3: (0.15, 0.05, 0.06)}


def needs(module):
    return pytest.importorskip(module, reason=f'{module} is not installed: pip install ".[peers]"')


def assert_heard_on_time(times, record, channel):
    onset = times[np.argmax(abs(record) > 0.006)]
    assert 0 < onset - math.dist(UNDER_WATER, RECEIVERS[channel]) / 1485 < 5e-6


def while_firing(generator, acquire):
    """Both scope drivers use :DIGitize, which returns only after a trigger."""
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(acquire)
        until(lambda: result.done() or send(generator, "C1:BTWV MTRIG"))
        return result.result()


@TRANSPORTS
@pytest.mark.parametrize("firmware", ["23R7", "39R7T2"])
def test_qcodes_sets_up_and_fires_a_burst(transport, firmware, caplog):
    siglent = needs("qcodes_contrib_drivers.drivers.Siglent.sdg")
    with bench_with(generator=GeneratorOptions(firmware=firmware)) as bench, visa(bench, "scope") as scope:
        address = bench.addresses[f"generator{transport}"]
        with closing(siglent.Siglent_SDG_2042X("generator", address, visalib="@py")) as generator:
            assert generator.IDN()["model"] == "SDG2042X"
            generator.reset()
            channel = generator.channel1
            settings = {
                "load": 50,
                "wave_type": "sine",
                "frequency": 280e3,
                "amplitude": 2.0,
                "offset": 0.0,
                "burst_wave": True,
                "burst_ncycles": 3,
                "burst_trigger_source": "manual",
                "burst_trigger_output_mode": "rise",
                "enabled": True,
            }
            for name, value in settings.items():
                channel.parameters[name](value)
            assert {name: channel.parameters[name]() for name in settings} == settings
            assert bench.output_on
            assert (
                generator.snapshot(update=True)["submodules"]["channel2"]["parameters"]["load"]["value"]
                == "HZ"
            )
            assert "Could not update" not in caplog.text
            send(scope, SCOPE_SETUP)
            arm(scope)
            channel.burst_trigger()
            until(lambda: not is_running(scope))
            assert_heard_on_time(np.arange(10_000) / 20e6, volts(scope), 1)
            channel.enabled(False)
            assert not channel.enabled()
            assert not bench.output_on


@TRANSPORTS
@pytest.mark.parametrize("form", ["WORD", "BYTE"])
def test_keyoscacquire_fetches_two_whole_channels(transport, form, monkeypatch):
    keyoscacquire = needs("keyoscacquire")
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    with pair() as (bench, generator, ours):
        send(ours, ":CHAN3:DISP 1;RANG 0.2;:RUN")
        with keyoscacquire.Oscilloscope(bench.addresses[f"scope{transport}"], verbose=False) as scope:
            scope.wav_format = form
            scope.p_mode = "RAW"
            times, records, channels = while_firing(generator, scope.get_trace)
            assert scope.get_full_error_queue(verbose=False) == []
    assert (channels, records.shape) == ([1, 3], (10_000, 2))
    for channel, record in zip(channels, records.T, strict=True):
        assert_heard_on_time(times.ravel(), record, channel)


def test_python_ivi_sets_up_and_fetches_a_shot():
    ivi, vxi11 = needs("ivi"), needs("vxi11")
    with pair() as (bench, generator, ours):
        # python-vxi11 would ask a portmapper, so it is handed the port.
        port = int(bench.addresses["scope"].split(",")[1].split("::")[0])
        link = vxi11.Instrument("127.0.0.1")
        link.client = vxi11.vxi11.CoreClient("127.0.0.1", port)
        with closing(ivi.agilent.agilentDSO6034A(link, reset=True)) as scope:
            assert scope.identity.instrument_model == "DSO5034A"
            scope.acquisition.time_per_record = 5e-4
            scope.timebase.position = 2e-4
            for channel in (scope.channels[0], scope.channels[2]):
                channel.enabled, channel.range, channel.coupling = True, 0.2, "dc"
            scope.trigger.source = "channel1"  # this driver cannot name the rear input
            scope.trigger.level = 0.006
            send(ours, ":TRIG:SWE NORM")  # it has no command for this, and AUTO would record noise
            scope.measurement.initiate()
            trace = while_firing(generator, scope.channels[2].measurement.fetch_waveform)
        assert errors(ours) == []
    assert len(trace) == 1000
    times, record = np.transpose(trace)
    assert_heard_on_time(times + math.dist(UNDER_WATER, RECEIVERS[1]) / 1485 + 1e-6, record, 3)
