"""The stubs that the build writes, compared with the compiled modules."""

import ast
import inspect
from importlib import import_module

import pytest

from ext.declare import write_declarations
from ext.stubs import MODULES, write_stubs


def members(body):
    """By name. Each is a function, a class or an assignment."""
    found = {}
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            found[node.name] = node
        elif isinstance(node, ast.AnnAssign):
            found[node.target.id] = node
        elif isinstance(node, ast.Assign):
            found[node.targets[0].id] = node
    return found


def check(body, compiled, public):
    declared = members(body)
    assert declared.keys() - {"__init__"} == {name for name in public if name[0] != "_"}
    for name, node in declared.items():
        member = getattr(compiled, name)
        if isinstance(node, ast.ClassDef):
            check(node.body, member, getattr(member, "__members__", vars(member)))
        elif isinstance(node, ast.FunctionDef) and name != "__init__" and not node.decorator_list:
            arguments = [argument.arg for argument in (*node.args.args, *node.args.kwonlyargs)]
            assert arguments == [*inspect.signature(member).parameters], name


@pytest.mark.parametrize("module", [*map(import_module, MODULES)])
def test_a_stub_has_each_public_name_and_argument(tmp_path, module):
    for name in MODULES:
        tmp_path.joinpath(*name.split(".")[:-1]).mkdir(parents=True, exist_ok=True)
    write_declarations(tmp_path)
    write_stubs(tmp_path, tmp_path)
    stub = ast.parse((tmp_path / f"{module.__name__.replace('.', '/')}.pyi").read_text())
    # Not the imports, nor the enums' members, which Cython puts in the module too.
    own = [
        name
        for name, value in vars(module).items()
        if type(value) in (int, float) or isinstance(value, type) or inspect.isroutine(value)
        if getattr(value, "__module__", module.__name__) == module.__name__
    ]
    check(stub.body, module, own)
