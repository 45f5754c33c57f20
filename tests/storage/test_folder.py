"""The state directory under power cuts, full disks and damage."""

import errno
import gzip
import json
import os
import random
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from emsd.common.storage.clock import stamp_now
from emsd.common.storage.folder import CURRENT, PREVIOUS, InUseError, StateFolder
from emsd.common.storage.format import VERSION, UnreadableError, decode, encode
from tests.rigs.harness import RUNNING, Bench

FORMATS = Path(__file__).with_name("formats")
STORED = decode((FORMATS / "1.json.gz").read_bytes()).for_core()


def numbered(number):
    return encode(stamp_now(False), {"number": number}, {}, STORED)


def load(path, warnings=None):
    with closing(StateFolder(path)) as folder:
        saved = folder.load((warnings if warnings is not None else []).append)
    return saved and saved.battery["number"]


def save(path, *numbers):
    with closing(StateFolder(path)) as folder:
        for number in numbers:
            folder.save(numbered(number))


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_regression_snapshot_of_each_format_opens_whole(version):
    saved = decode((FORMATS / f"{version}.json.gz").read_bytes())
    bench = Bench()
    bench.core.restore(saved.for_core(), True)
    record = bench.step()
    expected = json.loads((FORMATS / f"{version}.fields.json").read_text())
    assert {name: record[name] for name in expected} == pytest.approx(expected, abs=0.11)


def released(soh_pct, sigma_pct):
    """A state of format 1, with this SOH."""
    document = json.loads(gzip.decompress((FORMATS / "1.json.gz").read_bytes()))
    estimates = document["core"]["estimates"]
    estimates["x"][1] = 100 / soh_pct
    for other in range(16):
        estimates["p"][1][other] = estimates["p"][other][1] = 0
    estimates["p"][1][1] = (100 * sigma_pct / soh_pct**2) ** 2
    return document


@pytest.mark.parametrize(("sigma_pct", "then_pct"), [(6, None), (1.5, pytest.approx(61, abs=1))])
def test_an_older_soh_is_kept_only_if_a_full_discharge_gave_it(sigma_pct, then_pct):
    bench = Bench()
    saved = decode(gzip.compress(json.dumps(released(61, sigma_pct)).encode()))
    bench.core.restore(saved.for_core(), True)
    assert bench.step()["soh_pct"] == pytest.approx(61)
    assert bench.hold(60, 0.1, voltage_v=28.3, current_a=30, **RUNNING)["soh_pct"] == then_pct


def test_an_older_soh_that_is_unproven_is_not_assessed_and_goes_at_the_first_discharge():
    bench, document = Bench(), released(40, 6)
    document["core"]["cranks"]["resistance"]["mean"] = None
    bench.core.restore(decode(gzip.compress(json.dumps(document).encode())).for_core(), True)
    assert bench.step()["battery_verdict"] not in ("replace_soon", "replace")
    assert bench.hold(180, 1, voltage_v=25.1, current_a=-10, power_mode=4)["soh_pct"] is None


@pytest.mark.parametrize("part", ["estimates", "cranks"])
@pytest.mark.parametrize("damaged", [None, [], {}, "text"])
def test_a_damaged_state_of_an_older_format_is_named(part, damaged):
    document = released(80, 5)
    document["core"][part] = damaged
    with pytest.raises(UnreadableError, match="not a whole state of format 1"):
        decode(gzip.compress(json.dumps(document).encode()))


def test_a_save_fits_one_block():
    assert len(numbered(1)) <= 4096


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:-4],
        lambda data: bytes(len(data)),
        lambda data: data[:500] + bytes([data[500] ^ 1]) + data[501:],
    ],
    ids=["empty", "cut short", "without its length", "NULs", "one bit"],
)
def test_a_damaged_file_gives_the_last_good_copy_and_then_unknown(tmp_path, spoil):
    save(tmp_path, 1, 2)
    warnings = []
    for name, number in ((CURRENT, 1), (PREVIOUS, None)):
        (tmp_path / name).write_bytes(spoil((tmp_path / name).read_bytes()))
        assert load(tmp_path, warnings) == number
    assert len(warnings) == len(list(tmp_path.glob("damaged-*"))) == 2


def test_a_newer_emsds_file_is_kept(tmp_path):
    newer = gzip.compress(json.dumps({"version": VERSION + 1}).encode())
    (tmp_path / CURRENT).write_bytes(newer)
    warnings = []
    assert load(tmp_path, warnings) is None
    save(tmp_path, 1, 2, 3)
    assert "newer emsd" in warnings[0]
    assert [path.read_bytes() for path in tmp_path.glob("newer-*")] == [newer]


def test_two_cannot_share_a_directory(tmp_path):
    with closing(StateFolder(tmp_path)), pytest.raises(InUseError):
        StateFolder(tmp_path)


def test_a_failure_at_every_step_of_a_write_loses_at_most_that_write(tmp_path):
    """A profile hook makes the nth call into the operating system fail, for every n."""
    save(tmp_path, 0, 1)
    failed_in = []
    for failing in range(1, 100):
        calls, number = [], load(tmp_path) + 1
        data = numbered(number)

        def fail(_frame, event, function, calls=calls, failing=failing):
            owner = getattr(function, "__module__", None) or type(function.__self__).__module__
            if event == "c_call" and owner in ("posix", "io", "_io"):
                calls.append(function.__name__)
                if len(calls) == failing:
                    raise OSError(errno.ENOSPC, "No space left on device")

        with closing(StateFolder(tmp_path)) as folder:
            sys.setprofile(lambda frame, event, arg: event == "c_call" and fail(frame, event, arg))
            try:
                folder.save(data)
                break
            except OSError:
                failed_in.append(calls[-1])
            finally:
                sys.setprofile(None)
        assert load(tmp_path) in (number - 1, number)
    assert load(tmp_path) == number
    assert {"open", "write", "flush", "fsync", "replace"} <= set(failed_in)
    assert failed_in.count("replace") == failed_in.count("fsync") == 2


# Forks a writer for each line that it reads. The writer tells each number once it is saved.
WRITERS = """
import os, sys
from pathlib import Path
from tests.storage.test_folder import StateFolder, numbered
for line in sys.stdin:
    if not os.fork():
        folder = StateFolder(Path(sys.argv[1]))
        os.write(1, b"%d\\n" % os.getpid())
        for number in range(int(line), int(line) + 100000):
            folder.save(numbered(number))
            os.write(1, b"%d\\n" % number)
        os._exit(1)
    os.wait()
    os.write(1, b"dead\\n")
"""


def test_200_kills_at_random_moments_lose_at_most_one_save(tmp_path):
    chance, number = random.Random(5), 0
    save(tmp_path, number)
    command = [sys.executable, "-c", WRITERS, tmp_path]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
    ) as child:
        for _ in range(200):
            child.stdin.write(b"%d\n" % (number + 1))
            pid = int(child.stdout.readline())
            reported = [child.stdout.readline() for _ in range(chance.randrange(3))]
            sum(range(chance.randrange(200_000)))  # a few writes' worth of time, at most
            os.kill(pid, signal.SIGKILL)
            reported += iter(child.stdout.readline, b"dead\n")
            last, warnings = int(reported[-1]) if reported else number, []
            number = load(tmp_path, warnings)
            assert number in (last, last + 1)
            assert warnings == []


def mutated(tree, chance):
    if isinstance(tree, dict | list) and tree and chance.random() < 0.97:
        copy = tree.copy()
        key = chance.choice(list(tree) if isinstance(tree, dict) else range(len(tree)))
        if chance.random() < 0.05:
            del copy[key]
        else:
            copy[key] = mutated(tree[key], chance)
        return copy
    odd = [None, True, "x", [], {}, -1, 0, 3, 2**70, 1e308, float("nan"), 1e-320, -9999.0, 9999.0]
    return chance.choice(odd)


def test_no_file_crashes_the_reader_or_the_core_that_takes_it():
    chance, good = random.Random(1), (FORMATS / "1.json.gz").read_bytes()
    document, accepted = json.loads(gzip.decompress(good)), 0
    for _ in range(1500):
        at = chance.randrange(len(good))
        spoilt = (
            good[:at] + chance.randbytes(chance.randrange(4)) + good[at + chance.randrange(4) :]
        )
        for data in (spoilt, gzip.compress(json.dumps(mutated(document, chance)).encode())):
            try:
                saved = decode(data)
            except UnreadableError:
                continue
            accepted += 1
            bench = Bench()
            bench.core.restore(saved.for_core(), True)
            bench.core.pass_outage(3600)
            bench.hold(2, 1, power_mode=0, voltage_v=25, current_a=0)
            record = bench.hold(0.2, 0.1, voltage_v=28, current_a=10, **RUNNING)
            assert 25.4 <= record["request_v"] <= 30.5
            assert record["target_v"] <= 29.3
            json.dumps(record, allow_nan=False)
    assert 100 < accepted < 1500


def test_a_gzip_bomb_is_not_unpacked():
    with pytest.raises(UnreadableError):
        decode(gzip.compress(b"[" * 50_000_000))
