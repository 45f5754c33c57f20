"""Text as people save it: UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark."""

import codecs
import io
import re
import stat
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import IO, TextIO

from emsd.common.errors import UserError
from emsd.common.limits import MAX_LOG_LINE_CHARS, in_words
from emsd.common.lookups import lookup

BLOCK_CHARS = 32768  # less than the longest line


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("emsd-cp1252", _as_cp1252)


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(start) == 4 and start.count(0) == 2:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def decode_stream(stream: IO[bytes]) -> TextIO:
    """Decode a seekable stream as it is read. Every kind of line ending becomes a newline."""
    encoding = _encoding(stream.read(4))
    stream.seek(0)
    errors = "emsd-cp1252" if encoding == "utf-8-sig" else "replace"
    return io.TextIOWrapper(stream, encoding=encoding, errors=errors)


def open_file(path: Path) -> IO[bytes]:
    """Only a regular file: opening a pipe may wait for ever, and a device may never end."""
    try:
        mode = path.stat().st_mode
    except UnicodeError as error:
        raise OSError("this locale cannot spell its name. Use a UTF-8 locale") from error
    if stat.S_ISFIFO(mode):
        raise OSError("it is a pipe. Save its content to a file first")
    if not stat.S_ISREG(mode):
        kind = "directory" if stat.S_ISDIR(mode) else "device or socket"
        raise OSError(f"it is a {kind}. Name a file")
    return path.open("rb")


@lookup
def read_bytes(path: Path, max_bytes: int) -> bytes:
    with open_file(path) as file:
        content = file.read(max_bytes + 1)
    if len(content) > max_bytes:
        raise OSError(
            f"it is over the limit of {in_words(max_bytes)}. "
            "If it is the right file, remove what emsd does not need"
        )
    return content


def read_text(path: Path, max_bytes: int) -> str:
    with decode_stream(io.BytesIO(read_bytes(path, max_bytes))) as text:
        return text.read()


def bounded_blocks(path: Path, text: TextIO, number: int = 1) -> Iterator[str]:
    """A file of any size in blocks of whole lines, none much longer than the longest allowed.

    `number` is that of the first line.
    """
    while block := text.read(BLOCK_CHARS):
        lines, newline, line = block.rpartition("\n")
        number += block.count("\n")
        line += text.readline(MAX_LOG_LINE_CHARS + 1)
        while len(line) > MAX_LOG_LINE_CHARS:
            # A logger that loses power can leave whole blocks of NULs.
            line = re.sub("\0+", "\0", line)
            if len(line) > MAX_LOG_LINE_CHARS:
                raise UserError(
                    f"{path}, line {number}: over the limit of {MAX_LOG_LINE_CHARS} "
                    "characters. Each row or frame needs a line of its own."
                )
            if not line.endswith("\n"):
                line += text.readline(MAX_LOG_LINE_CHARS + 1)
        number += 1
        yield lines + newline + line


def bounded_lines(path: Path, text: TextIO, number: int = 1) -> Iterator[str]:
    return chain.from_iterable(map(io.StringIO, bounded_blocks(path, text, number)))
