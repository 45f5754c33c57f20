"""What pyproject.toml cannot say: the Cython modules, and where the data folders go."""

import re
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

sys.path.insert(0, str(Path(__file__).parent))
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
SHIPPED_SUFFIXES = ("css", "csv", "dbc", "html", "js", "ldf", "pyi", "toml", "typed")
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
    include_package_data=False,
    ext_modules=cythonize(
        extensions,
        build_dir=GENERATED,
        include_path=[GENERATED],
        compiler_directives={"language_level": 3, "cdivision": True, "auto_pickle": False},
    ),
)
