"""What the daemon and the doctor need of a bus, whether it is CAN or LIN."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from emsd._core import SensorMode
from emsd.common.retry import Retry

HealthReporter = Callable[[bool], None]


def ignore(*_: object) -> None:
    """In place of a callback that is not wanted."""


class Bus(ABC):
    """`on_health` reports whether the port works, and `on_quality` whether errors are rare."""

    def __init__(self, label: str, on_health: HealthReporter, on_quality: HealthReporter) -> None:
        self._label = label
        self._on_health = on_health
        self._on_quality = on_quality
        self._sensor_mode: int = SensorMode.ENGINE_OFF

    async def run(self) -> None:
        """Keep the port open. Each bus recovers by itself."""
        retry = Retry(self._label)
        while True:
            failure = await self.serve(retry.succeeded)
            self._on_health(False)
            await retry.failed(failure)

    @abstractmethod
    async def serve(self, on_open: Callable[[], None]) -> BaseException:
        """Open the port once, serve it until it fails, and return the cause."""

    @abstractmethod
    def set_sensor_mode(self, mode: int, tick_at_s: float, tick_s: float) -> None:
        """The ticks come every `tick_s` from `tick_at_s`."""

    def begin_sample(self) -> bool:
        """At a tick with the ignition off. True if the step must wait for this bus's sample."""
        return False

    @abstractmethod
    def poll(self, now_s: float) -> None:
        """Decode what has arrived up to now. It never waits."""

    @abstractmethod
    def check_health(self) -> None:
        """Report on the time since the last check."""
