"""Cython resolves a name anywhere in a module, so only these tests keep the core's files apart.

A file's `# Offers:` comment names all that other files may use: functions, constants, enums with
their members, and structs. A struct's fields are private, unless they follow it in brackets.
"""

import re
from collections import defaultdict
from dataclasses import fields
from pathlib import Path

import pytest

from emsd.common.config.chemistry import ControlThresholds, DiagnosisThresholds, EstimatorThresholds

EXT = Path(__file__).parents[2] / "ext"
LOWEST_FIRST = ["base", "estimation", "diagnosis", "control", "safety", "core", "api"]
TEXTS = {
    f"{folder}/{path.name}": path.read_text()
    for folder in LOWEST_FIRST
    for path in sorted((EXT / folder).glob("*.pxi"))
}
DEFINED = re.compile(r"^cp?def (?:[\w*]+ )*?(\w+) ?[(:=]", re.MULTILINE)
TYPED = re.compile(r"\b([A-Z]\w*[a-z]\w*)\*? (\w+(?: = [\w.\[\]]+)?(?:, [a-z_]\w*(?=[,\n]| =))*)")


def code(text):
    return re.sub(r'(?s:""".*?""")| *#.*', "", text)


def blocks(text):
    return re.split(r"\n(?=c?p?def )", "\n" + code(text))[1:]


def types_in(block):
    """Of the variables, fields and functions that it declares."""
    pairs = TYPED.findall(block)
    return {name.split(" =")[0]: kind for kind, names in pairs for name in names.split(", ")}


def uses(texts):
    """For each file, what other files use of it: {"name" or "Struct.field": {the users}}."""
    owners, structs, results = {}, {}, {}
    for file, text in texts.items():
        for block in blocks(text):
            name = DEFINED.match(block)[1] if DEFINED.match(block) else None
            members = re.findall(r"^    (\w+)", block, re.MULTILINE)
            if re.match("cp?def enum", block):
                owners |= {m: (file, m if name == "enum" else name) for m in members}
            if re.match(r"cdef (packed )?(struct|class|union)", block):
                structs[name] = types_in(block.split("\n\n")[0]), block.startswith("cdef class")
            results |= types_in(block.split("(")[0]) if "(" in block.split("\n")[0] else {}
            owners[name] = file, name
    used = defaultdict(lambda: defaultdict(set))
    for file, text in texts.items():
        for block in blocks(text):
            # Functions where they are called, and types and constants anywhere.
            names = re.findall(r"(?<![.\w])(\w+(?=\()|[A-Z]\w+)", re.sub(r"def \w+\(", "", block))
            found = [owners[name] for name in names if name in owners]
            variables = results | types_in(block)
            if block.startswith("cdef class"):
                variables["self"] = DEFINED.match(block)[1]
            for first, rest in chains(block):
                kind = variables.get(first)
                for field in rest:
                    if kind not in structs:  # the build declares it, and all its fields are public
                        break
                    if not structs[kind][1]:
                        found.append((owners[kind][0], f"{kind}.{field}"))
                    kind = structs[kind][0].get(field)
            for owner, name in found:
                if owner != file:
                    used[owner][name].add(file)
    return used


def chains(block):
    """Each `a[i].b.c` or `a(x).b.c`, as ("a", ["b", "c"])."""
    for first, rest in re.findall(
        r"(?<![.\w])(?=([a-z_]\w*)(?:\([^()]*\))?((?:\[[^\]]*\]|\.\w+)+))", block
    ):
        yield first, re.findall(r"\.(\w+)", re.sub(r"\[[^\]]*\]", "", rest))


def offered(text):
    comment = re.search(r"^# Offers:(.*(?:\n#  .*)*)", text, re.MULTILINE)
    names = set()
    for name, public in re.findall(r"(\w+)(?:\(([^)]*)\))?", comment[1] if comment else ""):
        names |= {name, *(f"{name}.{field}" for field in re.findall(r"\w+", public))}
    return names


USED = uses(TEXTS)


@pytest.mark.parametrize("file", TEXTS)
def test_a_file_offers_exactly_what_the_others_use(file):
    offers = offered(TEXTS[file])
    assert {name: users for name, users in USED[file].items() if name not in offers} == {}
    assert offers - USED[file].keys() - {name.split(".")[0] for name in USED[file]} == set()


def test_each_folder_uses_only_those_below_it():
    for file in TEXTS:
        level = LOWEST_FIRST.index(file.split("/")[0])
        for name, users in USED[file].items():
            lower = [user for user in users if LOWEST_FIRST.index(user.split("/")[0]) < level]
            assert not lower, f"{name} is from {file}"


def test_a_use_is_found_through_nested_structs_and_enum_members():
    texts = {
        "a": "cdef enum Phase:\n    IDLE\ncdef struct Part:\n    double x, y\n",
        "b": "cdef struct Whole:\n    Part parts[2]\n",
        "c": "cdef int f(const Whole* whole):\n    return whole.parts[0].y + IDLE  # whole.z\n",
    }
    assert uses(texts) == {
        "a": {"Part": {"b"}, "Part.y": {"c"}, "Phase": {"c"}},
        "b": {"Whole": {"c"}, "Whole.parts": {"c"}},
    }


@pytest.mark.parametrize(
    ("group", "folders"),
    [
        (EstimatorThresholds, {"estimation", "core"}),
        (ControlThresholds, {"control"}),
        (DiagnosisThresholds, {"diagnosis", "safety"}),
    ],
)
def test_alarms_share_no_threshold_with_the_control_or_the_estimator(group, folders):
    for threshold in fields(group):
        users = {f.split("/")[0] for f in TEXTS if f"chemistry.{threshold.name}" in TEXTS[f]}
        assert users <= folders, threshold.name


def test_no_negated_comparison_hides_a_nan_test():
    """Ranges of whole numbers begin with `not 0 <=`."""
    negated = re.compile(r"\bnot (?!0 <=)(?:(?! and | or | if )[^,:\n])*? [<>]=? ")
    found = {file for file, text in TEXTS.items() if negated.search(code(text))}
    assert found == {"base/numeric.pxi"}, "use isnan, or a helper such as at_least_or_nan"
