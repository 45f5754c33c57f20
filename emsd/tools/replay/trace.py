"""What is kept of an offline run: its summary, and the CSV that --out writes."""

import csv
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from emsd._core import CoreRunner, Input
from emsd.common.replacing import replacing
from emsd.common.schema.cranks import crank_record
from emsd.common.schema.faults import active_faults
from emsd.common.schema.fields import NUMERIC_FIELDS, Record, Value, numbers, rounded, to_record
from emsd.common.schema.states import WORDS

ROW_PERIOD_S = 0.1

WriteRow = Callable[[Mapping[str, Value]], None]

_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[ "]*[-=+@])')


class OfflineRun(CoreRunner):
    def record(self) -> Record:
        return to_record(self.outputs())

    def summary(self) -> dict[str, Any]:
        """The last step's fields, and each one's extremes over every step."""
        self.finish()
        lowest, highest = self.extremes()
        extremes = {
            name: {key: value for key, value in numbers(outputs).items() if key in NUMERIC_FIELDS}
            for name, outputs in (("min", lowest), ("max", highest))
        }
        rejected = zip(Input, self.rejected(), strict=True)
        return {
            **self.record(),
            "duration_s": rounded(highest["time_s"] - lowest["time_s"], 3),
            **extremes,
            "time_in_mode_s": self._time_by("mode", 0),
            "time_by_reason_s": self._time_by("mode_reason", 1),
            "cranks": [*map(crank_record, self.cranks)],
            "faults_seen": active_faults(self.faults_seen),
            "invalid_samples": {item.name.lower(): count for item, count in rejected if count},
        }

    def _time_by(self, field: str, part: int) -> dict[str, float]:
        times_s: dict[str, float] = defaultdict(float)
        for choice, time_s in sorted(self.selection_s.items()):
            times_s[WORDS[field][choice[part]]] += time_s
        return {word: round(time_s, 2) for word, time_s in times_s.items()}


def _text(cell: str | list[str]) -> str:
    """With an apostrophe before what a spreadsheet would take for a formula."""
    text = cell if isinstance(cell, str) else " ".join(cell)
    # One that expects semicolons or tabs starts a new cell at each.
    return _FORMULA.sub("'", text)


@contextmanager
def open_trace(
    path: Path | None, columns: Iterable[str], *, live: bool = False
) -> Iterator[WriteRow | None]:
    """A `live` trace can be read row by row while it is written."""
    if path is None:
        yield None
        return
    with replacing(path, live) as file:
        writer = csv.writer(file, lineterminator="\n")
        names = list(columns)
        writer.writerow(map(_text, names))

        def write_row(record: Mapping[str, Value]) -> None:
            cells = (record[name] for name in names)
            writer.writerow(_text(cell) if isinstance(cell, str | list) else cell for cell in cells)

        yield write_row
