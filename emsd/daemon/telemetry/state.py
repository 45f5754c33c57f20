"""The state message. One format string makes it in about half the time of json.dumps."""

import json
from collections.abc import Mapping
from functools import lru_cache
from math import isnan
from operator import itemgetter

from emsd.common.schema.faults import active_faults
from emsd.common.schema.fields import FIELDS, NUMERIC_FIELDS
from emsd.common.schema.messages import CODED_FIELDS
from emsd.common.schema.states import WORDS

_NUMBERS = [name for name in NUMERIC_FIELDS if name != "time_s"]
_TEMPLATE = "".join(f'"{name}":{{:z.{FIELDS[name].decimals}f}},' for name in _NUMBERS)
_UNKNOWN = -1.0  # NaN is no key for a cache

_numbers = itemgetter(*_NUMBERS)
_words = itemgetter(*WORDS)


def state_json(outputs: Mapping[str, float], unix_s: float) -> str:
    numbers = _TEMPLATE.format(*_numbers(outputs)).replace(":nan", ":null")
    codes = [_UNKNOWN if isnan(code) else code for code in _words(outputs)]
    return f'{{"time_s":{unix_s:.3f},{numbers}{_words_json(int(outputs["faults"]), *codes)}}}'


@lru_cache(maxsize=16)
def _words_json(fault_bits: int, *codes: float) -> str:
    members: dict[str, object] = {}
    for (name, words), code in zip(WORDS.items(), codes, strict=True):
        members[name] = words.get(code)
        if name in CODED_FIELDS:
            members[f"{name}_code"] = int(code) if code in words else None
    faults = active_faults(fault_bits)
    members |= {"faults": faults, "fault_bits": fault_bits, "fault_count": len(faults)}
    return json.dumps(members, separators=(",", ":"))[1:-1]
