"""The entry point of the `emsd` command and of `python -m emsd`."""

import signal
import sys


def main() -> None:
    # Before the slow imports. The daemon takes the signal once it has something to reload.
    if sys.argv[1:2] == ["run"]:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    from emsd.cli.main import main as run_command

    run_command()


if __name__ == "__main__":
    main()
