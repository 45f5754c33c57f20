import re
import tomllib

import pytest
from jsonschema import Draft7Validator

from emsd.common import shipped
from emsd.common.config.load import load_settings
from emsd.tools.commissioning.json_schema import config_schema
from tests.support import REPOSITORY

VALIDATOR = Draft7Validator(config_schema())


def errors(text):
    return [error.message for error in VALIDATOR.iter_errors(tomllib.loads(text))]


def test_it_is_a_schema():
    Draft7Validator.check_schema(VALIDATOR.schema)


def test_every_shipped_profile_and_every_example_in_the_docs_passes():
    profiles = [path.read_text() for path in shipped.PROFILE_DIR.rglob("*.toml")]
    pages = [REPOSITORY / "README.md", *(REPOSITORY / "docs").rglob("*.md")]
    pages = [page for page in pages if not page.name.startswith("adding-")]  # they add settings
    examples = [
        example
        for page in pages
        for example in re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL)
        if not re.search(
            r"^\[\[", example, re.MULTILINE
        )  # another program's: emsd has no [[table]]
    ]
    assert len(profiles) >= 7
    assert len(examples) >= 6
    for text in profiles + examples:
        assert errors(text) == [], text


@pytest.mark.parametrize(
    ("line", "valid"),
    [
        ('battery.chemistry = "AGM"', True),
        ('regulator.tuning = "Open-Loop"', True),
        ("generator.target_v = false", True),
        ("vehicle_id = false", True),
        ("inputs.wiper_switch = false", True),
        ("can.status.signals.soc_pct = false", True),
        ('can.dbc = "j1939.dbc"', True),
        ('can.dbc = ["j1939.dbc"]', True),
        ("can.channel = 0", True),
        ("can.options.anything = [1]", True),
        ("faults.debounce_s.no_charge = 5", True),
        ('inputs.power_mode = { can = "A.B", values = { 0 = 0 }, j1939 = false }', True),
        ("batery.cells = 12", False),
        ("battery.cell = 12", False),
        ("battery.cells = 13", False),
        ("battery.cells = false", False),
        ('battery.capacity_ah = "225"', False),
        ('battery.chemistry = "agmx"', False),
        ('vehicle_id = "a/b"', False),
        ("generator.target_v = true", False),
        ("generator.target_v = 41", False),
        ("generator.pwm_points = [[10, 25.4]]", False),
        ("loads.shed_ah = [1, 2]", False),
        ('inputs.engine_sped = { can = "A.B" }', False),
        ('inputs.engine_speed = "A.B"', False),
        ('inputs.engine_speed = { can = "A.B", invrt = true }', False),
        ('inputs.engine_speed = { can = "A.B", source_address = 254 }', False),
        ('can.status.signals.soc = "A.B"', False),
        ("faults.debounce_s.no_charg = 5", False),
        ("faults.debounce_s.no_charge = -1", False),
        ('can.extends = "monitor"', False),
    ],
)
def test_it_agrees_with_the_loader(write, line, valid):
    text = f'extends = "bus-24v"\n{line}'
    assert (not errors(text), not load_settings(write(text))[1].errors) == (valid, valid)
