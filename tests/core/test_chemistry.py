"""A chemistry is one declaration."""

import json
import re
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

from pytest import approx

REPOSITORY = Path(__file__).parents[2]
GUIDE = (REPOSITORY / "docs/changing/adding-a-chemistry.md").read_text()

# In a new process, since the settings take the names when they are imported.
SCRIPT = """
import json, sys
from emsd.common.config import chemistry
exec(sys.argv[1], vars(chemistry))
from tests.rigs.harness import Bench, vehicle

results = {}
for name in "pure-lead", "flooded":
    toml = f'[battery]\\nchemistry = "{name}"\\ncells = 6'
    record = Bench("monitor", toml).hold(120, 0.1, voltage_v=11.6, current_a=-1, temp_c=25)
    results[name] = record | vehicle("monitor", toml).core_params()["start"]
print(json.dumps(results))
"""


def test_the_guides_declaration_gives_a_name_a_curve_a_default_and_an_alarm():
    declaration = dedent(re.search(r"```python\n(.*?)```", GUIDE, re.DOTALL)[1])
    output = subprocess.check_output([sys.executable, "-c", SCRIPT, declaration], cwd=REPOSITORY)
    new, flooded = json.loads(output).values()
    assert (new["min_v"], flooded["min_v"]) == approx((7.8, 7.2))
    assert new["target_v"] == approx(flooded["target_v"] + 0.3)
    assert "under_voltage" in new["faults"]
    assert "under_voltage" not in flooded["faults"]
