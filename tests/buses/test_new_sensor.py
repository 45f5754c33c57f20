"""The worked example of docs/changing/adding-a-sensor.md, taken from the page itself."""

import re

from tests.support import REPOSITORY, emsd, read_csv

GUIDE = REPOSITORY / "docs/changing/adding-a-sensor.md"


def test_a_can_sensor_needs_only_a_dbc_and_a_mapping(write, tmp_path, monkeypatch):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", GUIDE.read_text(), re.DOTALL))
    for name in ("shunt.dbc", "vehicle.toml", "shunt.log"):
        write(blocks[name.partition(".")[2]], name)
    monkeypatch.chdir(tmp_path)
    assert [emsd(*line.split()[1:]).status for line in blocks["sh"].splitlines()] == [0, 0]
    first, *_, last = read_csv("fields.csv")
    assert (float(first["current_a"]), last["current_a"]) == (-12.5, "")
