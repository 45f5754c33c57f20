from array import array
from collections.abc import Sequence

def parse_plain_rows(
    text: str,
    marks: str,
    width: int,
    layout: Sequence[tuple[int, float, float]],
    last_time_s: float,
) -> tuple[array[float], int, float] | None:
    """The rows end to end, the number of lines, and the last time. None if anything is odd.

    `marks` are the delimiter and the decimal mark, and `width` is the number of columns. `layout`
    gives the column, scale and offset of each value wanted, the time first.
    """
