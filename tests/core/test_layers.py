"""Cython resolves a name anywhere in a module, so nothing else keeps its folders in order."""

import re
from pathlib import Path

EXT = Path(__file__).parents[2] / "ext"
LOWEST_FIRST = ["base", "estimation", "diagnosis", "control", "safety", "core", "api"]
DEFINED = re.compile(r"^cp?def (?:struct |class |enum )?(?:[\w*]+ )*?(\w+) ?[(:=]", re.MULTILINE)


def code(folder):
    text = "".join(path.read_text() for path in (EXT / folder).glob("*.pxi"))
    return re.sub(r'(?s:""".*?""")|#.*', "", text)


def test_each_folder_of_the_core_uses_only_those_below_it():
    for at, folder in enumerate(LOWEST_FIRST):
        defined = set(DEFINED.findall(code(folder))) - {"enum"}
        assert len(defined) > 5, folder
        for lower in LOWEST_FIRST[:at]:
            # Functions where they are called, and types and constants anywhere.
            used = re.findall(r"(?<![.\w])(\w+(?=\()|[A-Z]\w+)", code(lower))
            assert not defined.intersection(used), f"{lower} uses {folder}"
