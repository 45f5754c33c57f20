"""The gateway's Python environment: which wheels it needs, and how it is made from them.

The installer, build-wheels and the Debian package share this.
"""

import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Iterable
from email import message_from_bytes
from pathlib import Path
from zipfile import ZipFile

CHECKOUT = Path(__file__).resolve().parents[1]
# Only offline tools use it. It is larger than all the rest, and has no wheel for 32-bit ARM.
LEFT_OUT = "numpy"
# rich needs these 6 MB only to show source code and Markdown, which emsd does not do.
REMOVED = ("pygments", "markdown_it", "mdurl")
PIP_OPTIONS = ["--quiet", "--disable-pip-version-check", "--no-cache-dir"]
SITE_PACKAGES = "lib/python{}.{}/site-packages".format(*sys.version_info)


def copy_source(target: Path) -> None:
    """Without what earlier builds left in the checkout, and with its commit written down."""

    def ignored(folder: str, names: list[str]) -> set[str]:
        built = ("build", "dist", ".*") if Path(folder) == CHECKOUT else ()
        return shutil.ignore_patterns("*.so", "*.egg-info", "__pycache__", *built)(folder, names)

    shutil.copytree(CHECKOUT, target, symlinks=True, ignore=ignored)
    commit = runpy.run_path(str(CHECKOUT / "emsd/installation.py"))["commit"]()
    (target / "emsd/commit.txt").write_text(f"{commit}\n")


def build_requirements() -> list[str]:
    return tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["build-system"]["requires"]


def requirements(emsd_wheel: Path) -> list[str]:
    """emsd's dependencies and its systemd extra, apart from LEFT_OUT."""
    with ZipFile(emsd_wheel) as wheel:
        [name] = (name for name in wheel.namelist() if name.endswith(".dist-info/METADATA"))
        lines = message_from_bytes(wheel.read(name)).get_all("Requires-Dist", [])
    return [
        line.partition(";")[0]
        for line in lines
        if re.findall(r"extra == .([\w-]+)", line) in ([], ["systemd"])
        and not re.match(rf"{LEFT_OUT}\b", line)
    ]


def make_venv(venv: Path, wheels: Path, platforms: Iterable[str] = ()) -> None:
    """Uses no network. `platforms` are the wheels' tags, if they are for another machine."""
    [emsd], [pip] = wheels.glob("emsd-*.whl"), wheels.glob("pip-*.whl")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    install = [venv / "bin/python", "-I", pip / "pip", "--isolated", "install", *PIP_OPTIONS]
    install += ["--no-compile", "--no-index", "--only-binary=:all:", "--find-links", wheels]
    if tags := [f"--platform={platform}" for platform in platforms]:
        install += [*tags, "--root-user-action=ignore", "--target", venv / SITE_PACKAGES]
        install += ["--upgrade"]  # both calls write to the target's bin
    subprocess.run([*install, *requirements(emsd)], check=True)
    subprocess.run([*install, "--no-deps", emsd], check=True)
    for name in REMOVED:
        for folder in (venv / SITE_PACKAGES).glob(f"{name}*"):
            shutil.rmtree(folder)
    (venv / "daemon-only").write_text("With this file, emsd gives no advice to run pip here.\n")


if __name__ == "__main__":  # for build-wheels
    match sys.argv[1:]:
        case ["copy-source", target]:
            copy_source(Path(target))
        case ["build-requirements"]:
            print(*build_requirements(), sep="\n")
        case ["requirements", wheel]:
            print(*requirements(Path(wheel)), sep="\n")
        case _:
            sys.exit("usage: copy-source FOLDER | build-requirements | requirements WHEEL")
