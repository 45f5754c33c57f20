"""The enums and structs of the core and the plant, written from their declarations in Python.

setup.py runs this before Cython. The results are build/cython/declared_*.pxi.
"""

import ast
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, get_args, get_origin

from emsd.common import limits
from emsd.common.config.chemistry import THRESHOLDS
from emsd.common.config.core_types import CORE_SECTIONS, Member, members
from emsd.common.schema import states
from emsd.common.schema.faults import FAULTS
from emsd.common.schema.fields import FIELDS
from emsd.common.schema.inputs import INPUTS
from emsd.common.storage.format import CoreState, Part, WorkingPart
from emsd.tools.simulator.injected_faults import INJECTED_FAULTS

_CHASSIS = Path(__file__).parents[1] / "emsd/tools/simulator/chassis.py"
_PLANT_MODELS = ("Machine", "BatteryModel", "LoadModel", "ExternalSource", "SensorModel")
_SIZES = {
    "INPUT_COUNT": len(INPUTS),
    "FAULT_COUNT": len(FAULTS),
    "OUTPUT_COUNT": len(FIELDS),
    "MODE_COUNT": 1 + max(states.WORDS["mode"]),
    "LOAD_STEPS": limits.LOAD_STEPS,
    "MAX_AXIS_POINTS": limits.MAX_AXIS_POINTS,
    "MAX_GRID_POINTS": limits.MAX_GRID_POINTS,
    "MAX_SOURCES": limits.MAX_SOURCES,
    "MAX_TABLE_POINTS": limits.MAX_TABLE_POINTS,
}
_ENUMS = {
    "Input": INPUTS,
    "Fault": FAULTS,
    "Mode": [f"{name} = {code}" for code, name in states.WORDS["mode"].items()],
    "Reason": [*states.REASONS, "allowed"],  # the last is "no objection", and is never published
    "Limit": [f"by_{name}" for name in states.LIMITS],
    "Stage": states.STAGES,
    "Region": states.REGIONS,
    "Verdict": [f"verdict_{name}" for name in states.VERDICTS],
    "Finding": [f"finding_{name}" for name in states.FINDINGS],
}


def _block(head: str, lines: Iterable[str]) -> str:
    return f"{head}:\n" + "".join(f"    {line}\n" for line in lines)


def _enum(name: str, words: Iterable[str]) -> str:
    return _block(f"cpdef enum {name}", (word.upper().replace("-", "_") for word in words))


def _camel_case(name: str) -> str:
    return name.title().replace("_", "")


def _member(member: Member) -> str:
    if member.kind == "choice":
        return f"{_camel_case(member.key)} {member.key}"
    c_type, size = {
        "number": ("double", ""),
        "switch": ("bint", ""),
        "steps": ("double", "[LOAD_STEPS]"),
        "table": ("Table", ""),
        "map": ("Grid", ""),
    }[member.kind]
    return f"{c_type} {member.key}{size}"


def _names() -> Iterator[str]:
    yield _block("cdef enum", (f"{name} = {size}" for name, size in _SIZES.items()))
    yield from (_enum(name, words) for name, words in _ENUMS.items())
    yield _block("cdef struct Outputs", (f"double {name}" for name in FIELDS))
    published = (item for item in INPUTS.values() if item.column in FIELDS)
    copies = (f"out.{item.column} = inputs[<int>{item.name.upper()}].value" for item in published)
    head = "cdef void report_inputs(const Channel* inputs, Outputs* out) noexcept nogil"
    yield _block(head, copies)
    for trait, kind in states.ModeTraits.__annotations__.items():
        if kind is bool or trait == "caution":  # such as mode_regulates(mode)
            c_type = "bint" if kind is bool else "int"
            cases = (
                f"if mode == {name.upper()}: return {getattr(traits, trait)}"
                for name, traits in states.MODE_TRAITS.items()
            )
            yield _block(f"cdef inline {c_type} mode_{trait}(Mode mode) noexcept nogil", cases)


def _settings() -> Iterator[str]:
    yield _block("cdef struct Chemistry", (f"double {name}" for name in THRESHOLDS))
    yield _block("cdef struct Debounce", ["double[FAULT_COUNT] debounce_s, clear_s"])
    pwm_code = ["bint enabled", "double zero_v, step_v", "int no_request_raw"]
    yield _block("cdef struct PwmCode", pwm_code)  # as in emsd/common/vehicle.py
    for section in CORE_SECTIONS:
        chosen = [member for member in members(section) if member.choices]
        yield from (_enum(_camel_case(member.key), member.choices) for member in chosen)
        lines = [*map(_member, members(section)), *["Chemistry chemistry"] * (section == "battery")]
        yield _block(f"cdef struct {_camel_case(section)}Params", lines)
    sections = [f"{_camel_case(section)}Params {section}" for section in CORE_SECTIONS]
    yield _block("cdef struct Params", [*sections, "Debounce faults", "PwmCode pwm"])


def _stored(model: type[Part]) -> Iterator[str]:
    """Its struct, after those of its members."""
    lines = []
    for key, annotation in model.__annotations__.items():
        kind, *marks = get_args(annotation) if get_origin(annotation) is Annotated else [annotation]
        c_type = {bool: "bint", int: "long"}.get(kind, "double")
        if isinstance(kind, type) and issubclass(kind, Part):
            yield from _stored(kind)
            c_type = _struct_name(kind)
        lines.append(f"{c_type} {key}" + "".join(m for m in marks if isinstance(m, str)))
    yield _block(f"cdef struct {_struct_name(model)}", lines)


def _struct_name(model: type[Part]) -> str:
    return model.__name__ if issubclass(model, WorkingPart) else f"Stored{model.__name__}"


def _plant() -> Iterator[str]:
    yield _enum("Injected", INJECTED_FAULTS)
    c_types = {"float": "double", "bool": "bint", "int": "unsigned long long"}
    # That module imports the compiled plant, so it cannot be imported here.
    for node in ast.parse(_CHASSIS.read_text()).body:
        if isinstance(node, ast.ClassDef) and node.name in _PLANT_MODELS:
            declared = (line for line in node.body if isinstance(line, ast.AnnAssign))
            lines = (f"{c_types[line.annotation.id]} {line.target.id}" for line in declared)
            yield _block(f"cdef struct {node.name}", lines)


def write_declarations(folder: Path) -> None:
    """An unchanged file keeps its time, so that nothing is compiled again."""
    folder.mkdir(parents=True, exist_ok=True)
    stored = dict.fromkeys(_stored(CoreState))  # a struct that is used twice is declared once
    files = {"names": _names(), "settings": _settings(), "stored": stored, "plant": _plant()}
    for name, blocks in files.items():
        path, text = folder / f"declared_{name}.pxi", "\n".join(blocks)
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
