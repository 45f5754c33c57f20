"""The process that owns a sysfs PWM channel, and switches it off when the requests stop.

The hardware would go on pulsing after the daemon was killed or had hung, so this is not a thread
of the daemon. It runs as a script, and imports nothing from emsd, to stay small.

Arguments: the controller's folder, the channel, and the period in ns.
Input: a line for each request, with its duty in ns and its expiry on the monotonic clock.
Output: a byte whenever it has applied the newest request. An error goes to stderr and ends it.
"""

import fcntl
import os
import select
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

# udev needs a moment to give the group a new channel's files.
MAX_EXPORT_S = 2.0
EXPORT_POLL_S = 0.02
# In the unit's runtime directory. Its ExecStopPost writes 0 there, in case this process is killed.
ENABLE_LINK = "pwm-enable"


def write_attribute(path: Path, value: object) -> None:
    fd = os.open(path, os.O_WRONLY | os.O_TRUNC)
    try:
        os.write(fd, f"{value}\n".encode())
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror} for {value}", str(path)) from None
    finally:
        os.close(fd)


def switch_off(folder: Path) -> None:
    # Some kernels refuse any write to `enable` while the channel has no period.
    if (folder / "enable").read_text().strip() != "0":
        write_attribute(folder / "enable", 0)


def _exported(chip: Path, channel: str) -> Path:
    folder = chip / f"pwm{channel}"
    if not folder.exists():
        write_attribute(chip / "export", channel)
    deadline_s = time.monotonic() + MAX_EXPORT_S
    while not os.access(folder / "enable", os.W_OK) and time.monotonic() < deadline_s:
        time.sleep(EXPORT_POLL_S)
    return folder


def _prepare(folder: Path, period_ns: str) -> None:
    if runtime := os.environ.get("RUNTIME_DIRECTORY"):
        link = Path(runtime, ENABLE_LINK)
        link.unlink(missing_ok=True)
        link.symlink_to((folder / "enable").resolve())
    switch_off(folder)
    if (folder / "duty_cycle").read_text().strip() not in ("", "0"):
        write_attribute(folder / "duty_cycle", 0)  # it may never exceed the period
    write_attribute(folder / "period", period_ns)
    if (polarity := folder / "polarity").exists() and polarity.read_text().strip() == "inversed":
        write_attribute(polarity, "normal")


def _follow_requests(folder: Path) -> None:
    """Until the daemon closes the pipe, or dies."""
    unread, applied_ns, wanted_ns, expires_s = b"", None, 0, 0.0
    while True:
        timeout_s = None if applied_ns is None else max(expires_s - time.monotonic(), 0)
        if select.select([0], [], [], timeout_s)[0]:
            if not (received := os.read(0, 65536)):
                return
            *lines, unread = (unread + received).split(b"\n")
            if lines:
                duty, expiry = lines[-1].split()
                wanted_ns, expires_s = int(duty), float(expiry)
        if time.monotonic() >= expires_s:
            switch_off(folder)
            applied_ns = None
        elif wanted_ns != applied_ns:
            write_attribute(folder / "duty_cycle", wanted_ns)
            if applied_ns is None:
                write_attribute(folder / "enable", 1)
            applied_ns = wanted_ns
        with suppress(BlockingIOError, BrokenPipeError):
            os.write(1, b".")


def main(chip: str, channel: str, period_ns: str) -> None:
    # systemd signals the whole unit. The daemon's own ending then ends this process.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    os.set_blocking(1, False)
    folder = _exported(Path(chip), channel)
    with (folder / "enable").open("r+") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            sys.exit("another emsd drives this channel")
        try:
            _prepare(folder, period_ns)
            os.write(1, b".")
            _follow_requests(folder)
        finally:
            switch_off(folder)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except OSError as failure:
        sys.exit(f"{failure.filename}: {failure.strerror}")
