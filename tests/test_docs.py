"""The links in the README and the manual."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

from tests.support import REPOSITORY

README = REPOSITORY / "README.md"
MANUAL = sorted((REPOSITORY / "docs").rglob("*.md"))


def prose(page: Path) -> str:
    return re.sub(r"^ *```.*?^ *```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page: Path) -> set[str]:
    """As GitHub makes them from the headings. A repeated one gets a number."""
    counts = Counter(
        re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        for heading in re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    )
    return {f"{name}-{n}" if n else name for name, count in counts.items() for n in range(count)}


def relative_links(page: Path) -> Iterator[tuple[str, Path, str]]:
    """Each link as it is written, with its file and its anchor."""
    for link in re.findall(r"\]\(([^)\s]+)[^)]*\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        url = urlsplit(link)
        if not url.scheme:
            target = page.parent / unquote(url.path) if url.path else page
            yield link, target.resolve(), unquote(url.fragment)


def broken_links(page: Path) -> list[str]:
    return [
        link
        for link, target, anchor in relative_links(page)
        if not target.exists() or (anchor and not (target.is_file() and anchor in anchors(target)))
    ]


@pytest.mark.parametrize("page", [README, *MANUAL], ids=lambda page: page.name)
def test_every_relative_link_and_anchor_resolves(page):
    assert broken_links(page) == []


def test_the_readme_links_to_every_page():
    assert set(MANUAL) - {target for _, target, _ in relative_links(README)} == set()


def test_a_missing_file_or_anchor_is_found(tmp_path):
    (tmp_path / "other.md").write_text("# The battery's `SOC`\n```sh\n# comment\n```\n## A\n## A\n")
    page = tmp_path / "page.md"
    page.write_text(
        "# Top\n[a](#top) [b](other.md#the-batterys-soc) [c](other.md#a-1) `[d](code.md)`\n"
        "[e](https://example.org/#x) ![f](gone.png) [g](#gone) [`h`](other.md#comment)\n"
    )
    assert broken_links(page) == ["gone.png", "#gone", "other.md#comment"]
