"""The man page and the shells' completion scripts, made from the commands themselves.

The Debian package's build runs this for other processors too, so it may load no compiled module.
"""

import sys
from inspect import cleandoc

import click
from click.shell_completion import get_completion_class

from emsd import __version__
from emsd.cli.main import cli

_FILES = {
    "/etc/emsd/emsd.toml": "The service's config.",
    "/var/lib/emsd": "The stored state and the recordings.",
    "/usr/share/doc/emsd": "The manual, and example files for CAN, LIN and powering down.",
}


def _roff(text: str) -> str:
    text = text.replace("\\", r"\e").replace("-", r"\-").replace("'", r"\(aq")
    text = "".join(c if c.isascii() else rf"\[u{ord(c):04X}]" for c in text)
    return "\n".join(rf"\&{line}" for line in text.splitlines())


def _entry(term: str, meaning: str) -> str:
    return f".TP\n\\fB{_roff(term)}\\fR\n{_roff(meaning)}"


def _description(context: click.Context) -> list[str]:
    lines = []
    for paragraph in cleandoc(context.command.help or "").split("\n\n"):
        text = _roff(paragraph.removeprefix("\b\n"))
        lines += [".PP", f".nf\n{text}\n.fi" if paragraph.startswith("\b") else text]
    records = (one.get_help_record(context) for one in context.command.params)
    return lines + [_entry(*record) for record in records if record]


def man_page(date: str) -> str:
    root = click.Context(cli, info_name="emsd")
    lines = [f'.TH EMSD 1 {date} "emsd {__version__}"', ".nh", ".ad l", ".SH NAME"]
    lines += [r"emsd \- energy management for vehicles with lead-acid batteries"]
    lines += [".SH SYNOPSIS", ".B emsd", _roff(" ".join(cli.collect_usage_pieces(root)))]
    lines += [".SH DESCRIPTION", *_description(root), ".SH COMMANDS"]
    for name, command in sorted(cli.commands.items()):
        context = click.Context(command, root, name)
        usage = " ".join(["emsd", name, *command.collect_usage_pieces(context)])
        lines += [f'.SS "{_roff(usage)}"', *_description(context)]
    lines += [".SH FILES", *(_entry(*file) for file in _FILES.items())]
    return "\n".join(lines) + "\n"


def completion_script(shell: str) -> str:
    completion = get_completion_class(shell)
    assert completion
    return completion(cli, {}, "emsd", "_EMSD_COMPLETE").source()


if __name__ == "__main__":  # man DATE, or a shell's name
    print(man_page(sys.argv[2]) if sys.argv[1] == "man" else completion_script(sys.argv[1]), end="")
