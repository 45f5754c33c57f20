"""Finding a loop in an MF4 file's lists of blocks, which asammdf would follow without end."""

import struct
from typing import IO

_BLOCK = struct.Struct("<4s4xQQ")  # its kind, its length and how many links follow
_HEADER_ADDRESS = 64
# A block of one of these kinds begins with the link to the next in its list.
_LISTED = {b"##" + kind for kind in b"AT CG CH CN DG DL EV FH LD SR".split()}
_LINKS_TO_LISTS = 8  # they come first. The others lead to texts and data.


def check_lists_end(stream: IO[bytes]) -> None:
    """Raises ValueError. Any other damage is left to asammdf, which may not need that part."""
    size_bytes = stream.seek(0, 2)
    starts, seen = [_HEADER_ADDRESS], {0}
    while starts:
        address, in_list = starts.pop(), set()
        while address not in seen and address + _BLOCK.size <= size_bytes:
            seen.add(address)
            in_list.add(address)
            stream.seek(address)
            kind, _, count = _BLOCK.unpack(stream.read(_BLOCK.size))
            data = stream.read(8 * min(count, _LINKS_TO_LISTS)) if kind[:2] == b"##" else b""
            links = list(struct.unpack_from(f"<{len(data) // 8}Q", data))
            address = links.pop(0) if links and kind in _LISTED else 0
            starts += links
        if address in in_list:
            raise ValueError(f"its links form a loop at byte {address}")
