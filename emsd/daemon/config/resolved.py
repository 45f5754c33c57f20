"""All that the daemon needs of a config and of its DBC, LDF and map files, as plain data."""

from typing import TYPE_CHECKING, Any, NamedTuple

from emsd.common.buses.lin_plan import LinPlan
from emsd.common.buses.readers import ReaderPlan
from emsd.common.buses.sent_frames import StatusFrame
from emsd.common.outputs.interface import Output

if TYPE_CHECKING:
    from emsd.common.config.settings import Settings


class CanUsage(NamedTuple):
    readers: list[ReaderPlan]
    fd_messages: list[str]  # the names of those that need CAN FD
    vital_ids: frozenset[int]  # the link is healthy while these leave
    j1939_request_ids: list[int]
    j1939_ids: list[int]  # of every J1939 frame that is sent, the request's first


class LinUsage(NamedTuple):
    readers: list[ReaderPlan]
    plan: LinPlan


class ResolvedOutput(NamedTuple):
    output_class: type[Output]
    layout: object
    period_s: float


class ResolvedConfig(NamedTuple):
    settings: "Settings"  # a copy that has its values and properties, but none of its methods
    warnings: list[str]
    core_params: dict[str, Any]
    can: dict[str, CanUsage]
    lin: dict[str, LinUsage]  # the ports in use
    status_frames: list[StatusFrame]
    output: ResolvedOutput | None
    battery_values: dict[str, Any]  # these two say what a stored state belongs to
    model_values: dict[str, Any]
    config_block: bytes  # for recordings
    flat_values: dict[str, Any]  # by dotted key, to show what a reload changes
    pinned_values: str  # what no reload changes, of the core's parameters and the recordings
