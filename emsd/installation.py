"""Facts about this installation: its commit, its config, and how to add packages to it.

setup.py and the installer use this too, so it imports only the standard library.
"""

import os
import re
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path

# A build writes the commit here, and so does `git archive`. In a checkout it is a placeholder.
COMMIT_FILE = Path(__file__).with_name("commit.txt")
# The installer and the Debian package put this file into the environment that they make.
DAEMON_ONLY_MARK = "daemon-only"
DEFAULT_CONFIGS = ("./emsd.toml", "/etc/emsd/emsd.toml")


def commit() -> str:
    """Its short hash, with -dirty if files were changed since. Or else "unknown"."""
    import subprocess

    written, checkout = COMMIT_FILE.read_text().strip(), COMMIT_FILE.parents[1]
    if not written.startswith("$"):
        return written
    if not (checkout / ".git").exists():  # git would answer for a repository further up
        return "unknown"
    git = ["git", "--no-optional-locks", "-C", str(checkout)]
    try:
        head, changes = (
            subprocess.run([*git, *words], capture_output=True, check=True).stdout
            # Git's default length grows with the clone, and one commit would have two versions.
            for words in (["rev-parse", "--short=7", "HEAD"], ["status", "--porcelain", "-uno"])
        )
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
    return head.decode().strip() + ("-dirty" if changes else "")


def _requirements(extra: str | None) -> list[str]:
    from importlib.metadata import distributions

    installed = next(iter(distributions(name="emsd")), None)
    lines = (line.partition(";") for line in (installed and installed.requires) or ())
    return [
        requirement.strip()
        for requirement, _, marker in lines
        if re.findall(r"extra == .([\w-]+)", marker) == ([extra] if extra else [])
    ]


def install_advice(extra: str | None = None) -> str:
    """How to get an extra here, or with None the packages of a plain `pip install`."""
    source = f"'.[{extra}]'" if extra else "."
    if Path(sys.prefix, DAEMON_ONLY_MARK).exists():
        if extra == "systemd":
            return "The systemd extra belongs to this installation. Install emsd again."
        left_out = f"the {extra} extra" if extra else "it"
        return (
            f"A gateway's installation leaves {left_out} out. Copy your files to another "
            f"computer, and install emsd there from its source folder: pip install {source}"
        )
    what = f"the {extra} extra" if extra else "emsd's dependencies"
    # By their own names: the source may be gone, and emsd is not on PyPI.
    wanted = shlex.join(_requirements(extra)) or source
    if find_spec("pip") is None:
        return f"Add {what} to {sys.prefix}, with the tool that installed emsd there: {wanted}"
    return f"Install {what}: {shlex.quote(sys.executable)} -m pip install {wanted}"


def default_config() -> str | None:
    """The first of DEFAULT_CONFIGS that this user can see."""
    return next(filter(os.path.lexists, DEFAULT_CONFIGS), None)
