"""The table of mutants fits today's source, and a mutant changes only what it says."""

import pytest

from tests.mutants.table import Mutant, TableError, load_mutants, mutate, mutated_sources


def mutants(*pairs):
    return [Mutant(n, f"rule-{n}", "rule.pxi", *pair) for n, pair in enumerate(pairs, 1)]


def test_no_entry_is_stale():
    table = load_mutants()
    assert "".join(mutated_sources(table).values()).count("if MUTANT == ") == len(table) > 0


def test_each_mutant_acts_alone_even_inside_another():
    text = "(min(a,\n    b) + 1)  # min(a, b)"
    code = mutate(text, mutants(("min(a, b)", "a"), ("min(a,b) + 1", "0"), ("min(a, b)", "-b")))
    assert [eval(code, {"a": 7, "b": 3, "MUTANT": n}) for n in range(4)] == [4, 8, 0, -2]


@pytest.mark.parametrize(("text", "count"), [("hot_c + now.hot", 0), ("hot or not hot", 2)])
def test_an_expression_must_occur_once(text, count):
    with pytest.raises(TableError, match=f"rule-1: `hot` occurs {count} times in ext/rule.pxi"):
        mutate(text, mutants(("hot", "False")))


def test_expressions_must_not_overlap_in_part():
    with pytest.raises(TableError, match="rule-1 and rule-2 overlap"):
        mutate("a or b or c", mutants(("a or b", "a"), ("b or c", "c")))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('file = "_core.pyx"\noriginal = "a"', "give file, original, weak"),
        ('file = "gone.pxi"\noriginal = "a"\nweak = "b"', "there is no ext/gone.pxi"),
        ('file = "_core.pyx"\noriginal = "a"\nweak = "b"\nhint = "x.py"', "no tests/core/x.py"),
    ],
)
def test_a_bad_entry_is_named(tmp_path, entry, message):
    path = tmp_path / "rules.toml"
    path.write_text(f"[rule]\n{entry}")
    with pytest.raises(TableError, match=f"rule: .*{message}"):
        load_mutants(path)
