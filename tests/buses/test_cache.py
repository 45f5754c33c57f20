import json

import pytest

from emsd.common.buses.cache import MAX_ENTRIES, cached


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CACHE_DIRECTORY", str(tmp_path))
    return tmp_path / "parsed"


def test_a_text_is_parsed_once(folder):
    assert cached(json, "a", lambda: 1) == cached(json, "a", lambda: 2) == 1
    assert cached(json, "b", lambda: 3) == 3
    assert cached(pytest, "a", lambda: 4) == 4


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-1] + b"?"),
        lambda path: path.chmod(0o666),
    ],
)
def test_a_damaged_or_shared_entry_is_not_used(folder, spoil):
    cached(json, "a", lambda: 1)
    spoil(*folder.iterdir())
    assert cached(json, "a", lambda: 2) == 2


def test_it_is_bounded(folder):
    for number in range(2 * MAX_ENTRIES):
        cached(json, str(number), lambda: 1)
    assert len([*folder.iterdir()]) == MAX_ENTRIES


def test_a_folder_that_cannot_be_made_costs_only_time(folder):
    folder.write_text("a file")
    assert cached(json, "a", lambda: 1) == 1
