"""Installs or upgrades emsd. The config and the state are never written.

The new version is built beside the old and takes over by one rename, so a failure or a power cut
leaves a whole one.
"""

import argparse
import fcntl
import grp
import os
import platform
import pwd
import shutil
import signal
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NoReturn

import daemon_venv

HERE = Path(__file__).resolve().parent
PREFIX = Path("/opt/emsd")
CURRENT, PREVIOUS = PREFIX / "current", PREFIX / "previous"
CONFIG = Path("/etc/emsd/emsd.toml")
UNIT = Path("/etc/systemd/system/emsd.service")
COMMAND = Path("/usr/local/bin/emsd")
DEBIAN_PACKAGE_MARK = Path("/usr/lib/emsd/daemon-only")


def fail(message: str) -> NoReturn:
    sys.exit(f"install: {message}")


def succeeds(*command: str | Path, **options: Any) -> bool:
    return subprocess.run(command, **options).returncode == 0


def run(*command: str | Path) -> None:
    subprocess.run(command, check=True)


def check_machine() -> None:
    if os.geteuid() != 0:
        fail("run this as root.")
    if not shutil.which("systemctl"):
        fail("this machine has no systemd.")
    if DEBIAN_PACKAGE_MARK.exists():
        fail("emsd's Debian package is installed. Upgrade that, or first: apt-get remove emsd")


def check_wheels(wheels: Path) -> None:
    for name in ("emsd", "pip"):
        found = list(wheels.glob(f"{name}-*.whl"))
        if not found:
            fail(f"{wheels} has no wheel of {name}. Fill it with 'make wheels'.")
        if len(found) > 1:
            fail(f"{wheels} has several wheels of {name}. Keep one.")


def check_compiler() -> None:
    if not (daemon_venv.CHECKOUT / "pyproject.toml").is_file():
        fail("this is not a checkout of emsd. Use --wheels.")
    has_tools = shutil.which("cc") and shutil.which("pkg-config") and find_spec("ensurepip")
    if not (has_tools and succeeds("pkg-config", "--exists", "libsystemd")):
        fail(
            "use --wheels, or first: "
            "apt-get install build-essential python3-dev python3-venv libsystemd-dev pkg-config"
        )


def build_wheels(work: Path) -> Path:
    wheels = work / "wheels"
    run(sys.executable, "-m", "venv", work / "builder")
    daemon_venv.copy_source(work / "source")  # or pip would leave root's files in the checkout
    build = [work / "builder/bin/pip", "wheel", *daemon_venv.PIP_OPTIONS, "--wheel-dir", wheels]
    build += ["--use-pep517"]  # or an old pip cannot make a wheel of systemd-python
    run(*build, "--no-deps", work / "source")
    run(*build, "pip", *daemon_venv.requirements(next(wheels.glob("emsd-*.whl"))))
    return wheels


def fill(venv: Path, wheels: Path | None) -> None:
    try:
        with tempfile.TemporaryDirectory(dir=venv) as work:  # /tmp may be small, and in memory
            daemon_venv.make_venv(venv, wheels or build_wheels(Path(work)))
    except subprocess.CalledProcessError:
        machine = f"{platform.machine()} and Python {platform.python_version()}"
        advice = f" The wheels must be a full set for {machine}." if wheels else ""
        fail(f"pip failed, and nothing was changed.{advice}")
    python = venv / "bin/python"
    # The daemon cannot write its own bytecode.
    run(python, "-m", "compileall", "-q", "-j", "0", venv / "lib")
    modules = "emsd._core, emsd.cli.printing, systemd.daemon, systemd.journal"
    if not succeeds(python, "-I", "-c", f"import {modules}"):
        fail("emsd's modules do not load on this machine. Nothing was changed.")


def add_user() -> None:
    missing_groups = sorted({"dialout", "emsd"} - {group.gr_name for group in grp.getgrall()})
    has_user = "emsd" in {user.pw_name for user in pwd.getpwall()}
    if has_user and not missing_groups:
        return
    if shutil.which("systemd-sysusers"):
        run("systemd-sysusers", HERE / "emsd.sysusers")
    elif shutil.which("useradd"):
        for group in missing_groups:
            run("groupadd", "--system", group)
        if not has_user:
            account = ["--home-dir=/var/lib/emsd", "--shell=/usr/sbin/nologin"]
            run("useradd", "--system", "--gid=emsd", *account, "emsd")
    else:
        fail(
            "this machine has neither systemd-sysusers nor useradd. Add the groups dialout and "
            "emsd, and the system user emsd, and run this again. With BusyBox: "
            "addgroup -S dialout; addgroup -S emsd; adduser -S -H -G emsd -h /var/lib/emsd emsd"
        )


def check_config(venv: Path) -> None:
    if not CONFIG.parent.is_dir():
        # It may hold the broker's password. Files made in it get the group.
        CONFIG.parent.mkdir(0o700)
        shutil.chown(CONFIG.parent, group="emsd")
        CONFIG.parent.chmod(0o2750)
    # As the daemon's user, to find files that only root can read.
    user = pwd.getpwnam("emsd")
    as_daemon = {
        "user": user.pw_uid,
        "group": user.pw_gid,
        "extra_groups": os.getgrouplist("emsd", user.pw_gid),
        "env": os.environ | {"HOME": user.pw_dir},
        "cwd": "/",
    }
    if CONFIG.exists() and not succeeds(venv / "bin/emsd", "check", "-c", CONFIG, **as_daemon):
        fail(f"the new version refuses {CONFIG}, so it was not installed.")


def point(link: Path, target: Path) -> None:
    new = link.with_name(f"{link.name}.new")
    new.unlink(missing_ok=True)
    new.symlink_to(target)
    new.replace(link)


def switch_to(venv: Path) -> None:
    new_unit = UNIT.with_name(f"{UNIT.name}.new")
    shutil.copyfile(HERE / UNIT.name, new_unit)
    os.sync()
    if CURRENT.exists():
        point(PREVIOUS, CURRENT.readlink())
    point(CURRENT, venv)
    new_unit.replace(UNIT)
    COMMAND.parent.mkdir(parents=True, exist_ok=True)
    point(COMMAND, CURRENT / "bin/emsd")
    os.sync()


def remove_unused() -> None:
    """This also clears away what an interrupted installation left."""
    for venv in PREFIX.glob("venv-*"):
        if venv.resolve() not in (CURRENT.resolve(), PREVIOUS.resolve()):
            shutil.rmtree(venv)


def restart() -> None:
    if Path("/run/systemd/system").is_dir():  # it is not while an image is being prepared
        run("systemctl", "daemon-reload")
        if not succeeds("systemctl", "try-restart", "emsd"):
            fail(
                "emsd did not start again: see 'journalctl -u emsd'. "
                f"The version before is {PREVIOUS}."
            )
    if not CONFIG.exists():
        print(f"Next, write {CONFIG}.")
    # Enabling it is left to the engineer, because it then commands the generator.
    if not succeeds("systemctl", "is-enabled", "--quiet", "emsd"):
        print("Once it is commissioned: systemctl enable --now emsd")


def install(wheels: Path | None) -> None:
    check_machine()
    check_wheels(wheels) if wheels else check_compiler()
    os.umask(0o022)
    PREFIX.mkdir(parents=True, exist_ok=True)
    try:
        fcntl.flock(os.open(PREFIX, os.O_RDONLY), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        fail("another installation is running.")
    remove_unused()
    try:
        venv = Path(tempfile.mkdtemp(prefix="venv-", dir=PREFIX))
        venv.chmod(0o755)
        print(f"Installing into {venv}.", flush=True)
        fill(venv, wheels)
        add_user()
        check_config(venv)
        switch_to(venv)
    finally:
        remove_unused()
    print(f"Installed {subprocess.check_output([COMMAND, '--version'], text=True).strip()}.")
    restart()


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="install",
        description="Without --wheels, emsd is compiled from this checkout and its dependencies "
        "are downloaded.",
    )
    meaning = "install offline from what 'make wheels' built"
    parser.add_argument("--wheels", type=Path, metavar="FOLDER", help=meaning)
    wheels = parser.parse_args().wheels
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        install(wheels and wheels.resolve())
    except KeyboardInterrupt:
        fail("interrupted. Run it again.")
    except (OSError, subprocess.CalledProcessError) as error:
        fail(str(error))


if __name__ == "__main__":
    main()
