"""Passing the duty cycle to the process that drives the pin, and keeping that running."""

from __future__ import annotations

import asyncio
import os
import select
import subprocess
import sys
import time
from contextlib import suppress
from math import inf
from pathlib import Path
from subprocess import PIPE
from typing import TYPE_CHECKING

from emsd._core import Core, Fault
from emsd.common.outputs import pwm_pin_driver
from emsd.common.outputs.interface import Connections, Output
from emsd.common.retry import Retry

if TYPE_CHECKING:
    from emsd.common.config.output_settings import PwmPin


STEP_PCT = 0.1
MAX_START_S = 10.0
MAX_ANSWER_S = 1.0  # after this, the driver is taken to have hung


def period_ns(config: PwmPin) -> int:
    return round(1e9 / config.frequency_hz)


def duty_ns(config: PwmPin, code: int) -> int:
    high_ns = round(period_ns(config) * code * STEP_PCT / 100)
    return period_ns(config) - high_ns if config.inverted else high_ns


def channel_folder(config: PwmPin) -> Path:
    return Path(config.chip, f"pwm{config.channel}")


class _Driver:
    """The process of pwm_pin_driver.py. Only `request` is for the tick: the rest wait."""

    def __init__(self, config: PwmPin) -> None:
        self._folder = channel_folder(config)
        self._owns_pin = False
        self._unanswered_since_s = inf
        command = [sys.executable, "-I", "-S", pwm_pin_driver.__file__, config.chip]
        command += [str(config.channel), str(period_ns(config))]
        # In a session of its own, so that Ctrl-Z in the daemon's terminal does not stop it too.
        self._process = subprocess.Popen(
            command, stdin=PIPE, stdout=PIPE, stderr=PIPE, start_new_session=True
        )
        assert self._process.stdin and self._process.stdout
        self._requests_fd = self._process.stdin.fileno()
        self._answers_fd = self._process.stdout.fileno()
        os.set_blocking(self._requests_fd, False)
        os.set_blocking(self._answers_fd, False)

    def await_ready(self) -> bool:
        answered = select.select([self._answers_fd], [], [], MAX_START_S)[0]
        self._owns_pin = bool(answered and os.read(self._answers_fd, 1))
        return self._owns_pin

    def request(self, duty: int, expires_s: float) -> bool:
        """False if it has ended or hung."""
        now_s = time.monotonic()
        with suppress(BlockingIOError):
            if not os.read(self._answers_fd, 4096):
                return False
            self._unanswered_since_s = inf
        self._unanswered_since_s = min(self._unanswered_since_s, now_s)
        with suppress(OSError):  # a line is shorter than PIPE_BUF, so it goes whole or not at all
            os.write(self._requests_fd, b"%d %.6f\n" % (duty, expires_s))
        return now_s - self._unanswered_since_s < MAX_ANSWER_S

    def end(self) -> str:
        """Returns what it had to say."""
        try:
            _, errors = self._process.communicate(timeout=MAX_ANSWER_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            _, errors = self._process.communicate()
        if self._owns_pin and self._process.returncode:
            pwm_pin_driver.switch_off(self._folder)
        return errors.decode(errors="replace").strip()


class PwmPinOutput(Output):
    """The daemon and the driver process each switch the pin off if the other fails."""

    def __init__(self, config: PwmPin, connections: Connections) -> None:
        self._config = config
        self._on_health = connections.health_reporter(Fault.OUTPUT_FAILED)
        self._driver: _Driver | None = None
        self._failed = asyncio.Event()

    def send(self, core: Core, expires_s: float) -> None:
        self._request(duty_ns(self._config, core.pwm_raw), expires_s)

    def release(self, core: Core) -> None:
        self._request(0, expires_s=0)

    async def run(self) -> None:
        retry = Retry(f"PWM {channel_folder(self._config)}")
        while True:
            try:
                await self._serve(retry)
            except OSError as error:
                self._on_health(False)
                await retry.failed(error)

    def _request(self, duty: int, expires_s: float) -> None:
        if self._driver and not self._driver.request(duty, expires_s):
            self._failed.set()

    async def _serve(self, retry: Retry) -> None:
        driver = await asyncio.to_thread(_Driver, self._config)
        self._failed.clear()
        try:
            if await asyncio.to_thread(driver.await_ready):
                self._driver = driver
                retry.succeeded()
                await self._await_failure()
        finally:
            self._driver = None
            cause = await asyncio.to_thread(driver.end)
        raise OSError(cause or "its driver process has ended or hung")

    async def _await_failure(self) -> None:
        """A driver that fails at each first request must not count as healthy between two tries."""
        healthy = asyncio.get_running_loop().call_later(MAX_ANSWER_S, self._on_health, True)
        try:
            await self._failed.wait()
        finally:
            healthy.cancel()
