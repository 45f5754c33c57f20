"""What is published of each crank."""

from collections.abc import Mapping

from emsd._core import Refusal
from emsd.common.schema.fields import Record, rounded

CRANK_KEYS = {
    "time_s": "When the crank began.",
    "success": "Whether the engine started. It is null if no input shows this.",
    "duration_s": "The time until the engine ran or the starter stopped.",
    "min_voltage_v": "The lowest voltage sample. A slow input misses the true minimum.",
    "peak_current_a": "The largest discharge current, as a positive number.",
    "cranking_rpm": "The median engine speed.",
    "resistance_mohm": "The battery's ohmic resistance in this crank, not normalised.",
    "resistance_refused": "Why no resistance was measured: no_current, too_slow or skewed.",
}


def crank_record(crank: Mapping[str, float]) -> Record:
    refusal = Refusal(int(crank["refusal"]))
    started = rounded(crank["started"], 0)
    return {
        "time_s": rounded(crank["time_s"], 3),
        "success": None if started is None else bool(started),
        "duration_s": rounded(crank["duration_s"], 3),
        "min_voltage_v": rounded(crank["min_v"], 3),
        "peak_current_a": rounded(crank["peak_a"], 1),
        "cranking_rpm": rounded(crank["speed_rpm"], 0),
        "resistance_mohm": rounded(1000 * crank["resistance_ohm"], 3),
        "resistance_refused": None if refusal == Refusal.NONE else refusal.name.lower(),
    }
