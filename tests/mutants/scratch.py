"""A copy of the core under build/, compiled in a special way, and the core's tests run on it."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path

from ext.declare import write_declarations

REPOSITORY = Path(__file__).resolve().parents[2]
EXT = REPOSITORY / "ext"
CORE_TESTS = "tests/core"
MODULE_FILE = "_core.so"
TIMEOUT_S = 1800  # pytest's own timeout cannot interrupt a loop in C

# Those of setup.py that can change a result.
_DIRECTIVES = "language_level=3,cdivision=True,auto_pickle=False"
_C_FLAGS = ("-ffp-contract=off", "-fno-strict-overflow", "-fPIC", "-w")


def build(
    folder: Path,
    changed: Mapping[str, str],
    cython_flags: Sequence[str] = (),
    c_flags: Sequence[str] = (),
) -> None:
    """`changed` has the texts that replace files of ext/. An unchanged copy is not built again."""
    sources = folder / "ext"
    shutil.rmtree(sources, ignore_errors=True)
    shutil.copytree(EXT, sources, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    write_declarations(sources)
    for name, text in changed.items():
        (sources / name).write_text(text)

    compiler = shlex.split(os.environ.get("CC", "gcc"))
    cython = [sys.executable, "-m", "cython", "--module-name", "emsd._core", "-X", _DIRECTIVES]
    headers = sysconfig.get_path("include")
    commands = [
        [*cython, *cython_flags, "ext/_core.pyx", "-o", "_core.c"],
        [*compiler, *_C_FLAGS, *c_flags, "-I", headers, "-c", "_core.c"],
        [*compiler, *c_flags, "-shared", "_core.o", "-lm", "-o", MODULE_FILE],
    ]
    texts = [path.read_text() for path in sorted(sources.rglob("*.p[xy][dix]"))]
    inputs = repr((texts, commands, version("Cython"), str(folder)))
    digest, stamp = hashlib.sha256(inputs.encode()).hexdigest(), folder / "digest"
    if stamp.exists() and stamp.read_text() == digest:
        return
    stamp.unlink(missing_ok=True)
    print(f"Compiling a copy of the core in {folder.relative_to(REPOSITORY)}.", flush=True)
    for command in commands:
        if subprocess.run(command, cwd=folder).returncode:
            sys.exit("The copy does not compile. The compiler's message is above.")
    stamp.write_text(digest)


def run_tests(
    folder: Path, arguments: Sequence[str], **environment: str
) -> subprocess.CompletedProcess[str]:
    """Stops at the first failure."""
    options = ["-x", "-q", "--tb=short", "-p", "no:cacheprovider", "-p", "tests.mutants.plugin"]
    return subprocess.run(
        [sys.executable, "-m", "pytest", *options, *arguments],
        cwd=REPOSITORY,
        env=os.environ | environment | {"EMSD_CORE_COPY": str(folder / MODULE_FILE)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=TIMEOUT_S,
    )


def require_pass(result: subprocess.CompletedProcess[str]) -> None:
    if result.returncode:
        sys.exit(f"{result.stdout}\nThe tests must first pass on the unchanged core.")
