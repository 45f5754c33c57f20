import re

import pytest

from emsd.common.config.problems import ConfigError
from emsd.common.vehicle import load_vehicle
from tests.support import REPOSITORY

HEAD = 'VERSION ""\nNS_ :\nBS_:\nBU_: A\n'


def guide_example(word):
    """The TOML block of the manual's page on outputs that holds this word."""
    page = (REPOSITORY / "docs/fitting/outputs.md").read_text()
    (block,) = (b for b in re.findall(r"```toml\n(.*?)```", page, re.DOTALL) if word in b)
    return block


def refusal(path):
    with pytest.raises(ConfigError) as caught:
        load_vehicle(path)
    return str(caught.value)


def crc8(data, polynomial):
    """With a start value and a final XOR of 0xFF."""
    crc = 0xFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ polynomial if crc & 0x80 else crc << 1) & 0xFF
    return crc ^ 0xFF
