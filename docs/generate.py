"""Writes the reference and the JSON Schema from the declarations. With --check, only compares."""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import fields
from pathlib import Path

from pydantic.fields import FieldInfo

from emsd.common.config.chemistry import CHEMISTRIES, THRESHOLD_GROUPS
from emsd.common.config.describe import allowed, declared
from emsd.common.config.input_settings import InputMapping
from emsd.common.config.problems import as_toml
from emsd.common.schema.cranks import CRANK_KEYS
from emsd.common.schema.drive_summary import DRIVE_FIELDS
from emsd.common.schema.faults import FAULTS
from emsd.common.schema.fields import FIELDS
from emsd.common.schema.inputs import INPUTS
from emsd.common.schema.messages import (
    EVENTS,
    LAST_STATE_KEYS,
    LOST_KEYS,
    POWER_DOWN_REASONS,
    SENT_BECAUSE,
    STATE_KEYS,
    SUMMARY_KEYS,
    TRIP_KEYS,
)
from emsd.common.schema.states import FINDINGS, LIMITS, MODES, REASONS, REGIONS, STAGES, VERDICTS
from emsd.common.schema.trouble_codes import TROUBLE_CODES
from emsd.tools.commissioning.json_schema import SCHEMA_NAME, schema_text
from emsd.tools.simulator.injected_faults import INJECTED_FAULTS
from emsd.tools.simulator.scenarios import SCENARIOS


def table(title: str, headings: str, rows: Iterable[Iterable[object]]) -> str:
    names = headings.split(", ")
    lines = [f"## {title}", "", f"| {' | '.join(names)} |", "|---" * len(names) + "|"]
    for name, *cells in rows:
        lines.append(f"| `{name}` | {' | '.join(map(str, cells))} |")
    return "\n".join(lines) + "\n"


def setting_row(key: str, field: FieldInfo) -> tuple[str, ...]:
    default = "required" if field.is_required() else f"`{as_toml(field.default)}`"
    return (
        key,
        "" if field.default in (None, [], {}) else default,
        allowed(field),
        field.description,
    )


def coded(meanings: dict[str, str]) -> Iterable[tuple[object, ...]]:
    return ((word, code, meanings[word]) for code, word in enumerate(meanings))


def by_chemistry(values: Iterable[object]) -> str:
    """One figure, if the chemistries agree."""
    texts = dict(zip(CHEMISTRIES, map(str, values), strict=True))
    if len(shared := set(texts.values())) == 1:
        return shared.pop()
    return "; ".join(f"{name}: {text}" for name, text in texts.items())


def chemistry_tables() -> Iterator[str]:
    kinds = CHEMISTRIES.values()
    yield table(
        "Chemistries",
        "Chemistry, Charge at 25 °C (V per cell), OCV empty, OCV full, Current limit (C), Boost",
        (
            (name, *(f"{v:.3f}" for v in (c.charge_v_per_cell, *map(c.ocv_v_per_cell, (0, 1)))),
             c.max_charge_c_rate, "yes" if c.tolerates_boost else "no")
            for name, c in CHEMISTRIES.items()
        ),
    )  # fmt: skip
    yield table(
        "Chemistry thresholds",
        "Threshold, Used by, V per cell, Meaning",
        (
            (f.name, group.__name__.removesuffix("Thresholds"),
             by_chemistry(getattr(c, f.name) for c in kinds), f.metadata["meaning"])
            for group in THRESHOLD_GROUPS
            for f in fields(group)
        ),
    )  # fmt: skip
    yield table(
        "Chemistry ranges",
        "Setting, Lowest (V per cell), Highest, Default",
        (
            (key, *(by_chemistry(c.ranges[key][i] or "" for c in kinds) for i in range(3)))
            for key in CHEMISTRIES["flooded"].ranges
        ),
    )


def page() -> str:
    setting_headings = "Key, Default, Allowed, Meaning"
    sections = [
        "# Reference\n\nGenerated from the declarations by `make docs`. "
        "A profile's value replaces the default shown here.\n",
        table("Settings", setting_headings, (setting_row(*item) for item in declared())),
        table(
            "Inputs",
            "Input, CSV column, Valid, Timeout, Meaning",
            (
                (
                    i.name,
                    f"`{i.column}`",
                    f"{i.low:g} to {i.high:g} {i.unit}",
                    f"{i.timeout_s:g} s",
                    i.meaning,
                )
                for i in INPUTS.values()
            ),
        ),
        table(
            "Keys of an input's entry",
            setting_headings,
            (setting_row(*item) for item in declared(InputMapping)),
        ),
        table(
            "Output fields",
            "Field, Unit, Meaning",
            ((f.name, f.unit, f.meaning) for f in FIELDS.values()),
        ),
        *chemistry_tables(),
        table("Cranks", "Key, Meaning", CRANK_KEYS.items()),
        table("Codes in the MQTT state", "Key, Meaning", STATE_KEYS.items()),
        table("The last state", "Key, Meaning", LAST_STATE_KEYS.items()),
        table("Causes of a last state", "`sent_because`, Meaning", SENT_BECAUSE.items()),
        table("Reasons to power down", "Reason, Meaning", POWER_DOWN_REASONS.items()),
        table("Summaries", "Key, Meaning", SUMMARY_KEYS.items()),
        table("Events", "`event`, Meaning", EVENTS.items()),
        table("Trips", "Key, Meaning", TRIP_KEYS.items()),
        table("Lost events", "Key, Meaning", LOST_KEYS.items()),
        table("Modes", "Mode, Code, Meaning", coded(MODES)),
        table("Reasons", "`mode_reason`, Code, Meaning", coded(REASONS)),
        table("Limits", "`limited_by`, Code, Meaning", coded(LIMITS)),
        table("Charge stages", "`charge_stage`, Code, Meaning", coded(STAGES)),
        table("SOC regions", "`soc_region`, Code, Meaning", coded(REGIONS)),
        table("Verdicts", "`battery_verdict`, Code, Meaning", coded(VERDICTS)),
        table("Reasons for a verdict", "Name, Code, `battery_verdict_reason`", coded(FINDINGS)),
        table(
            "Faults",
            "Fault, Bit, DM1 SPN, FMI, After, Clears after, Meaning, Effect, Remedy, In the config",
            (
                (
                    f.name,
                    bit,
                    *TROUBLE_CODES[f.name],
                    f"{f.debounce_s:g} s",
                    f"{f.clear_s:g} s",
                    f.meaning,
                    f.effect,
                    f.check,
                    f.config_advice,
                )
                for bit, f in enumerate(FAULTS.values())
            ),
        ),
        table("Scenarios", "Scenario, Content", ((n, s.description) for n, s in SCENARIOS.items())),
        table("Injected failures", "Name, Failure", INJECTED_FAULTS.items()),
        table("Drive summary", "Key, Meaning", ((n, f.meaning) for n, f in DRIVE_FIELDS.items())),
    ]
    return "\n".join(sections)


if __name__ == "__main__":
    for name, text in (("reference.md", page()), (SCHEMA_NAME, schema_text())):
        target = Path(__file__).with_name(name)
        if "--check" not in sys.argv:
            target.write_text(text, encoding="utf-8")
        elif target.read_text(encoding="utf-8") != text:
            sys.exit(f"docs/{name} is stale: run make docs.")
