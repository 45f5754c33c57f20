"""Text as people save it: UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark."""

import codecs
import io
from pathlib import Path
from typing import IO, TextIO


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


def read_text(path: Path) -> str:
    with decode_stream(io.BytesIO(path.read_bytes())) as text:
        return text.read()
