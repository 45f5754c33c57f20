"""What a workshop reads must make sense without the config's reference."""

import pytest

from emsd.common.config.describe import declared
from emsd.common.limits import MAX_EVENT_CHARS
from emsd.common.schema.faults import FAULTS
from emsd.common.schema.fields import FIELDS


def test_no_explanation_names_a_setting():
    texts = [text for one in FAULTS.values() for text in (one.meaning, one.effect, one.check)]
    texts += [field.meaning for field in FIELDS.values()]
    keys = [key for key, _ in declared() if "." in key]
    assert [text for text in texts if any(key in text for key in keys)] == []


@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_a_faults_message_fits_the_dashboard(fault):
    assert len(f"{fault.meaning} {fault.check}") <= MAX_EVENT_CHARS


def test_a_collapsed_battery_is_suspected_before_the_config():
    check = FAULTS["voltage_implausible"].check
    assert check.index("collapsed") < check.index("set up for")
