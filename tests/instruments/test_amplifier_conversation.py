import time

import pytest

from tanklab.instruments import SIM900, LinkError, SettingError
from tests.instruments.conversation import HANG_UP, conversation

MAINFRAME = [("*IDN?", b"Stanford_Research_Systems,SIM900,s/n000001,ver3.6\r\n"), ("CTCR?", b"15370\r\n")]


def ask(slot, query, *pieces):
    """The module's reply arrives in ``pieces``; its terminator comes with the last."""
    pieces = [*pieces[:-1], pieces[-1] + "\r\n"]
    polls = [(f"GETN? {slot},80", f"#3{len(piece):03}{piece}\r\n".encode()) for piece in pieces]
    return [f"FLSH {slot}", f'SNDT {slot},"{query}"', *polls]


def sets(slot, setting, *pieces):
    return [f'SNDT {slot},"{setting}"', *ask(slot, setting.split()[0] + "?", *pieces)]


PREAMPLIFIER = ask(1, "*IDN?", "Stanford Research Systems,SIM910,s/n000002,ver2.10")
FILTER = ['SNDT 3,"TERM 3"', *ask(3, "*IDN?", "Stanford_Research_Systems,SIM965,s/n000003,ver3.0")]


@pytest.mark.parametrize("transport", ["serial", "visa"])
def test_both_modules_with_late_split_and_keyword_replies(transport):
    script = [*MAINFRAME, *PREAMPLIFIER, *FILTER]
    script += [*sets(1, "GAIN 10", "", "1", "0"), *sets(1, "COUP 1", "1")]
    script += [*sets(1, "INPT 1", "1"), *sets(1, "SHLD 2", "2")]
    script += [*sets(3, "TYPE 0", "BUTTER"), *sets(3, "PASS 1", "HIGHPASS"), *sets(3, "SLPE 24", "24")]
    script += [*sets(3, "FREQ 1.23E+05", "1.23E+05"), *sets(3, "COUP 1", "1")]
    script += [*ask(1, "*STB?", "128"), *ask(1, "*STB?", "32"), *ask(1, "*STB?", "160")]
    modules = {
        "preamplifier": {"slot": 1, "gain": 10, "coupling": "ac"},
        "filter": {"slot": 3, "cutoff": 123456, "band": "highpass", "coupling": "ac"},
    }
    with conversation(*script) as peer, SIM900(getattr(peer, transport), gap=0, **modules) as amplifier:
        amplifier.configure()
        assert [amplifier.overloaded(), amplifier.overloaded()] == [False, True]
        assert amplifier.settings()["filter"]["cutoff"] == 123000
        assert amplifier.settings()["preamplifier"]["gain"] == 10


def test_commands_keep_their_distance():
    with conversation(*MAINFRAME, *PREAMPLIFIER) as peer:
        start = time.monotonic()
        SIM900(peer.serial, preamplifier={"slot": 1}, gap=0.03).close()
        assert time.monotonic() - start >= 4 * 0.03


def test_a_setting_that_does_not_take_is_reported():
    with conversation(*MAINFRAME, *PREAMPLIFIER, *sets(1, "GAIN 10", "1") * 2) as peer:
        amplifier = SIM900(peer.serial, preamplifier={"slot": 1, "gain": 10}, gap=0)
        with amplifier, pytest.raises(SettingError, match="gain is 1, not 10"):
            amplifier.configure()


def test_a_lost_overload_flag_is_not_taken_for_none():
    script = [*MAINFRAME, *PREAMPLIFIER, "FLSH 1", 'SNDT 1,"*STB?"', ("GETN? 1,80", HANG_UP)]
    script += [*MAINFRAME, "SRST 1", *PREAMPLIFIER, *ask(1, "*STB?", "64")]
    with conversation(*script) as peer, SIM900(peer.serial, preamplifier={"slot": 1}, gap=0) as amplifier:
        with pytest.raises(LinkError):
            amplifier.overloaded()
        assert not amplifier.overloaded()


@pytest.mark.parametrize(
    ("slot", "more", "message"), [(2, [], r"empty \(occupied: 1, 3\)"), (3, FILTER[1:], "not a SIM910")]
)
def test_a_wrong_slot_gets_no_settings(slot, more, message):
    with conversation(*MAINFRAME, *more) as peer, pytest.raises(SettingError, match=message):
        SIM900(peer.serial, preamplifier={"slot": slot}, gap=0)


@pytest.mark.parametrize(
    "modules",
    [
        {"preamplifier": {"slot": 1, "gain": 3}},
        {"preamplifier": {"slot": '1,"*RST"'}},
        {"preamplifier": {"slot": 1, "gian": 10}},
        {"filter": {"slot": 1, "cutoff": 600e3}},
        {"filter": {"slot": 1}, "preamplifier": {"slot": 1}},
    ],
)
def test_bad_settings_are_refused_before_connecting(modules):
    with conversation() as peer, pytest.raises(SettingError):
        SIM900(peer.serial, **modules)
