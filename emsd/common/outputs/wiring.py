"""What an output's settings are checked against, and what comes of that.

An output's module has one entry point, which opens nothing, because `emsd check` calls it too:

    def wire(settings: Settings, buses: Buses, report: Report) -> OutputWiring | None
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cantools.database.can import Message

from emsd._core import Core
from emsd.common.buses.can_wiring import CanWiring
from emsd.common.buses.lin_wiring import LinWiring
from emsd.common.outputs.interface import Output, PwmCode


@dataclass(frozen=True)
class Buses:
    """The buses' descriptions, which an output's settings may refer to."""

    messages: list[Message] | None  # None if a DBC could not be read
    can: CanWiring
    lin: Mapping[str, LinWiring]


@dataclass(frozen=True)
class WireExample:
    """What goes out for one request, and how the receiver's description decodes it."""

    wire: str
    decoded: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class OutputWiring:
    code: PwmCode
    period_s: float  # between requests
    output_class: type[Output]
    layout: object  # what that is created from. The daemon caches it, so it must be plain data.
    # For `emsd check --show`: from a code, or None for stopping, and the output fields.
    examples: Callable[[Core, int | None, Mapping[str, float]], list[WireExample]] | None = None
    description: Any = None  # the request's frame in the DBC or LDF, for the tools that decode it
