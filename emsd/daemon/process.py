"""The daemon as a process: signals, logging, and what ends it."""

import asyncio
import gc
import logging
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from traceback import walk_tb
from typing import Any

from emsd import __version__
from emsd.common.mqtt.access import BrokerAccess
from emsd.common.queued_logging import queued_logging
from emsd.common.systemd import Systemd
from emsd.daemon.config.load import load_config
from emsd.daemon.config.resolved import ResolvedConfig
from emsd.daemon.daemon import Daemon
from emsd.daemon.tick_loop import TickLoop, lower_thread_priority

# The tick waits this long for a thread that is saving or recording. The default is a whole tick.
GIL_SWITCH_INTERVAL_S = 0.0002
# Made only as needed. LIN keeps one, and a hung disk or name server may keep several.
WORKER_THREADS = 16

log = logging.getLogger(__name__)


def run(config_name: str, priority_refusal: str | None = None) -> None:
    config, broker, was_cached = load_config(config_name)
    systemd = Systemd()
    with queued_logging():
        role = "controlling the generator" if config.output else "listening only"
        topics = f", topics {broker.topic('#')}" if broker else ""
        log.info("emsd %s, %s%s", __version__, role, topics)
        log.info("config: %s", "from the cache" if was_cached else "validated")
        if priority_refusal:
            log.warning(
                "%s. emsd runs without it, so other programs can delay it.", priority_refusal
            )
        for warning in config.warnings:
            log.warning("%s", warning)
        with asyncio.Runner(loop_factory=TickLoop) as runner:
            runner.run(_serve(config, broker, config_name, systemd))


def _raised_in(package: str, error: BaseException, apart_from: tuple[str, ...] = ()) -> bool:
    names = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    return any(name.startswith(f"{package}.") and not name.startswith(apart_from) for name in names)


async def _serve(
    config: ResolvedConfig, broker: BrokerAccess | None, config_name: str, systemd: Systemd
) -> None:
    loop = asyncio.get_running_loop()
    stop: asyncio.Future[None] = loop.create_future()

    def on_signal() -> None:
        if not stop.done():
            stop.set_result(None)

    def on_callback_error(_: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        # asyncio would log it and tick on, half working. Errors of telemetry are not fatal.
        error = context.get("exception")
        in_control = error and _raised_in("emsd.daemon", error, ("emsd.daemon.telemetry",))
        if error and in_control and not stop.done():
            stop.set_exception(error)
        elif error and _raised_in("emsd", error):
            log.error("an unexpected error, and control goes on", exc_info=error)

    loop.set_default_executor(ThreadPoolExecutor(WORKER_THREADS, initializer=lower_thread_priority))
    loop.set_exception_handler(on_callback_error)
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, on_signal)
    daemon = Daemon(config, broker, config_name)
    # Not the loop's own handler: closing the loop would let a late SIGHUP kill the process.
    signal.signal(signal.SIGHUP, lambda *_: loop.call_soon_threadsafe(daemon.reloader.request))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
    # Keeps the collector from ever walking the libraries and the config during a tick.
    gc.freeze()
    gc.enable()
    sys.setswitchinterval(GIL_SWITCH_INTERVAL_S)
    try:
        await daemon.run(stop, systemd)
    finally:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
