"""Opening a LIN port: its lock, its speed, its receive trigger and the enable pin."""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest

from emsd.common.config.lin_settings import LinBus
from emsd.common.config.problems import ConfigError
from emsd.daemon import lin_uart
from emsd.daemon.lin_uart import Uart, open_port
from emsd.tools.simulator.live import Pty
from tests.rigs.harness import vehicle


@pytest.fixture
def port():
    pty = Pty()
    yield pty.path
    pty.close()


@pytest.fixture
def trigger(port, tmp_path, monkeypatch):
    """As the 8250 driver has it."""
    monkeypatch.setattr(lin_uart, "CHARACTER_DEVICES", tmp_path)
    device = Path(port).stat().st_rdev
    path = tmp_path / f"{os.major(device)}:{os.minor(device)}" / "rx_trig_bytes"
    path.parent.mkdir()
    path.write_text("8\n")
    path.chmod(0o644)
    return path


def test_any_speed_is_set_and_the_port_is_locked_until_it_is_closed(port):
    for _ in range(2):
        with ExitStack() as resources:
            assert open_port(LinBus(port=port), 10417, resources).baud == 10417
            with pytest.raises(OSError, match="busy"):
                open_port(LinBus(port=port), 19200, resources)


def test_the_trigger_is_lowered_and_put_back(port, trigger):
    with ExitStack() as resources:
        uart = open_port(LinBus(port=port), 19200, resources)
        assert (uart.trigger_bytes, uart.only_root_set_trigger) == (1, True)
    assert trigger.read_text() == "8"


def test_a_passive_port_keeps_its_trigger(port, trigger):
    with ExitStack() as resources:
        assert open_port(LinBus(port=port, passive=True), 19200, resources).trigger_bytes == 8


def test_the_warnings_name_a_wrong_speed_and_a_trigger_that_matters():
    fast, hella = (vehicle(name).lin["lin"].plan for name in ("car-12v", ("car-12v", "hella-ibs")))
    assert Uart(0, 19231, trigger_bytes=1).warnings(fast) == []
    assert Uart(0, 19200, trigger_bytes=8).warnings(hella) == []
    speed, trigger = Uart(0, 14400, trigger_bytes=8).warnings(fast)
    assert "14400 baud in place of 19200" in speed
    assert "trigger is 8 bytes" in trigger


@pytest.mark.parametrize(("level", "afterwards"), [("high", "low"), ("low", "high")])
def test_a_gpio_in_sysfs_is_driven_while_the_port_is_open(port, tmp_path, level, afterwards):
    direction = tmp_path / "gpio17" / "direction"
    direction.parent.mkdir()
    direction.touch()
    config = LinBus(port=port, enable_pin=str(direction.parent), enable_level=level)
    with ExitStack() as resources:
        open_port(config, 19200, resources)
        assert direction.read_text() == level
        direction.write_text("")
    assert direction.read_text() == afterwards


@pytest.mark.parametrize("pin", ["rts", "{}/gpiochip0:17", "{}/gpio17"])
def test_a_pin_that_cannot_be_driven_is_named(port, tmp_path, pin):
    pin = pin.format(tmp_path)  # and a pty has no modem lines
    with ExitStack() as resources, pytest.raises(OSError, match=f"enable_pin, {pin}, cannot"):
        open_port(LinBus(port=port, enable_pin=pin), 19200, resources)


@pytest.mark.parametrize("pin", ['"cts"', '"/dev/gpiochip0"', "17"])
def test_a_pin_in_another_form_is_refused(pin):
    with pytest.raises(ConfigError, match=r'enable_pin = .*must be "rts", "dtr", a GPIO line'):
        vehicle("car-12v", f"lin.enable_pin = {pin}")
