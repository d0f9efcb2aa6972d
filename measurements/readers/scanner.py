"""Compiled conversion of rows of plain decimal numbers, for those who load numba anyway.

A number is read as its digits, taken for an integer, and a power of ten. If a float holds both
exactly, one product or quotient rounds as Python's `float` does (Clinger's fast path). Any other
number, and anything that is no number, makes the scanner give the table up.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from trapcard.common.arrays import Array
from trapcard.common.compiled import inner_kernel, kernel

Text: TypeAlias = NDArray[np.uint8]

_ZERO, _NINE, _PLUS, _MINUS, _SPACE, _RETURN, _NEWLINE, _SMALL_E, _CAPITAL_E = b"09+- \r\neE"
#: A float holds every integer up to this one, and these powers of ten.
_MAX_EXACT_INTEGER = 2**53
_POWERS_OF_TEN = np.array([float(10**k) for k in range(23)])
#: More digits could overflow an integer of 64 bits.
_MAX_DIGITS = 18


def scan_columns(
    raw: bytes, start: int, *, separator: str, decimal: str, width: int
) -> list[Array]:
    """The `width` columns of the rows from the byte `start` on, or none if they are not plain."""
    if not raw.endswith(b"\n") or raw.endswith((b"\n\n", b"\n\r\n")):
        raw = raw.rstrip() + b"\n"
    text = np.frombuffer(raw, dtype=np.uint8)[start:]
    columns = np.empty((width, _count_lines(text)))
    is_plain = columns.size and _scan(columns, text, ord(separator), ord(decimal))
    return list(columns) if is_plain else []


@kernel
def _count_lines(text: Text) -> int:
    lines = 0
    for at in range(len(text)):
        lines += text[at] == _NEWLINE
    return lines


@kernel
def _scan(columns: Array, text: Text, separator: int, decimal: int) -> bool:
    """Fill `columns` [column, row], and say whether that succeeded.

    There must be a newline in `text` for each row. Nothing reads past one but the end of its row,
    so no index needs a check.
    """
    width, rows = columns.shape
    at = np.intp(0)  # a literal would make numba compile each part twice
    for row in range(rows):
        for column in range(width):
            while _byte(text, at) == _SPACE:
                at += 1
            value, at = _read_number(text, at, decimal)
            is_last = column == width - 1
            if is_last and _byte(text, at) == _RETURN:
                at += 1
            if np.isnan(value) or _byte(text, at) != (_NEWLINE if is_last else separator):
                return False
            columns[column, row] = value
            at += 1
    return True


@inner_kernel
def _read_number(text: Text, at: np.intp, decimal: int) -> tuple[float, np.intp]:
    """The number that starts `at` a byte, or NaN, and the place after it."""
    sign, start = _read_sign(text, at)
    integer, at = _read_digits(text, start, np.intp(0))
    digits, power = at - start, np.intp(0)
    if _byte(text, at) == decimal:
        start = at + 1
        integer, at = _read_digits(text, start, integer)
        digits, power = digits + at - start, start - at
    if _byte(text, at) == _SMALL_E or _byte(text, at) == _CAPITAL_E:
        exponent_sign, start = _read_sign(text, at + 1)
        exponent, at = _read_digits(text, start, np.intp(0))
        if not 0 < at - start <= _MAX_DIGITS:
            return np.nan, at
        power += exponent_sign * exponent
    is_exact = integer <= _MAX_EXACT_INTEGER and abs(power) < len(_POWERS_OF_TEN)
    if not (0 < digits <= _MAX_DIGITS and is_exact):
        return np.nan, at
    scale = _POWERS_OF_TEN[abs(power)]
    return float(sign) * (integer / scale if power < 0 else integer * scale), at


@inner_kernel
def _read_sign(text: Text, at: np.intp) -> tuple[int, np.intp]:
    """1 or -1, and the place after any sign."""
    if _byte(text, at) == _MINUS:
        return -1, at + 1
    return 1, at + 1 if _byte(text, at) == _PLUS else at


@inner_kernel
def _read_digits(text: Text, at: np.intp, integer: np.intp) -> tuple[np.intp, np.intp]:
    """The `integer` with the next digits appended, and the place after them."""
    byte = _byte(text, at)
    while byte >= _ZERO and byte <= _NINE:
        integer = 10 * integer + (byte - _ZERO)
        at += 1
        byte = _byte(text, at)
    return integer, at


@inner_kernel
def _byte(text: Text, at: np.intp) -> np.intp:
    """An unsigned index spares numba the test for one that counts from the end."""
    return np.intp(text[np.uintp(at)])
