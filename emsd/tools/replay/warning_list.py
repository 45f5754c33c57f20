"""What a replay found odd."""

from collections import Counter

from emsd.common.limits import MAX_WARNINGS_OF_A_KIND


class WarningList:
    """The first few of each kind, so that a flood of one does not hide another."""

    def __init__(self) -> None:
        self._first: dict[str, list[str]] = {}
        self._counts: Counter[str] = Counter()

    def add(self, kind: str, message: str) -> None:
        self._counts[kind] += 1
        if self._counts[kind] <= MAX_WARNINGS_OF_A_KIND:
            self._first.setdefault(kind, []).append(message)

    def from_reader(self, message: str) -> None:
        self.add("cut logs" if "cut short" in message else "columns", message)

    def told(self) -> list[str]:
        messages = []
        for kind, first in self._first.items():
            messages += first
            if more := self._counts[kind] - len(first):
                messages.append(f"and {more} more about {kind}.")
        return messages
