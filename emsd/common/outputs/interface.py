"""What every generator output offers. docs/changing/adding-an-output.md has an example."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from math import nan
from typing import Any, NamedTuple, Protocol

import can

from emsd._core import Core, Fault

# A request expires this long after the next one was due.
EXPIRY_MARGIN_S = 0.4

log = logging.getLogger(__name__)


class Output(ABC):
    """The tick calls `send` and `release`, so they must not wait."""

    @abstractmethod
    def __init__(self, layout: Any, connections: "Connections") -> None:
        """`layout` is that of its OutputWiring."""

    @abstractmethod
    def send(self, core: Core, expires_s: float) -> None:
        """Command the core's present request, such as its `pwm_raw` or `request_v`.

        Whatever repeats it must stop at `expires_s`, on the monotonic clock, without any help
        from the event loop.
        """

    @abstractmethod
    def release(self, core: Core) -> None:
        """Return the generator to its own regulation. Called once when the requests end."""

    async def run(self) -> None:  # noqa: B027 - optional
        """Work beside the tick, such as keeping a device open. Cancelled after the last release."""


class CanConnection(Protocol):
    def send(self, frame: can.Message) -> object: ...

    def watch(
        self, frames: tuple[int, int, bool], on_frame: Callable[[int, bytes, float], None]
    ) -> None:
        """Report the id, data and time of other nodes' frames: an id, a mask and "extended"."""


class LinConnection(Protocol):
    on_answers: Callable[[bool], None]  # is told whether a slave responds

    def command(self, data: bytes, expires_s: float) -> None:
        """Run the port's table with this in its command frame. At the expiry it falls silent."""


class Connections(NamedTuple):
    """What the daemon offers an output. The buses go by their names."""

    can: Mapping[str, CanConnection]
    lin: Mapping[str, LinConnection]
    health_reporter: Callable[[Fault], Callable[[bool], None]]


class Pause:
    """Requests that cannot be sent, because a field in them is unknown, are a fault."""

    def __init__(self, connections: Connections) -> None:
        self._on_health = connections.health_reporter(Fault.OUTPUT_FAILED)
        self._logged: set[str] = set()

    def update(self, unknown_fields: Sequence[str]) -> None:
        self._on_health(not unknown_fields)
        for name in set(unknown_fields) - self._logged:
            self._logged.add(name)
            log.warning("no request is sent while %s is unknown", name)


class PwmCode(NamedTuple):
    """The line from the request's raw code to the generator's voltage. It may rise or fall."""

    zero_v: float
    step_v: float
    no_request_raw: int
    hold_s: float = 0  # how long the generator has to act on one request

    def volts(self, raw: int) -> float:
        return nan if raw == self.no_request_raw else self.zero_v + raw * self.step_v
