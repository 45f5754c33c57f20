"""The bulk parser must give what the general reader gives: values, warnings and errors."""

from io import StringIO
from pathlib import Path
from random import Random
from unittest.mock import patch

from emsd.common import csv_table, textfile
from emsd.common.errors import UserError
from emsd.tools.logs import csv_log
from emsd.tools.logs._rows import parse_plain_rows
from emsd.tools.logs.columns import Columns

ODD = ["", " ", "nan", "-inf", "n/a", "-", "+", ".", "1e", "1e999", "1_0", "1 2", "1.2.3", "1,5"]
ODD += ['"7"', '"', '"a\n1"', "#", "\0", "\u22121", "é", "\t1", "0x1", "9" * 50, "-0", "1.234"]


def outcome(text):
    warnings = []
    try:
        log = csv_log.CsvLog(Path("a.csv"), StringIO(text), Columns(), "", warnings.append)
        return [repr(x) for block in log.blocks(["voltage_v", "temp_c"]) for x in block], warnings
    except UserError as error:
        return str(error)


def number(random):
    def digits():
        return "".join(random.choices("0123456789", k=random.choice([1, 2, 3, 8, 9, 12])))

    parts = [" ", random.choice("-+"), digits(), f".{digits()}", f"e{random.randint(-30, 30)}", " "]
    return "".join(part for part in parts if random.random() < 0.6 or part.isdigit())


def log(random):
    delimiter, mark = random.choice([",.", ";,", ";.", "\t,", "|."])
    lines = [["time_ms", "voltage_v", "note", "temp_f"]]
    for time in range(20):
        cells = [str(time - 2 * (random.random() < 0.01))]
        cells += [number(random).replace(".", mark) * (random.random() < 0.9) for _ in range(3)]
        if random.random() < 0.1:
            cells[random.randrange(4)] = random.choice(ODD)
        lines.append([*cells, "", "1"][: random.choices(range(7), [2, 2, 2, 2, 90, 2, 0.5])[0]])
    return "\n".join(map(delimiter.join, lines)) + random.choice(["", "\n"])


def test_both_readers_agree(monkeypatch):
    monkeypatch.setattr(csv_table, "SAMPLED_ROWS", 2)
    random, refused = Random(1), 0
    for _ in range(600):
        text = log(random)
        with patch.object(csv_log, "parse_plain_rows", lambda *_: None):
            general = outcome(text)
        with patch.object(textfile, "BLOCK_CHARS", random.choice([1, 100])):
            assert outcome(text) == general
        refused += isinstance(general, str)
    assert 100 < refused < 500


def test_plain_rows_do_take_the_bulk_parser():
    text = "0;é; 12,5\n\n1;;-1,25e2;\n"
    values, lines, last_s = parse_plain_rows(text, ";,", 3, [(0, 60, 0), (2, 2, 1)], 0)
    assert (list(values), lines, last_s) == ([0, 26, 60, -249], 3, 60)
