"""What a stored state must be, apart from its checksum."""

import gzip
import json
from functools import reduce
from math import inf, nan
from operator import getitem

import pytest

from emsd.common.storage.format import VERSION, UnreadableError, decode
from tests.storage.test_folder import FORMATS

MISSING = object()


def decoded_with(key, value):
    document = json.loads(gzip.decompress((FORMATS / f"{VERSION}.json.gz").read_bytes()))
    *path, last = (int(part) if part.isdecimal() else part for part in key.split("."))
    holder = reduce(getitem, path, document)
    holder[last] = value
    if value is MISSING:
        del holder[last]
    return decode(gzip.compress(json.dumps(document).encode()))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("core.parked_wh", nan, "a finite number"),
        ("core.parked_wh", inf, "a finite number"),
        ("core.parked_wh", 10**400, "a finite number"),
        ("core.parked_wh", True, "a finite number"),
        ("core.parked_wh", None, "a finite number"),
        ("core.parked_wh", "1", "a finite number"),
        ("core.parked_wh", -1, "from 0 to"),
        ("core.parked_wh", MISSING, "missing"),
        ("core.parked", 1, "unknown key"),
        ("core.cranks.count", 1.0, "a whole number"),
        ("core.cranks.count", 2**31, "from 0 to"),
        ("core.counters.started", 1, "true or false"),
        ("core.history.lowest_v", 1e5, "from -10000 to 10000"),
        ("core.history.band_s", [0.0] * 4, "its length"),
        ("core.estimates.p.3.2", nan, "a finite number"),
        ("core.loads", [], "an object"),
        ("stamp.boot_id", 1, "text"),
        ("battery", [], "an object"),
    ],
    ids=lambda value: "MISSING" if value is MISSING else str(value)[:24],
)
def test_a_wrong_value_is_named(key, value, message):
    with pytest.raises(UnreadableError, match=f"^{key}: .*{message}"):
        decoded_with(key, value)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("core.estimates.p.2.2", -1, "not a covariance"),
        ("core.estimates.x", [], "not a covariance"),
        ("core.estimates.x.1", 0, "no battery has this capacity"),
        ("core.cranks.health.dip.p.0", [1], "not a covariance"),
    ],
)
def test_values_that_do_not_fit_together_are_refused(key, value, message):
    with pytest.raises(UnreadableError, match=message):
        decoded_with(key, value)


def test_a_default_a_whole_number_and_an_unknown_value_are_taken():
    assert decoded_with("core.loads.lost_ah", MISSING).core.loads.lost_ah == 0
    assert decoded_with("core.parked_wh", 3).core.parked_wh == 3
    assert decoded_with("core.history.lowest_v", None).core.history.lowest_v is None
