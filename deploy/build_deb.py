"""make deb: packs dist/wheels-MACHINE into a Debian package, for this machine's Debian release.

Debian's own pydantic, python-can and click are too old, so the package brings its libraries, in a
virtual environment. Run this with Debian's Python, which that environment links to.
"""

import gzip
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from datetime import UTC, datetime
from email.utils import format_datetime
from pathlib import Path
from string import Template

from daemon_venv import CHECKOUT, SITE_PACKAGES, make_venv

DEPLOY = CHECKOUT / "deploy"
# Debian's name for each processor, with the wheels' name and the tools' prefix.
ARCHITECTURES = {
    "amd64": ("x86_64", "x86_64-linux-gnu"),
    "arm64": ("aarch64", "aarch64-linux-gnu"),
    "armhf": ("armv7l", "arm-linux-gnueabihf"),
}
COMPLETIONS = {
    "bash": "usr/share/bash-completion/completions/emsd",
    "fish": "usr/share/fish/vendor_completions.d/emsd.fish",
    "zsh": "usr/share/zsh/vendor-completions/_emsd",
}
MAINTAINER = "{} <{}>".format(
    os.environ.get("DEBFULLNAME", "emsd"), os.environ.get("DEBEMAIL", "emsd@example.org")
)
LAUNCHER = """#!/usr/lib/emsd/bin/python
from emsd.__main__ import main

main()
"""


def write(path: Path, text: str, mode: int = 0o644) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    data = text.encode()
    path.write_bytes(gzip.compress(data, mtime=0) if path.suffix == ".gz" else data)
    path.chmod(mode)


def add_venv(root: Path, wheels: Path, triplet: str) -> Path:
    """Returns its site-packages."""
    venv = root / "usr/lib/emsd"
    tags = {tag for wheel in wheels.glob("*.whl") for tag in wheel.stem.split("-")[-1].split(".")}
    make_venv(venv, wheels, sorted(tags))
    site = venv / SITE_PACKAGES
    # These name the folder in which they were made.
    for folder in (venv / "bin", venv / "include", site / "bin"):
        shutil.rmtree(folder)
    for file in site.glob("*.dist-info/direct_url.json"):
        file.unlink()
    write(venv / "pyvenv.cfg", "home = /usr/bin\ninclude-system-site-packages = false\n")
    (venv / "bin").mkdir()
    (venv / "bin/python").symlink_to("../../../bin/python{}.{}".format(*sys.version_info))
    write(root / "usr/bin/emsd", LAUNCHER, 0o755)
    for file in filter(Path.is_file, site.rglob("*")):
        file.chmod(0o644)
    subprocess.run([f"{triplet}-strip", "--strip-unneeded", *site.rglob("*.so")], check=True)
    return site


def add_service(root: Path) -> None:
    unit = (DEPLOY / "emsd.service").read_text()
    unit = unit.replace("/opt/emsd/current/bin/", "/usr/bin/").replace("The installer", "dpkg")
    write(root / "lib/systemd/system/emsd.service", unit)
    write(root / "usr/lib/sysusers.d/emsd.conf", (DEPLOY / "emsd.sysusers").read_text())


def add_documents(root: Path, site: Path, version: str, date: datetime) -> None:
    def generated(*arguments: str) -> str:
        command = [sys.executable, "-B", "-S", "-m", "emsd.cli.manual", *arguments]
        return subprocess.check_output(command, cwd=site, text=True)

    write(root / "usr/share/man/man1/emsd.1.gz", generated("man", f"{date:%F}"))
    for shell, path in COMPLETIONS.items():
        write(root / path, generated(shell))
    documents = root / "usr/share/doc/emsd"
    for page in (CHECKOUT / "README.md", *(CHECKOUT / "docs").rglob("*.md")):
        write(documents / page.relative_to(CHECKOUT), page.read_text())
    for example in (DEPLOY / "examples").iterdir():
        write(documents / "examples" / example.name, example.read_text())
    write(
        documents / "changelog.gz",
        f"emsd ({version}) unstable; urgency=medium\n\n  * The changes are in the git history.\n\n"
        f" -- {MAINTAINER}  {format_datetime(date)}\n",
    )


def add_control(root: Path, version: str, arch: str) -> None:
    files = sorted(path for path in root.rglob("*") if path.is_file() and not path.is_symlink())
    sums = (f"{hashlib.md5(f.read_bytes()).hexdigest()}  {f.relative_to(root)}\n" for f in files)
    write(root / "DEBIAN/md5sums", "".join(sums))
    major, minor = sys.version_info[:2]
    control = Template((DEPLOY / "debian/control").read_text()).substitute(
        version=version,
        arch=arch,
        maintainer=MAINTAINER,
        size_kib=sum(file.stat().st_size // 1024 + 1 for file in files),
        python=f"{major}.{minor}",
        next_python=f"{major}.{minor + 1}",
        glibc=platform.libc_ver()[1],
    )
    write(root / "DEBIAN/control", control)
    for name in ("postinst", "prerm", "postrm"):
        write(root / "DEBIAN" / name, (DEPLOY / "debian" / name).read_text(), 0o755)


def commit_date(commit: str) -> datetime:
    """It puts the packages of one version in order. Outside a checkout, it is now."""
    command = ["git", "-C", CHECKOUT, "log", "-1", "--format=%ct", commit.removesuffix("-dirty")]
    try:
        unix_s = int(subprocess.check_output([*command, "--"], stderr=subprocess.DEVNULL))
    except (OSError, subprocess.CalledProcessError):
        return datetime.now(UTC)
    return datetime.fromtimestamp(unix_s, UTC)


def build(arch: str) -> Path:
    machine, triplet = ARCHITECTURES[arch]
    wheels = CHECKOUT / f"dist/wheels-{machine}"
    [emsd] = wheels.glob("emsd-*.whl")
    os.umask(0o022)
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "root")
        site = add_venv(root, wheels, triplet)
        commit = (site / "emsd/commit.txt").read_text().strip()
        date = commit_date(commit)
        version = f"{emsd.name.split('-')[1]}+{date:%Y%m%d%H%M%S}.{commit.replace('-', '.')}"
        add_service(root)
        add_documents(root, site, version, date)
        add_control(root, version, arch)
        built = Path(folder, f"emsd_{version}_{arch}.deb")
        command = ["dpkg-deb", "--root-owner-group", "--build", root, built]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        for older in wheels.parent.glob(f"emsd_*_{arch}.deb"):
            older.unlink()
        return Path(shutil.move(built, wheels.parent))


if __name__ == "__main__":
    if sys.argv[1:] not in ([arch] for arch in ARCHITECTURES):
        sys.exit(f"Name one of {', '.join(ARCHITECTURES)}.")
    print(f"The package is {build(sys.argv[1]).relative_to(CHECKOUT)}.")
