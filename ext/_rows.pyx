# cython: annotation_typing=False
"""Plain CSV rows, parsed in bulk. Whatever needs judgement or a message is left to CsvLog."""

from cpython cimport array
from cpython.conversion cimport PyOS_string_to_double
from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.math cimport NAN, isfinite
from libc.stdint cimport uint64_t
from libc.string cimport memchr

import array

cdef enum:
    MAX_DIGITS = 19  # that fit 64 bits
    MAX_NUMBER = 40

cdef double POWERS_OF_TEN[MAX_DIGITS + 1]
POWERS_OF_TEN[:] = [float(10 ** int(power)) for power in range(MAX_DIGITS + 1)]


cdef struct Cursor:
    const char* at
    char delimiter
    char decimal_mark


cdef inline bint is_digit(char character) noexcept:
    return c"0" <= character <= c"9"


cdef inline bint at_end_of_cell(const Cursor* cursor) noexcept:
    return cursor.at[0] == cursor.delimiter or cursor.at[0] == c"\n"


cdef inline void skip_spaces(Cursor* cursor) noexcept:
    while cursor.at[0] == c" ":
        cursor.at += 1


cdef inline int take_digits(Cursor* cursor, uint64_t* digits) noexcept:
    cdef const char* at = cursor.at
    cdef uint64_t value = digits[0]
    while is_digit(at[0]):
        value = 10 * value + (at[0] - c"0")
        at += 1
    cdef int count = at - cursor.at
    cursor.at, digits[0] = at, value
    return count


cdef double as_python_reads(const char* start, const Cursor* cursor) noexcept:
    cdef char copy[MAX_NUMBER + 1]
    cdef int i, length = cursor.at - start
    if length > MAX_NUMBER:
        return NAN
    for i in range(length):
        copy[i] = c"." if start[i] == cursor.decimal_mark else start[i]
    copy[length] = 0
    return PyOS_string_to_double(copy, NULL, NULL)


cdef inline double take_number(Cursor* cursor) noexcept:
    """NaN if there is none."""
    cdef const char* start = cursor.at
    cdef uint64_t digits = 0
    cdef int count, decimals = 0
    cursor.at += start[0] == c"-" or start[0] == c"+"
    count = take_digits(cursor, &digits)
    if cursor.at[0] == cursor.decimal_mark and not at_end_of_cell(cursor):
        cursor.at += 1
        decimals = take_digits(cursor, &digits)
    if count + decimals == 0:
        return NAN
    if cursor.at[0] == c"e" or cursor.at[0] == c"E":
        cursor.at += 1 + (cursor.at[1] == c"-" or cursor.at[1] == c"+")
        return as_python_reads(start, cursor) if take_digits(cursor, &digits) else NAN
    if count + decimals > MAX_DIGITS or digits >> 53:
        return as_python_reads(start, cursor)
    # Both are exact, so the quotient is correctly rounded.
    return (-1.0 if start[0] == c"-" else 1.0) * <long long>digits / POWERS_OF_TEN[decimals]


cdef int take_row(
    Cursor* cursor, const int* places, int width, int last_used, double* row
) noexcept:
    """How many of the wanted cells hold a number, or -1 for an odd row."""
    cdef int column = 0, filled = 0
    cdef bint is_blank
    cdef const char* start = cursor.at
    if cursor.at[0] == c"#":
        return -1
    while True:
        if column < width and places[column] < 0:
            while not at_end_of_cell(cursor):
                cursor.at += 1
        skip_spaces(cursor)
        if not at_end_of_cell(cursor):
            if column >= width:
                return -1
            row[places[column]] = take_number(cursor)
            skip_spaces(cursor)
            if not (isfinite(row[places[column]]) and at_end_of_cell(cursor)):
                return -1
            filled += 1
        column += 1
        cursor.at += 1
        if cursor.at[-1] == c"\n":
            is_blank = column == 1 and cursor.at == start + 1
            return filled if column > last_used or is_blank else -1


def parse_plain_rows(
    str text not None, str marks not None, int width, layout: Sequence[tuple[int, float, float]],
    double last_time_s,
) -> tuple[array[float], int, float] | None:
    """The rows end to end, the number of lines, and the last time. None if anything is odd.

    `marks` are the delimiter and the decimal mark, and `width` is the number of columns. `layout`
    gives the column, scale and offset of each value wanted, the time first.
    """
    cdef Py_ssize_t size
    cdef Cursor cursor = Cursor(PyUnicode_AsUTF8AndSize(text, &size), ord(marks[0]), ord(marks[1]))
    cdef const char* end = cursor.at + size
    if not text.endswith("\n") or memchr(cursor.at, c'"', size):
        return None

    cdef int i, filled, wanted = len(layout), last_used = max(layout)[0]
    cdef array.array places = array.array("i", [-1]) * width
    cdef array.array scales = array.array("d", [scale for _, scale, _ in layout])
    cdef array.array offsets = array.array("d", [offset for _, _, offset in layout])
    for i in range(wanted):
        places[layout[i][0]] = i

    cdef Py_ssize_t used = 0, lines = 0
    cdef array.array values = array.array("d")
    cdef double* row
    while cursor.at < end:
        array.resize_smart(values, used + wanted)
        row = values.data.as_doubles + used
        for i in range(wanted):
            row[i] = NAN
        filled = take_row(&cursor, places.data.as_ints, width, last_used, row)
        lines += 1
        if filled == 0:
            continue
        for i in range(wanted):
            row[i] = row[i] * scales.data.as_doubles[i] + offsets.data.as_doubles[i]
        if filled < 0 or not isfinite(row[0]) or row[0] < last_time_s:
            return None
        last_time_s = row[0]
        used += wanted
    array.resize(values, used)
    return values, lines, last_time_s
