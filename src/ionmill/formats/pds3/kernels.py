"""The inner loops of the PDS3 reader.

numba checks no index, so each kernel checks its own limits against the buffer that it is given.
"""

import numpy as np
from numpy.typing import NDArray

from ionmill.common.jit import helper, kernel

Bytes = NDArray[np.uint8]

_SPACE, _QUOTE, _EQUALS, _NEWLINE, _CARET, _SLASH, _STAR = b' "=\n^/*'
_PLUS, _MINUS, _POINT, _ZERO, _LOWER_E, _UPPER_E = b"+-.0eE"
_POWERS_OF_TEN = 10.0 ** np.arange(23)
# Eight bytes alike, to treat eight characters in one step.
_BLANKS, _ZEROS, _SIXES, _BITS_4, _BITS_5_TO_7, _ALL = (
    np.uint64(0x0101010101010101 * byte) for byte in (0x20, 0x30, 0x06, 0x10, 0xE0, 0xFF)
)
_U = np.uint64


@helper
def _is_word(buffer: Bytes, start: int, end: int, words: Bytes, index: int) -> bool:
    """Whether buffer[start:end] is, in any case, the zero-padded upper-case words[index]."""
    length = end - start
    if length <= 0 or length >= words.shape[1] or words[index, length] != 0:
        return False
    for offset in range(length - 1, -1, -1):
        byte = buffer[start + offset]
        if byte != words[index, offset] and not (byte >= 97 and byte - 32 == words[index, offset]):
            return False
    return True


@helper
def _trim(buffer: Bytes, start: int, end: int) -> tuple[int, int]:
    while start < end and (buffer[start] <= _SPACE or buffer[start] == _QUOTE):
        start += 1
    while end > start and (buffer[end - 1] <= _SPACE or buffer[end - 1] == _QUOTE):
        end -= 1
    return start, end


@helper
def _copy(buffer: Bytes, start: int, end: int, values: Bytes, index: int) -> None:
    for offset in range(min(end - start, values.shape[1])):
        values[index, offset] = buffer[start + offset]


@kernel("UniTuple(i8, 2)(u1[::1], u8[::1], i8, u1[:, ::1], u1[:, ::1], u1[:, ::1])")
def scan_label(
    buffer: Bytes,
    words: NDArray[np.uint64],
    size: int,
    structural: Bytes,
    wanted: Bytes,
    values: Bytes,
) -> tuple[int, int]:
    """Copy the first line of each wanted keyword's value, and hash what sets the layout.

    `words` is the buffer seen eight bytes at a time, to step over padding. structural[0] is END.
    Returns the label's length, 0 if it has no END, and the hash.
    """
    size = min(size, len(buffer), 8 * len(words))
    values[:] = 0
    layout_hash = np.uint64(0xCBF29CE484222325)
    in_quotes = False
    position = 0
    while position < size:
        line, continued = position, in_quotes
        equals = comment = -1
        last = line
        while position < size:
            if position & 7 == 0 and words[position >> 3] == _BLANKS:
                position += 8
                continue
            byte = buffer[position]
            position += 1
            if byte <= _SPACE:
                if byte == _NEWLINE:
                    break
            elif comment < 0:
                if byte == _QUOTE:
                    in_quotes = not in_quotes
                elif byte == _EQUALS and equals < 0:
                    equals = position - 1
                elif (
                    byte == _SLASH
                    and not in_quotes
                    and position < size
                    and buffer[position] == _STAR
                ):
                    comment = position
                    continue
                last = position
        if continued or last == line:
            continue
        start, end = _trim(buffer, line, equals if equals >= 0 else last)
        if equals < 0:
            if _is_word(buffer, start, end, structural, 0):
                return min(position, size), int(np.int64(layout_hash))
            continue
        is_structural = start < end and buffer[start] == _CARET
        for index in range(len(structural)):
            is_structural = is_structural or _is_word(buffer, start, end, structural, index)
        if is_structural:
            for at in range(start, last):
                layout_hash = (layout_hash ^ np.uint64(buffer[at])) * np.uint64(0x100000001B3)
        for index in range(min(len(wanted), len(values))):
            if _is_word(buffer, start, end, wanted, index) and values[index, 0] == 0:
                first, stop = _trim(buffer, equals + 1, last)
                _copy(buffer, first, stop, values, index)
    return 0, 0


@helper
def _fits(size: int, table: NDArray[np.int64], columns: NDArray[np.int64]) -> bool:
    """Whether a table (start, rows, row bytes) and its columns (start, bytes) lie in the buffer."""
    if len(table) != 3 or columns.shape[1] != 2:
        return False
    start, rows, row_bytes = table[0], table[1], table[2]
    if not (0 <= start <= size and 0 <= rows <= size and 0 < row_bytes <= size):
        return False
    for index in range(len(columns)):
        first, width = columns[index, 0], columns[index, 1]
        if not (0 <= first < row_bytes and 0 < width <= row_bytes - first):
            return False
    return start + rows * row_bytes <= size


@helper
def _number(buffer: Bytes, at: int, end: int) -> float:
    """The decimal number in buffer[at:end], or NaN."""
    while at < end and buffer[at] == _SPACE:
        at += 1
    while end > at and buffer[end - 1] == _SPACE:
        end -= 1
    sign = 1.0
    if at < end and (buffer[at] == _MINUS or buffer[at] == _PLUS):
        sign = -1.0 if buffer[at] == _MINUS else 1.0
        at += 1
    mantissa, digits, exponent, after_point = 0.0, 0, 0, 0
    while at < end:
        if 0 <= buffer[at] - _ZERO <= 9:
            mantissa = 10.0 * mantissa + (buffer[at] - _ZERO)
            digits += 1
            exponent -= after_point
        elif buffer[at] == _POINT and not after_point:
            after_point = 1
        else:
            break
        at += 1
    if at < end and (buffer[at] == _UPPER_E or buffer[at] == _LOWER_E):
        at += 1
        direction, power = 1, 0
        if at < end and (buffer[at] == _MINUS or buffer[at] == _PLUS):
            direction = -1 if buffer[at] == _MINUS else 1
            at += 1
        if not 0 < end - at <= 3:
            return np.nan
        while at < end and 0 <= buffer[at] - _ZERO <= 9:
            power = 10 * power + (buffer[at] - _ZERO)
            at += 1
        exponent += direction * power
    if at < end or digits == 0:
        return np.nan
    if -len(_POWERS_OF_TEN) < exponent <= 0:
        return sign * mantissa / _POWERS_OF_TEN[-exponent]
    return sign * mantissa * 10.0 ** float(exponent)


@helper
def _eight_bytes(buffer: Bytes, at: np.uint64) -> np.uint64:
    """The first is the lowest. The compiler makes one load of this."""
    word = _U(0)
    for offset in range(8):
        word |= _U(buffer[at + _U(offset)]) << _U(8 * offset)
    return word


@helper
def _eight_digits(text: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The value of blanks followed by digits, and bits that are set if the text is not that."""
    # A digit becomes 0 to 9, and a blank 0x10.
    coded = text ^ _ZEROS
    digits = coded & ~_BITS_4
    blanks = ((coded & _BITS_4) >> _U(4)) * _U(0xFF)
    no_digit = (coded & _BITS_5_TO_7) | ((digits + _SIXES) & _BITS_4) | (digits & blanks)
    blank_after_digit = (blanks & (blanks + _U(1))) | (blanks >> _U(56))
    pairs = (digits * _U(10) + (digits >> _U(8))) & _U(0x00FF00FF00FF00FF)
    fours = (pairs * _U(100) + (pairs >> _U(16))) & _U(0x0000FFFF0000FFFF)
    value = (fours * _U(10_000) + (fours >> _U(32))) & _U(0xFFFFFFFF)
    return value, no_digit | blank_after_digit


@helper
def _parse_counts(
    buffer: Bytes, start: int, width: int, row_bytes: int, out: NDArray[np.float32]
) -> bool:
    """The usual column, fast: right-aligned whole numbers of up to eight digits. False if not."""
    if width > 16 or start + width < 16:
        return False
    # A cell lies at the end of two words. What precedes it in them is masked.
    low_mask = _ALL << _U(8 * (8 - width)) if width < 8 else _ALL
    high_mask = _ALL << _U(8 * (16 - width)) if width > 8 else _U(0)
    faults = _U(0)
    for row in range(len(out)):
        end = _U(start + width + row * row_bytes)
        text = (_eight_bytes(buffer, end - _U(8)) & low_mask) | (_BLANKS & ~low_mask)
        value, fault = _eight_digits(text)
        faults |= fault | ((_eight_bytes(buffer, end - _U(16)) ^ _BLANKS) & high_mask)
        if faults:
            return False
        out[row] = np.int32(value)
    return True


@kernel("i8(u1[::1], i8, i8[::1], i8[:, ::1], f4[:, ::1])")
def parse_numbers(
    buffer: Bytes,
    size: int,
    table: NDArray[np.int64],
    columns: NDArray[np.int64],
    out: NDArray[np.float32],
) -> int:
    """Parse columns[1:] into out[column, row]. columns[0] must count the rows from 1.

    Returns 0, or the first bad row counted from 1, or -1 if the table does not fit.
    """
    if not _fits(min(size, len(buffer)), table, columns):
        return -1
    if not 0 < out.shape[0] == len(columns) - 1 or out.shape[1] != table[1]:
        return -1
    rows, row_bytes = table[1], table[2]
    for index in range(len(columns)):
        start, width = table[0] + columns[index, 0], columns[index, 1]
        # The row numbers are checked where the first column of values will go.
        values = out[max(index - 1, 0)]
        if not _parse_counts(buffer, start, width, row_bytes, values):
            for row in range(rows):
                at = start + row * row_bytes
                value = _number(buffer, at, at + width)
                if not abs(value) < 1e30:
                    return row + 1
                values[row] = value
        for row in range(rows if index == 0 else 0):
            if values[row] != row + 1:
                return row + 1
    return 0


@kernel("i8(u1[::1], i8, i8[::1], i8[:, ::1], u1[:, ::1], i8[::1], f8[::1])")
def look_up_numbers(
    buffer: Bytes,
    size: int,
    table: NDArray[np.int64],
    columns: NDArray[np.int64],
    names: Bytes,
    hints: NDArray[np.int64],
    out: NDArray[np.float64],
) -> int:
    """The number in columns[1] of the row that has each name in columns[0], else NaN.

    `hints` remembers the rows from the last call. Returns 0, or -1 if the table does not fit.
    """
    if not _fits(min(size, len(buffer)), table, columns) or len(columns) != 2:
        return -1
    for index in range(min(len(names), len(hints), len(out))):
        out[index] = np.nan
        length = 0
        while length < names.shape[1] and names[index, length]:
            length += 1
        row = hints[index] if 0 <= hints[index] < table[1] else 0
        for _ in range(table[1] if length else 0):
            at = table[0] + row * table[2]
            start, end = at + columns[0, 0], at + columns[0, 0] + columns[0, 1]
            while start < end and (buffer[start] <= _SPACE or buffer[start] == _QUOTE):
                start += 1
            # One letter, in either case, rules out most rows: a missing name is sought in them all.
            last = start + length - 1
            if last < end and buffer[last] | 32 == names[index, length - 1] | 32:
                start, end = _trim(buffer, start, end)
                if _is_word(buffer, start, end, names, index):
                    start, end = _trim(
                        buffer, at + columns[1, 0], at + columns[1, 0] + columns[1, 1]
                    )
                    out[index] = _number(buffer, start, end)
                    hints[index] = row
                    break
            row = row + 1 if row + 1 < table[1] else 0
    return 0
