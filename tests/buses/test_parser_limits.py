"""No DBC or LDF can hang emsd or exhaust its memory."""

import signal
from contextlib import suppress

import pytest

from emsd.common import limits, shipped
from emsd.common.buses import parser_limits
from tests.support import emsd


def signal_line(name, multiplexing, start):
    return f' SG_ {name} {multiplexing} : {start}|8@1+ (1,0) [0|0] "" S\n'


def nested(number, *ranges):
    """Each signal is selected by the one before it."""
    kinds = ["M", *["m0M"] * (len(ranges) - 1), "m0"]
    text = f"BO_ {number} M{number}: 8 S\n"
    text += "".join(signal_line(f"s{at}", kind, 8 * at) for at, kind in enumerate(kinds))
    return text + "".join(
        f"SG_MUL_VAL_ {number} s{at + 1} s{at} {one};\n" for at, one in enumerate(ranges)
    )


def check(write, dbc, more=""):
    write(dbc, "a.dbc")
    return emsd("check", "-c", write(f'extends = "monitor"\ncan.dbc = ["a.dbc"]\n{more}'))


@pytest.mark.parametrize(
    "ranges",
    [["0-99"] * 3, ["0-4294967295"], ["0-" + "9" * 400], [", ".join(["0-99999"] * 500)]],
    ids=["nested", "wide", "absurd", "repeated"],
)
def test_too_many_multiplexer_values_matter_only_in_a_message_that_is_used(write, ranges):
    assert check(write, nested(1, *ranges)).status == 0
    result = check(write, nested(1, *ranges), 'inputs.engine_speed.can = "M1.s1"')
    assert "line 1: its multiplexers select over the limit of 200000" in result.stderr


def test_nested_multiplexers_within_the_limit_are_read(write):
    assert (
        check(write, nested(1, "0-9", "2-5, 7-7"), 'inputs.engine_speed.can = "M1.s2"').status == 0
    )


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [("MAX_PARSER_BYTES", limits.MIB, "1 MiB of memory"), ("PARSER_CPU_S", 0, "processor time")],
)
def test_whatever_else_a_dbc_costs_is_limited(write, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    monkeypatch.setattr(limits, "PARSER_CPU_S_PER_MIB", 0)
    result = check(write, "".join(nested(number, "0-99999") for number in range(100)))
    assert (result.status, message in result.stderr) == (78, True)
    assert signal.getitimer(signal.ITIMER_VIRTUAL) == (0, 0)
    assert signal.getsignal(signal.SIGVTALRM) == signal.SIG_DFL


def test_an_ldf_has_the_same_limits(write, monkeypatch):
    emsd("check", "-c", "bus-24v")  # the shipped DBC files are then parsed already
    monkeypatch.setattr(limits, "PARSER_CPU_S", 0)
    monkeypatch.setattr(limits, "PARSER_CPU_S_PER_MIB", 0)
    monkeypatch.setattr(parser_limits, "CHECK_PERIOD_S", 0.001)
    more = "".join(f"s{n}: 8, 0, Master;\n" for n in range(2000))
    text = shipped.data_file("reference-sensor.ldf").read_text()
    write(text.replace("Signals {", "Signals {" + more, 1), "a.ldf")
    result = emsd("check", "-c", write('extends = "bus-24v"\nlin.ldf = "a.ldf"'))
    assert "a.ldf: reading it takes over the limit" in result.stderr


def test_a_limit_holds_after_its_interrupt_was_swallowed(tmp_path, monkeypatch):
    """Python does that to an exception in a finalizer or in a callback of the collector."""
    monkeypatch.setattr(limits, "PARSER_CPU_S", 0)

    def parse():
        with suppress(BaseException):
            sum(1 for _ in range(10**8))
        sum(1 for _ in range(10**8))

    with pytest.raises(parser_limits.ParserLimitError), parser_limits.parser_limits(tmp_path, ""):
        parse()
