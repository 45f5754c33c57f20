"""The state file: JSON in gzip, whose CRC-32 and length are its checksum.

A change to these models needs a new VERSION, an entry in migrations.py, and a fixture in
tests/storage/formats. The build writes the core's structs from CoreState. There None is NaN, and a
list's annotation names its size.
"""

import gzip
import io
import json
import zlib
from collections.abc import Callable
from math import isnan, nan
from typing import Annotated, Any

from emsd.common.documents import Between, Document, DocumentError
from emsd.common.limits import LOAD_STEPS
from emsd.common.storage.clock import Stamp
from emsd.common.storage.migrations import MIGRATIONS

VERSION = 5
MAX_JSON_BYTES = 1 << 18

FILTER_STATES, CRANK_TERMS = 16, 4
INVERSE_SOH = 1

Small = Annotated[float, Between(-1e4, 1e4)]
Amount = Annotated[float, Between(0, 1e12)]
Count = Annotated[int, Between(0, (1 << 31) - 1)]
Step = Annotated[int, Between(0, LOAD_STEPS)]


class UnreadableError(Exception):
    """The message says what is wrong with the file."""

    label = "damaged"


class NewerError(UnreadableError):
    label = "newer"


class Part(Document):
    """The build writes a struct for it."""


class WorkingPart(Part):
    """The core works on it in this form. It copies the other parts from its own structs."""


def _covariance_flaw(x: list[float], p: list[list[float]], size: int) -> str | None:
    if {len(x), len(p), *map(len, p)} != {size} or min(p[i][i] for i in range(size)) < -1e-6:
        return f"not a covariance of {size} states"
    return None


class Estimates(Part):
    started: bool
    held_full: bool
    curve_outdated: bool  # its corrections are to an older default curve
    capacity_unproven: bool
    was_emptied: bool
    x: Annotated[list[Small], "[STATES]"]
    p: Annotated[list[list[Small]], "[STATES][STATES]"]
    drawn: Small
    tail_s: Amount = 0
    slow_taper_soc: Amount = 0
    electrode_c_rate: Small
    diffusion_c_rate: Small
    layer_v: Small
    counted_soc: Small | None

    def flaw(self) -> str | None:
        if flaw := _covariance_flaw(self.x, self.p, FILTER_STATES):
            return flaw
        return None if 0.1 <= self.x[INVERSE_SOH] <= 10 else "no battery has this capacity"


class CrankModel(WorkingPart):
    x: Annotated[list[Small], "[TERMS]"]  # the coefficients
    p: Annotated[list[list[Small]], "[TERMS][TERMS]"]  # their covariance
    count: Count  # of the cranks that it has learned from
    better_count: Count = 0  # cranks in a row that were much better than it expected

    def flaw(self) -> str | None:
        return _covariance_flaw(self.x, self.p, CRANK_TERMS)


class CrankHealth(WorkingPart):
    resistance: CrankModel  # the battery's
    dip: CrankModel  # beyond what the resistance's own dependences explain
    weakness: CrankModel  # where there is no resistance: a deep dip, and a slow crank
    weakness_kind: Count  # which of those two it is made from
    first_weakness: Small | None  # its level after the first cranks
    best_resistance: Small | None = None  # the lowest level that was known well
    first_starter: Small | None = None  # the resistance of the starter and its cables
    best_dip: Small | None = None  # as best_resistance
    missed_dip: Amount = 0  # what was added to the last dip, for a slow input
    temp_assumed: bool = False  # at the last crank
    starter_dead: bool = False  # the last crank hardly loaded the battery, and turned no engine
    heaviest_a: Amount  # the largest peak current of any crank
    engine_warmth: Small  # from 0, as cold as the battery, to 1, hot


class Cranks(Part):
    count: Count
    health: CrankHealth


class Charging(Part):
    stage: Annotated[int, Between(0, 3)]
    stage_s: Amount
    reached_s: Amount
    drawn_ah: Amount
    since_refresh_s: Amount
    good_temp_c: Small | None
    refused_temp_c: Small | None


class Diagnosis(Part):
    shorted_cell: bool = False
    thermal_runaway: bool = False
    mismatch: bool = False
    imbalance: bool = False
    disconnected: bool = False
    soc_unconfirmed: bool = False
    reconnected_c_rate: Small = 0
    reference_cell_v: Small | None = None
    reference_drawn: Amount = 0
    flat_start_cell_v: Small | None = None
    acceptance: Small | None = None
    acceptance_c: Small = 0
    unseen_loss_s: Amount = 0
    polarity_proven_s: Amount = 0
    since_source_s: Amount | None = None
    excess_trips: Count = 0


class Loads(Part):
    lost_ah: Amount = 0
    idle_boost: Step = 0
    running_shed: Step = 0
    parked_shed: Step = 0
    full_charge_s: Amount = 0


class SupplyOffset(WorkingPart):
    mean_v: Small = 0  # the sensor's voltage less the ECU's (Kjelldal 2011, future work)
    learned_s: Amount = 0  # the time that the mean covers


class Counters(WorkingPart):
    started: bool  # a current has been measured
    in_ah: Amount
    out_ah: Amount
    accessory_in_ah: Amount  # these two count only in the accessory power mode
    accessory_out_ah: Amount


class History(WorkingPart):
    lowest_soc: Small | None  # ever, as are the voltages
    lowest_v: Small | None
    highest_v: Small | None
    since_full_s: Amount | None
    # The time in each fifth of SOC.
    band_s: Annotated[list[Amount], Between(5, 5), "[SOC_BANDS]"]
    parked_s: Amount  # the time that the mean drain covers
    parked_drain_a: Small | None  # the mean


class CoreState(Part):
    estimates: Estimates
    cranks: Cranks
    charging: Charging
    diagnosis: Diagnosis
    loads: Loads
    counters: Counters
    history: History
    supply_offset: SupplyOffset
    parked_wh: Amount


class Saved(Document):
    version: int
    stamp: Stamp
    battery: dict[str, Any]  # the settings that say which battery this is
    model: dict[str, Any]  # those that the estimates are relative to
    core: CoreState

    def for_core(self) -> dict[str, Any]:
        stored: dict[str, Any] = _leaves(self.core.to_json(), lambda v: nan if v is None else v)
        return stored


def _leaves(tree: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(tree, dict):
        return {key: _leaves(value, change) for key, value in tree.items()}
    return [_leaves(value, change) for value in tree] if isinstance(tree, list) else change(tree)


def _validated(document: dict[str, Any]) -> Saved:
    try:
        return Saved.from_json(document)
    except DocumentError as error:
        raise UnreadableError(str(error)) from None


def encode(
    stamp: Stamp, battery: dict[str, Any], model: dict[str, Any], stored: dict[str, Any]
) -> bytes:
    """Raises UnreadableError rather than write what could not be read back."""
    core = _leaves(stored, lambda value: None if isnan(value) else value)
    about = {"version": VERSION, "stamp": stamp.to_json(), "battery": battery, "model": model}
    saved = _validated(about | {"core": core})
    return gzip.compress(json.dumps(saved.to_json(), separators=(",", ":")).encode(), mtime=0)


def decode(data: bytes) -> Saved:
    try:
        with gzip.open(io.BytesIO(data)) as file:
            document = json.loads(file.read(MAX_JSON_BYTES))
    except (OSError, EOFError, zlib.error, ValueError, RecursionError):
        raise UnreadableError("it is empty, cut short, or fails its checksum") from None
    version = document.get("version") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise UnreadableError("it has no format version")
    if version > VERSION:
        raise NewerError(f"its format, {version}, is a newer emsd's")
    try:
        for older in range(version, VERSION):
            MIGRATIONS[older](document)
    except (LookupError, AttributeError, TypeError, ValueError, ArithmeticError):
        raise UnreadableError(f"it is not a whole state of format {version}") from None
    return _validated(document)
