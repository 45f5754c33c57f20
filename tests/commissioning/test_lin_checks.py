"""What the doctor makes of a LIN port's counts and delays."""

import pytest

from emsd.common.buses._lin import Outcome
from emsd.daemon.lin_port import LinDetails
from emsd.daemon.lin_uart import Uart
from emsd.tools.commissioning.capture import BusCapture
from emsd.tools.commissioning.lin_checks import lin_finding
from tests.rigs.harness import vehicle

PROMPT = Uart(0, 19200, trigger_bytes=1)


def found(good, uart=PROMPT, lost_in="response_s", toml="", unanswered=0, **details):
    """For one second of the reference sensor's 200 slots."""
    capture = BusCapture(vehicle("car-12v", toml))
    capture.lin_outcomes["lin"].update({Outcome.GOOD: good, Outcome.NO_RESPONSE: unanswered})
    delays = {"running_s": 1, "break_s": 0.01, "response_s": 0.01} | {lost_in: 0.3}
    capture.lin_details["lin"] = LinDetails(uart, delays=delays, **{"is_real_time": True} | details)
    return lin_finding(capture, "lin")


@pytest.mark.parametrize(
    ("uart", "lost_in", "words"),
    [
        (Uart(0, 19200, trigger_bytes=8), "response_s", "2.00 ms late. The UART's receive trigger"),
        (Uart(0, 19200, is_usb=True, latency_ms=16), "response_s", "latency timer is 16 ms"),
        (Uart(0, 19200, is_usb=True, latency_ms=1), "response_s", "A USB adapter"),
        (Uart(0, 19200), "response_s", "no receive trigger to set"),
        (PROMPT, "response_s", "so the sensor is slow"),
        (Uart(0, 19200, trigger_bytes=8), "break_s", "other lin.break_method"),
        (PROMPT, "scheduler_s", "a higher priority"),
        (PROMPT, "failure_s", "responses that fail"),
    ],
)
def test_a_shortfall_is_blamed_on_where_the_time_went(uart, lost_in, words):
    finding = found(150, uart, lost_in)
    assert finding.cause == "lin_slow"
    assert words in finding.message
    assert "sudo" not in finding.message


def test_a_shortfall_at_ordinary_priority_says_so():
    assert "sudo" in found(150, lost_in="scheduler_s", is_real_time=False).message


def test_the_full_rate_is_fine_unless_the_service_would_not_reach_it():
    assert found(198).status == "ok"
    assert found(198, Uart(0, 19200, only_root_set_trigger=True)).cause == "lin_trigger"
    assert found(198, unready_count=1).cause == "lin_not_ready"


def test_a_wrong_speed_explains_missing_responses():
    finding = found(0, Uart(0, 14400), unanswered=40)
    assert (finding.status, finding.cause) == ("problem", "lin_wrong_speed")


@pytest.mark.parametrize(
    ("good", "counts", "cause"),
    [
        (0, {}, "lin_silent"),
        (0, {"byte_count": 900}, "lin_no_header"),
        (10, {"byte_count": 900, "header_count": 100}, None),
    ],
)
def test_a_passive_port(good, counts, cause):
    assert found(good, toml="lin.passive = true", **counts).cause == cause
