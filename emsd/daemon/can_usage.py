"""What a config sends on one CAN bus, and what it needs of that bus."""

from collections.abc import Iterable

from emsd.common.buses.dbc import is_j1939
from emsd.common.buses.sent_frames import SentMessage
from emsd.common.outputs.can_encoder import RequestLayout
from emsd.common.vehicle import Vehicle
from emsd.daemon.config.resolved import CanUsage


def fd_messages(vehicle: Vehicle, bus: str, sent: Iterable[SentMessage]) -> list[str]:
    names = [message.name for message in sent if message.is_fd]
    for message in (item.message for item in vehicle.can.inputs_on(bus)):
        # A long J1939 message is split over classic frames, unless the DBC says otherwise.
        if message.is_fd or (message.length > 8 and not is_j1939(message)):
            names.append(message.name)
    return sorted(set(names))


def can_usage(vehicle: Vehicle, bus: str) -> CanUsage:
    layout = vehicle.output.layout if vehicle.output else None
    request = layout.frames if isinstance(layout, RequestLayout) and layout.bus == bus else ()
    status = vehicle.can.status if vehicle.settings.can.status.bus == bus else []
    request_ids = [frame.frame_id for frame in request if frame.j1939]
    return CanUsage(
        [item.reader for item in vehicle.can.inputs_on(bus)],
        fd_messages(vehicle, bus, [f.message for f in request] + [f.message for f in status]),
        frozenset([f.frame_id for f in request] or [f.frame_id for f in status]),
        request_ids,
        request_ids + [frame.frame_id for frame in status if frame.j1939],
    )
