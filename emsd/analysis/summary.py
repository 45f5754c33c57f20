"""What a run of the core came to."""

from typing import Any

from emsd._core import Core, Input
from emsd.schema.faults import active_faults
from emsd.schema.fields import NUMERIC_FIELDS, numbers, rounded, to_record


def summarise(core: Core, faults_seen: int) -> dict[str, Any]:
    """The last step's fields, and each one's extremes over every step that was tracked."""
    lowest, highest = core.extremes()
    extremes = {
        name: {field: value for field, value in numbers(outputs).items() if field in NUMERIC_FIELDS}
        for name, outputs in (("min", lowest), ("max", highest))
    }
    rejected = zip(Input, core.rejected(), strict=True)
    return {
        **to_record(core.outputs()),
        "duration_s": rounded(highest["time_s"] - lowest["time_s"], 3),
        **extremes,
        "faults_seen": active_faults(faults_seen),
        "invalid_samples": {item.name.lower(): count for item, count in rejected if count},
    }
