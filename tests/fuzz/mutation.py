"""Seeded damage to files. EMSD_FUZZ_SCALE=50 runs fifty times as many examples."""

import os
import re
from random import Random

SCALE = int(os.environ.get("EMSD_FUZZ_SCALE", "1"))
NUMBERS = b"0 1 -1 2 7 9 17 63 64 65 255 256 65536 4294967296 0.5 1e-320 1e308 1e999".split()
NUMBERS += [b"9" * 25, b"9" * 400, b"nan"]
MARKS = [*(bytes([mark]) for mark in b"\0\n\r\t \"'\\[]{}=.,;:#|@+-M\xff"), b'"""', b"\xff\xfe"]


def examples(name, count):
    """A generator of its own for each example, so that one can be repeated alone."""
    return (Random(f"{name} {number}") for number in range(count * SCALE))


def mutated(content, random):
    for _ in range(random.choice([1, 1, 2, 4])):
        content = random.choice([_number, _number, _number, _word, _line, _bytes])(content, random)
    return content


def mutated_binary(content, random):
    """Mostly in place, with the extremes that a size, a count or an address can have."""
    if random.random() < 0.15:
        return _bytes(content, random)
    changed = bytearray(content)
    for _ in range(random.choice([1, 1, 2, 4])):
        size = random.choice([1, 2, 4, 4, 8])
        at = size * random.randrange(len(content) // size)
        top = 256**size
        value = random.choice([0, 1, 16, top // 2, top - 1, random.randrange(top)])
        changed[at : at + size] = value.to_bytes(size, "little")
    return bytes(changed)


def _replace_one(pattern, content, random, choices=None):
    found = list(re.finditer(pattern, content))
    if not found:
        return content
    old = random.choice(found)
    new = random.choice(choices) if choices else random.choice(found)[0]
    return content[: old.start()] + new + content[old.end() :]


def _number(content, random):
    return _replace_one(rb"\b\d[\d.]*", content, random, NUMBERS)


def _word(content, random):
    return _replace_one(rb"[A-Za-z_]\w*", content, random)


def _line(content, random):
    return _replace_one(rb".*\n", content, random, random.choice([None, [b""]]))


def _bytes(content, random):
    start = random.randint(0, len(content))
    end = start + random.choice([0, 0, 1, 1, 20, len(content)])
    new = random.choice([b"", random.choice(MARKS), random.randbytes(random.randint(1, 4))])
    return content[:start] + new + content[end:]
