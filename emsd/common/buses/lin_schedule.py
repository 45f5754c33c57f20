"""An LDF's schedule tables, as the slots that the master runs."""

from collections.abc import Mapping

from ldfparser import schedule
from ldfparser.frame import LinSporadicFrame, LinUnconditionalFrame
from ldfparser.lin import LIN_VERSION_2_0

from emsd.common.buses._lin import MAX_SLOTS
from emsd.common.buses.binding import SignalError
from emsd.common.buses.ldf import Ldf, LinFrame, master_publishes
from emsd.common.buses.lin_plan import Slot, nominal_frame_s
from emsd.common.errors import suggest

MASTER_REQUEST_ID = 0x3C
EMPTY_SLOT_ID = -1
MIN_WAKE_UP_S = 0.1
MAX_WAKE_UP_S = 10
MAX_SLOT_S = 60


def empty_slot(duration_s: float) -> Slot:
    return Slot(EMPTY_SLOT_ID, 0, False, None, duration_s)


def wake_up_s(ldf: Ldf) -> float:
    return float(max([MIN_WAKE_UP_S, *(node.wakeup_time or 0 for node in ldf.get_slaves())]))


def is_enhanced(ldf: Ldf, frame: LinFrame) -> bool:
    """A frame that a LIN 1.x node sends or reads has the classic checksum, on any bus."""
    if ldf.get_protocol_version() < LIN_VERSION_2_0:
        return False
    nodes = [frame.publisher]
    if master_publishes(ldf, frame):
        nodes = [node for _, signal in frame.signal_map for node in signal.subscribers]
    return not any(
        getattr(node, "lin_protocol", None) and node.lin_protocol < LIN_VERSION_2_0
        for node in nodes
    )


def _as_bytes(values: list[int], owner: str) -> bytes:
    if not all(0 <= value <= 0xFF for value in values):
        raise SignalError(f"{owner} has a byte outside 0 to 255. Correct the LDF.")
    return bytes(values)


def pack(frame: LinFrame, values: Mapping[str, float], fill: int = 0xFF) -> bytes:
    """Its signals carry `values`, or else their initial values. Unused bits are `fill`'s."""
    bits = int.from_bytes(bytes([fill]) * frame.length)
    for start, signal in frame.signal_map:
        raw = values.get(signal.name, signal.init_value)
        if isinstance(raw, list):
            raw = int.from_bytes(_as_bytes(raw, signal.name), "little")
        if not 0 <= raw < 1 << signal.width:
            raise SignalError(f"{signal.name}'s initial value does not fit it. Correct the LDF.")
        bits = bits & ~((1 << signal.width) - 1 << start) | int(raw) << start
    return bits.to_bytes(frame.length, "little")


def lone_slot(ldf: Ldf, frame: LinFrame) -> Slot:
    """For a frame outside a table. Any response ends within it, even if the LDF's is too short."""
    return _frame_slot(ldf, frame, 1.4 * nominal_frame_s(8, ldf.get_baudrate()), {})


def _frame_slot(ldf: Ldf, frame: LinFrame, duration_s: float, values: Mapping[str, int]) -> Slot:
    if not (0 <= frame.frame_id <= 0x3F and 1 <= frame.length <= 8):
        raise SignalError(f"{frame.name} needs an id up to 0x3F and 1 to 8 bytes. Correct the LDF.")
    nominal_s = nominal_frame_s(frame.length, ldf.get_baudrate())
    if duration_s < nominal_s:
        raise SignalError(
            f"{frame.name} takes {nominal_s * 1e3:.2f} ms, and its slot in this table has "
            f"{duration_s * 1e3:g} ms. Lengthen the slot in the LDF."
        )
    data = pack(frame, values) if master_publishes(ldf, frame) else None
    return Slot(frame.frame_id, frame.length, is_enhanced(ldf, frame), data, duration_s)


def table_slots(ldf: Ldf, name: str, values: Mapping[str, int]) -> list[Slot]:
    """The master's signals carry `values`, or else their initial values."""
    tables = {table.name: table.schedule for table in ldf.get_schedule_tables()}
    if name not in tables:
        raise SignalError(f"the LDF has no schedule table {name}. {suggest(name, tables)}")
    if not 0 < len(tables[name]) <= MAX_SLOTS:
        raise SignalError(f"a schedule table must have 1 to {MAX_SLOTS} slots.")
    slots = []
    for number, entry in enumerate(tables[name], start=1):
        if not 0 < entry.delay <= MAX_SLOT_S:
            raise SignalError(
                f"slot {number} of this table needs a delay above 0 and up to {MAX_SLOT_S} s. "
                "Correct the LDF."
            )
        frame = getattr(entry, "frame", None) if type(entry) is schedule.LinFrameEntry else None
        if isinstance(frame, LinUnconditionalFrame):
            slots.append(_frame_slot(ldf, frame, entry.delay, values))
        elif isinstance(entry, schedule.FreeFormatEntry):
            data = _as_bytes(entry.data, f"slot {number} of this table")
            slots.append(Slot(MASTER_REQUEST_ID, 8, False, data, entry.delay))
        elif isinstance(frame, LinSporadicFrame) or isinstance(
            entry, schedule.MasterRequestEntry | schedule.SlaveResponseEntry
        ):
            # These slots are silent unless the master has something pending, and it never has.
            slots.append(empty_slot(entry.delay))
        else:
            raise SignalError(
                f"slot {number} of this table is an event-triggered frame or a node "
                "configuration command, which emsd does not run. Use a table without it."
            )
    return slots
