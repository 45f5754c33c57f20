"""A plain statement about a run."""

from dataclasses import dataclass
from typing import Literal

Level = Literal["problem", "note", "ok"]


@dataclass(frozen=True)
class Finding:
    topic: str
    level: Level
    title: str
    text: str
    check: str | None = None
