"""Reading rules.toml, and writing its mutants into the core's source."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from tests.mutants.scratch import CORE_TESTS, EXT, REPOSITORY

RULES = Path(__file__).with_name("rules.toml")
SWITCH = "EMSD_MUTANT"  # the environment variable with the active mutant's number; 0 is none

_DECLARATION = f'\nimport os\ncdef int MUTANT = int(os.environ["{SWITCH}"])\n'
_COMMENT = re.compile(r'(?s:""".*?""")|#.*')


class TableError(Exception):
    """The message names the entry and the fix."""


@dataclass(frozen=True)
class Mutant:
    number: int
    name: str
    file: str
    original: str
    weak: str
    hint: str | None = None


def load_mutants(path: Path = RULES) -> list[Mutant]:
    mutants = []
    for number, (name, entry) in enumerate(tomllib.loads(path.read_text()).items(), 1):
        if entry.keys() - {"hint"} != {"file", "original", "weak"}:
            raise TableError(f"{name}: give file, original, weak and, if you like, hint.")
        mutant = Mutant(number, name, **entry)
        hinted = [REPOSITORY / CORE_TESTS / mutant.hint] if mutant.hint else []
        for file in (EXT / mutant.file, *hinted):
            if not file.is_file():
                raise TableError(f"{name}: there is no {file.relative_to(REPOSITORY)}.")
        mutants.append(mutant)
    return mutants


def mutated_sources(mutants: Sequence[Mutant]) -> dict[str, str]:
    """The changed files of ext/, by name."""
    sources, errors = {"_core.pyx": (EXT / "_core.pyx").read_text() + _DECLARATION}, []
    for file in sorted({mutant.file for mutant in mutants}):
        try:
            sources[file] = mutate((EXT / file).read_text(), [m for m in mutants if m.file == file])
        except TableError as error:
            errors.append(str(error))
    if errors:
        raise TableError("\n".join(errors))
    return sources


def mutate(text: str, mutants: Sequence[Mutant]) -> str:
    """One expression may contain another, so all are found before any is changed."""
    found = {mutant: _occurrences(text, mutant.original) for mutant in mutants}
    if stale := [
        f"{mutant.name}: `{mutant.original}` occurs {len(spans)} times in ext/{mutant.file}. "
        f"Change its entry in {RULES.name} so that it occurs once."
        for mutant, spans in found.items()
        if len(spans) != 1
    ]:
        raise TableError("\n".join(stale))
    outer_first = sorted(
        ((*spans[0], mutant) for mutant, spans in found.items()), key=lambda s: (s[0], -s[1])
    )
    for (_, end, first), (start, later_end, second) in combinations(outer_first, 2):
        if start < end < later_end:
            raise TableError(f"{first.name} and {second.name} overlap. Use whole expressions.")

    before, after = [""] * len(text), [""] * len(text)
    for start, end, mutant in outer_first:
        before[start] += f"(({mutant.weak}) if MUTANT == {mutant.number} else ("
        after[end - 1] += "))"
    return "".join(map("".join, zip(before, text, after, strict=True)))


def _occurrences(text: str, expression: str) -> list[tuple[int, int]]:
    """Outside comments, with any white space, and never as part of a longer name."""
    code = _COMMENT.sub(lambda comment: " " * len(comment[0]), text)
    pattern = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", expression)))
    return [match.span() for match in re.finditer(rf"(?<![\w.]){pattern}(?![\w.])", code)]
