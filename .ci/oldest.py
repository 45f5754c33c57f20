"""Prints the oldest allowed versions: of the build tools, or of emsd with the named extras."""

import re
import sys
import tomllib
from pathlib import Path

declared = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
project = declared["project"]
if sys.argv[1:] == ["build"]:
    requirements = declared["build-system"]["requires"]
else:
    extras = (project["optional-dependencies"][name] for name in sys.argv[1:])
    requirements = [*project["dependencies"], *(one for extra in extras for one in extra)]
for requirement in requirements:
    floor = re.match(r"(.+)>=([\d.]+)", requirement) or sys.exit(f"{requirement} has no floor.")
    print(f"{floor[1]}=={floor[2]}")
