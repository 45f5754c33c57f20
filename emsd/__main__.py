"""The entry point of the `emsd` command and of `python -m emsd`."""

import os
import signal
import sys

from emsd.daemon.start import MAX_PRIORITY, PRIORITY_VARIABLE, start


def plain_run_options(arguments: list[str]) -> tuple[str, int] | None:
    """The config and the priority of `run -c FILE [--priority N]`. None for any other form."""
    priority = os.environ.get(PRIORITY_VARIABLE) or "0"
    if arguments[3:-1] == ["--priority"]:
        arguments, priority = arguments[:3], arguments[4]
    is_plain = arguments[:-1] in (["run", "-c"], ["run", "--config"]) and arguments[-1]
    is_priority = priority in map(str, range(MAX_PRIORITY + 1))
    return (arguments[-1], int(priority)) if is_plain and is_priority else None


def _run_daemon(config_name: str, priority: int) -> None:
    from emsd.common.errors import UserError, printable

    try:
        start(config_name, priority)
    except UserError as error:
        print(printable(f"emsd: {error}"), file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:  # before the daemon has taken the signal
        sys.exit("Aborted!")


def main() -> None:
    # Before the slow imports. The daemon takes the signal once it has something to reload.
    if sys.argv[1:2] == ["run"]:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    # Without click and the other commands, the daemon starts sooner and is smaller.
    if options := plain_run_options(sys.argv[1:]):
        _run_daemon(*options)
        return
    from emsd.cli.main import main as run_command

    run_command()


if __name__ == "__main__":
    main()
