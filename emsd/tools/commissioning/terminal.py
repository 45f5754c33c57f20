"""Plain text for an 80-column terminal."""

import textwrap

WIDTH = 79


def on_one_line(text: str) -> str:
    """A name from a file or a process must not move the cursor."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def wrapped(text: str, first: str = "") -> list[str]:
    """The lines after the first are indented as far as `first` reaches."""
    return textwrap.wrap(
        on_one_line(text),
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
        break_on_hyphens=False,
    )
