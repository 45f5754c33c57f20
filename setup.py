"""What pyproject.toml cannot say: the Cython modules, the data folders and the commit."""

import re
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_py import build_py
from setuptools.command.sdist import sdist

sys.path.insert(0, str(Path(__file__).parent))
from emsd.installation import COMMIT_FILE, commit
from ext.declare import write_declarations
from ext.stubs import MODULES, write_stubs

GENERATED = "build/cython"
DATA = {
    "emsd.data.config": "config",
    "emsd.data.config.cycles": "config/cycles",
    "emsd.data.config.maps": "config/maps",
    "emsd.data.config.parts": "config/parts",
    "emsd.data.dbc": "dbc",
}
SHIPPED_SUFFIXES = ("css", "csv", "dbc", "html", "js", "ldf", "pyi", "toml", "txt", "typed")
COMPILER_FLAGS = [
    "-O2",
    # With these the SOC filter is quicker than with -O3.
    "-ftree-vectorize",
    "-fpeel-loops",
    "-fno-plt",
    "-g0",
    "-ffp-contract=off",  # fused multiply-add would make ARM and x86 round differently
    # Nothing reads errno or the floating-point flags. Neither option changes a result.
    "-fno-math-errno",
    "-fno-trapping-math",
]


def write_commit(root: str) -> None:
    file = Path(root, "emsd", COMMIT_FILE.name)
    file.unlink(missing_ok=True)  # it may be a hard link to the checkout's
    file.write_text(f"{commit()}\n")


class BuildWithCommit(build_py):
    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            write_commit(self.build_lib)


class SdistWithCommit(sdist):
    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        super().make_release_tree(base_dir, files)
        write_commit(base_dir)


extensions = [
    Extension(
        module,
        [f"ext/_{name}.pyx"],
        depends=[
            f"ext/{part}"
            for part in re.findall(r'include "(.+/.+)"', Path(f"ext/_{name}.pyx").read_text())
        ],
        extra_compile_args=COMPILER_FLAGS,
        libraries=["m"],  # unlinked, exp and pow resolve to glibc's older and slower entry points
    )
    for module, name in MODULES.items()
]

write_declarations(Path(GENERATED))
write_stubs(Path(GENERATED))
setup(
    packages=[*find_packages(include=["emsd", "emsd.*"]), *DATA],
    package_dir=DATA,
    package_data={"": [f"*.{suffix}" for suffix in SHIPPED_SUFFIXES]},
    options={"build_ext": {"parallel": 2}},
    cmdclass={"build_py": BuildWithCommit, "sdist": SdistWithCommit},
    include_package_data=False,
    ext_modules=cythonize(
        extensions,
        build_dir=GENERATED,
        include_path=[GENERATED],
        compiler_directives={"language_level": 3, "cdivision": True, "auto_pickle": False},
    ),
)
