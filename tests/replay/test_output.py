"""What reaches a spreadsheet or a terminal."""

import os
import sys
from threading import Event

import pytest

from emsd.common import progress
from emsd.common.errors import printable
from emsd.tools.replay.trace import open_trace
from tests.support import emsd, read_csv


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("=1+1", "'=1+1"),
        (["@SUM(A1)", "x"], "'@SUM(A1) x"),
        ("-x;+y", "'-x;'+y"),
        ("warm-up", "warm-up"),
        (-8.5, "-8.5"),
    ],
)
def test_text_in_a_trace_is_no_formula(tmp_path, value, cell):
    with open_trace(tmp_path / "a.csv", ["a"]) as write_row:
        write_row({"a": value})
    assert read_csv(tmp_path / "a.csv") == [{"a": cell}]


def test_a_files_control_characters_do_not_reach_the_terminal(write):
    log = write("time_s,voltage_v\n0,\x1b]0;title\x07\n", "a.csv")
    assert r'"\x1b]0;title\x07"' in emsd("replay", log, "-c", "monitor").stderr
    assert printable("two\nlines, 5 °C") == "two\nlines, 5 °C"


def test_progress_shows_on_a_terminal(monkeypatch):
    monkeypatch.setattr(progress, "SHOWN_AFTER_S", 0)
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = os.openpty()
    with os.fdopen(terminal, "w") as stderr, monkeypatch.context() as patched:
        patched.setattr(sys, "stderr", stderr)
        with progress.progress("[red]a.log", 200, lambda: 84):
            shown = b""
            while b"42%" not in shown:
                shown += os.read(screen, 4096)
    os.close(screen)
    assert b"[red]a.log" in shown


def test_progress_is_silent_elsewhere(monkeypatch, capfd):
    monkeypatch.setattr(progress, "SHOWN_AFTER_S", 0)
    asked = Event()
    with progress.progress("a.log", 200, asked.set):
        assert not asked.wait(0.05)
    assert capfd.readouterr() == ("", "")
