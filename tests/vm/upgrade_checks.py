"""From the first release to the Debian package, and from there to deploy/install."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gateway import (
    CONFIG,
    PACKAGE,
    PACKAGE_VENV,
    configure,
    run,
    say,
    sh,
    size_mb,
    unit,
    vehicle,
    wait_for,
    wait_for_target,
)
from vehicle import charge_out_mah

CURRENT = Path("/opt/emsd/current")
STATE = Path("/var/lib/emsd/state.json.gz")
BUSYBOX = Path("/tmp/busybox")
INSTALL = f"PATH={BUSYBOX} {BUSYBOX}/sh /mnt/deploy/install --wheels"


@contextmanager
def keeps_config_and_state(venv: Path) -> Iterator[None]:
    """Afterwards, a new process from `venv` controls the generator."""
    pid, config, before_mah = unit("MainPID"), CONFIG.read_text(), charge_out_mah()
    yield
    assert unit("MainPID") != pid
    assert f"{venv.resolve()}/" in Path(f"/proc/{unit('MainPID')}/cmdline").read_text()
    assert sh("systemctl is-enabled emsd") == "enabled"
    assert CONFIG.read_text() == config
    assert charge_out_mah() >= before_mah > 300
    wait_for_target(27.5)


def discharge() -> None:
    """So that there is a state to keep."""
    vehicle.current_a = -100
    wait_for("a discharge", lambda: charge_out_mah() > 300)
    vehicle.current_a = -3
    wait_for_target(27.5)


def the_first_release_runs() -> str:
    sh("/mnt/release/deploy/install --wheels /mnt/release/wheels")
    configure()
    sh("systemctl enable --now emsd")
    discharge()
    return sh("emsd --version")


def with_a_bad_config_the_package_leaves_the_release_running() -> None:
    before = unit("MainPID"), unit("FragmentPath")
    configure(target_v=99)
    assert "generator.target_v" in sh(f"dpkg --install {PACKAGE}", fails=True)
    sh("systemctl daemon-reload")
    assert (unit("MainPID"), unit("FragmentPath")) == before
    configure()


def the_package_takes_over_from_the_release() -> str:
    with keeps_config_and_state(PACKAGE_VENV):
        sh("dpkg --configure emsd")
    assert sh("command -v emsd") == "/usr/bin/emsd"
    wanted = Path("/etc/systemd/system/multi-user.target.wants/emsd.service")
    assert wanted.samefile("/lib/systemd/system/emsd.service")
    return sh("emsd --version")


def the_package_upgrades() -> None:
    with keeps_config_and_state(PACKAGE_VENV):
        assert "over" in sh(f"dpkg --install {PACKAGE}")


def the_installer_does_not_hide_the_package() -> None:
    assert "apt-get remove emsd" in sh("/mnt/deploy/install --wheels /mnt/wheels", fails=True)


def removal_and_purge_keep_config_and_state() -> None:
    config = CONFIG.read_text()
    sh("dpkg --remove emsd")
    assert unit("ActiveState") == "inactive"
    assert not PACKAGE_VENV.exists()
    state = STATE.read_bytes()
    sh("dpkg --purge emsd")
    assert (CONFIG.read_text(), STATE.read_bytes()) == (config, state)
    assert not list(Path("/etc/systemd/system").glob("*.wants/emsd.service"))


def the_installer_upgrades_the_release_with_only_busybox() -> str:
    BUSYBOX.mkdir()
    sh(f"/bin/busybox --install -s {BUSYBOX}")
    sh(f"ln -s /bin/systemctl /bin/systemd-sysusers {BUSYBOX}")
    sh("cp /mnt/release/deploy/emsd.service /etc/systemd/system && systemctl enable --now emsd")
    discharge()  # the release cannot read the package's newer state
    release = CURRENT.resolve()
    with keeps_config_and_state(CURRENT):
        sh(f"{INSTALL} /mnt/wheels")
    assert Path("/opt/emsd/previous").resolve() == release != CURRENT.resolve()
    assert "another computer" in sh("emsd tune steps.csv", fails=True)
    return f"{size_mb(CURRENT.resolve())} MB"


def a_failed_upgrade_changes_nothing() -> None:
    before = unit("MainPID"), CURRENT.resolve(), sh("ls /opt/emsd")
    shutil.copytree("/mnt/wheels", "/tmp/wheels", ignore=shutil.ignore_patterns("aiomqtt-*"))
    assert "aiomqtt" in sh(f"{INSTALL} /tmp/wheels", fails=True)
    assert (unit("MainPID"), CURRENT.resolve(), sh("ls /opt/emsd")) == before


def upgrades() -> None:
    run(
        the_first_release_runs,
        with_a_bad_config_the_package_leaves_the_release_running,
        the_package_takes_over_from_the_release,
        the_package_upgrades,
        the_installer_does_not_hide_the_package,
        removal_and_purge_keep_config_and_state,
        the_installer_upgrades_the_release_with_only_busybox,
        a_failed_upgrade_changes_nothing,
    )
    say("DONE")
    sh("systemctl poweroff")
