"""The compiled modules, and their type stubs, which are written from their Cython source.

An argument has a C type or a Python annotation. A `def` with no annotation returns None. A comment
`# type: ...` replaces an attribute's C type.
"""

import re
from collections.abc import Iterator
from pathlib import Path

_EXT = Path(__file__).parent
MODULES = {
    "emsd._core": "core",
    "emsd.tools.logs._rows": "rows",
    "emsd.common.buses._lin": "lin",
    "emsd.common.buses._wire": "wire",
    "emsd.daemon._timer": "timer",
    "emsd.tools.simulator._plant": "plant",
}
_HEAD = """# Written by ext/stubs.py. The Cython source describes each member.
from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any, Final
import can
"""
_C_TYPES = {"double": "float", "bint": "bool", "int": "int", "long": "int", "void": "None"}
_C_TYPES |= dict.fromkeys(("uint8_t", "uint32_t"), "int")
_FUNCTION = r"( *)(?:def|cpdef(?: (\w+))?) (?!__cinit|__dealloc)(\w+)\((.*)\)(?: -> (.+)|.*):"
_C_ARGUMENT = r"(?:const )?(\w+)(\[:+1?\])? (\w+)( not None)?"
_ATTRIBUTE = r"    cdef (readonly|public) (?:\w+ )*?(\w+) (\w+)(?: +# type: (.+)| +#.*)?"


def _source(name: str, generated: Path) -> str:
    """With its included files, and with each signature on one line."""
    text = (_EXT / name).read_text()
    for part in re.findall(r'include "(.+?)"', text):
        text += ((_EXT if "/" in part else generated) / part).read_text()
    return re.sub(
        r"def [\w ]+\((?:[^()]|\(\))*\)", lambda signature: " ".join(signature[0].split()), text
    )


def _declarations(source: str) -> Iterator[str]:
    types = _C_TYPES | {name: name for name in re.findall(r"cpdef enum (\w+)", source)}
    types |= dict.fromkeys(re.findall(r"cdef struct (\w+)", source), "dict[str, float]")

    def argument(found: re.Match[str]) -> str:
        kind, is_array, name, not_none = found.groups()
        as_object = kind if not_none else f"{kind} | None"
        return f"{name}: {'Any' if is_array else types.get(kind, as_object)}"

    for name, body in re.findall(r"^cpdef enum ?(\w*):.*\n((?: .*\n)+)", source, re.MULTILINE):
        yield f"class {name}(IntEnum):" if name else ""
        for member in re.findall(r"^ +(\w+)", body, re.MULTILINE):
            yield f"    {member} = ..." if name else f"{member}: int"
    for line in source.splitlines():
        if line.startswith("from emsd") or line == "    @property":
            yield line
        elif found := re.match(r"([A-Z][A-Z_, ]+) = ", line):
            yield from (f"{name}: float" for name in found[1].split(", "))
        elif found := re.fullmatch(r"cdef (class .+:)", line):
            yield found[1]
        elif found := re.fullmatch(_ATTRIBUTE, line):
            kind = found[4] or types.get(found[2], found[2])
            yield f"    {found[3]}: {kind if found[1] == 'public' else f'Final[{kind}]'}"
        elif found := re.fullmatch(_FUNCTION, line):
            indent, c_type, name, arguments, annotation = found.groups()
            arguments = re.sub(
                r" ?= ?(-?[\w.]+|\(\))", " = ...", re.sub(_C_ARGUMENT, argument, arguments)
            )
            yield f"{indent}def {name}({arguments}) -> {annotation or types[c_type or 'void']}: ..."


def write_stubs(generated: Path, root: Path = _EXT.parent) -> None:
    """`generated` is the folder of ext/declare.py's results."""
    for module, name in MODULES.items():
        lines = _declarations(_source(f"_{name}.pyx", generated))
        (root / f"{module.replace('.', '/')}.pyi").write_text(_HEAD + "\n".join(lines) + "\n")
