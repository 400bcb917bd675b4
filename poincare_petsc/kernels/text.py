"""Numbers from text. Each word between blanks must be one number, and reals are rounded correctly."""

import re
import sys

import cython
import numpy as np
from cython.cimports.libc.float import LDBL_MANT_DIG
from cython.cimports.libc.stdint import uint64_t
from cython.cimports.libc.string import memcpy
from cython.cimports.poincare_petsc.kernels.bits import trailing_zeros
from cython.cimports.poincare_petsc.kernels.types import Byte, Bytes, Long, OutLongs, OutReals, Real, Size

_REAL = re.compile(rb"(?i)[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?|nan(?:\(\w*\))?)")


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_blank(character: Byte) -> cython.bint:
    return character == 32 or 9 <= character <= 13


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_digit(character: Byte) -> cython.bint:
    return 48 <= character <= 57


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _in_each_byte(value: uint64_t) -> uint64_t:
    return value * cython.cast(uint64_t, 0x0101010101010101)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _decimal(digits: uint64_t) -> uint64_t:
    """The number with these eight digits, from the lowest byte up. Neighbours are joined in pairs, three times."""
    digits = (10 * digits + (digits >> 8)) & cython.cast(uint64_t, 0x00FF00FF00FF00FF)
    digits = (100 * digits + (digits >> 16)) & cython.cast(uint64_t, 0x0000FFFF0000FFFF)
    return (10000 * digits + (digits >> 32)) & cython.cast(uint64_t, 0xFFFFFFFF)


def parse_integers(text: Bytes) -> tuple[np.ndarray, int]:
    """The integers in a text, and the place of the first word that is none or exceeds 64 bits, or else -1."""
    end: Size = len(text)
    result = np.empty(end // 2 + 1, dtype=np.int64)  # what is never written takes no memory
    values: OutLongs = result
    count: Size = 0
    at: Size = 0
    word: Size
    digits: Size
    value: cython.ulonglong
    negative: cython.bint
    eight: uint64_t = 0
    others: uint64_t
    last_eight: Size = end - 8 if sys.byteorder == "little" else -1
    while at < end:
        if _is_blank(text[at]):
            at += 1
            continue
        if at <= last_eight:  # a short word of digits is read at once, without a branch on its length
            memcpy(cython.address(eight), cython.address(text[at]), 8)
            eight ^= _in_each_byte(48)
            others = (eight | (eight + _in_each_byte(128 - 10))) & _in_each_byte(128)
            digits = trailing_zeros(others) >> 3 if others else 0
            if _is_blank(text[at + digits]):
                values[count] = _decimal(eight << (64 - 8 * digits))
                count, at = count + 1, at + digits + 1
                continue
        word = at
        negative = text[at] == ord("-")
        if negative or text[at] == ord("+"):
            at += 1
        digits, value = at, 0
        while at < end and _is_digit(text[at]):
            value = 10 * value + (text[at] - 48)
            at += 1
        if at == digits or (at < end and not _is_blank(text[at])):
            return result[:0], word
        if at - digits > 18:
            while digits < at and text[digits] == 48:
                digits += 1
            if at - digits > 19 or value - negative + (value == 0) >> 63:
                return result[:0], word
        values[count] = cython.cast(Long, 0 - value if negative else value)
        count += 1
        at += 1
    result.resize(count, refcheck=False)
    return result, -1


def parse_reals(text: Bytes) -> tuple[np.ndarray, int]:
    """The reals in a text, and the place of the first word that is none, or else -1. Fortran's 1d3 counts as 1e3.

    If the digits and the power of ten are exact as long doubles, their product or quotient is rounded once (Clinger,
    How to read floating point numbers accurately, 1990). To round that to a double is right unless it lies midway
    between two. Those words, and all unusual ones, are left to Python.
    """
    most_digits: Size = 19 if LDBL_MANT_DIG in (64, 113) else 15 if LDBL_MANT_DIG == 53 else 0
    highest_power: Size = 27 if most_digits == 19 else 22
    powers = cython.declare(cython.longdouble[28])
    at: Size
    powers[0] = 1
    for at in range(27):
        powers[at + 1] = 10 * powers[at]

    end: Size = len(text)
    result = np.empty(end // 2 + 1)
    values: OutReals = result
    count: Size = 0
    word: Size
    first: Size
    point: Size
    digits: Size
    power: Size
    exponent: Size
    mantissa: cython.ulonglong
    wide: cython.longdouble
    mirrored: cython.longdouble
    value: Real = 0
    usual: cython.bint
    at = 0
    while at < end:
        if _is_blank(text[at]):
            at += 1
            continue
        word = at
        if text[at] == ord("-") or text[at] == ord("+"):
            at += 1
        first, point, digits, mantissa = at, -1, 0, 0
        while at < end:
            if _is_digit(text[at]):
                mantissa = 10 * mantissa + (text[at] - 48)
                digits += (digits > 0) | (mantissa > 0)
            elif text[at] == ord(".") and point < 0:
                point = at
            else:
                break
            at += 1
        usual = at - first > (point >= 0) and digits <= most_digits
        power = point + 1 - at if point >= 0 else 0
        if at + 1 < end and (text[at] | 32 == ord("e") or text[at] | 32 == ord("d")):
            point = at + 1
            first = point + (text[point] == ord("-") or text[point] == ord("+"))
            at, exponent = first, 0
            while at < min(end, first + 4) and _is_digit(text[at]):
                exponent = 10 * exponent + (text[at] - 48)
                at += 1
            usual = usual and at > first
            power += -exponent if text[point] == ord("-") else exponent
        usual = usual and (at == end or _is_blank(text[at])) and -highest_power <= power <= highest_power
        if usual:
            wide = mantissa
            wide = wide / powers[-power] if power < 0 else wide * powers[power]
            value = cython.cast(Real, wide)
            mirrored = wide + (wide - value)
            usual = wide == value or mirrored != cython.cast(Real, mirrored)
        if usual:
            values[count] = -value if text[word] == ord("-") else value
        else:
            while at < end and not _is_blank(text[at]):
                at += 1
            letters = cython.cast(cython.p_char, cython.address(text[word]))[: at - word]
            if not _REAL.fullmatch(letters):
                return result[:0], word
            values[count] = float(letters.lower().partition(b"(")[0].replace(b"d", b"e"))
        count += 1
    result.resize(count, refcheck=False)
    return result, -1


def words_per_line(text: Bytes) -> np.ndarray:
    """How many words each line has, for the lines that have any."""
    result = np.empty(len(text) // 2 + 1, dtype=np.int64)
    lengths: OutLongs = result
    count: Size = 0
    words: Size = 0
    at: Size
    before: cython.int = 0
    within: cython.int
    for at in range(len(text)):
        within = text[at] > 32
        words += within > before
        before = within
        if text[at] == 10 and words:
            lengths[count] = words
            count, words = count + 1, 0
    lengths[count] = words
    result.resize(count + (words > 0), refcheck=False)
    return result
