"""The records of a reservoir deck, in which `3*1.5` stands for three values, and `3*` for three defaults."""

import cython
import numpy as np
from cython.cimports.poincare_petsc.kernels.types import Byte, Bytes, Long, OutBytes, OutInts, Size

MOST = cython.declare(Long, 2**31 - 1)


def plain_record(text: Bytes, start: Size) -> tuple[np.ndarray, np.ndarray, int]:
    """The values from `start` on as text, how often each stands, and where the record stops.

    That is at a slash, at a word that starts with a letter, or at the end. The text keeps its length, with blanks for
    comments, commas and counts. Defaults are a 0 with a negative count. A star after anything but a count stays.
    """
    end: Size = len(text)
    result = np.empty(end - start, dtype=np.uint8), np.empty((end - start) // 2 + 1, dtype=np.int32)
    plain: OutBytes = result[0]  # what is never written takes no memory
    counts: OutInts = result[1]
    words: Size = 0
    at: Size = start
    i: Size
    while at < end and text[at] != ord("/") and not ord("a") <= text[at] | 32 <= ord("z"):
        if _is_comment(text, at):
            while at < end and text[at] != 10:
                plain[at - start] = 32
                at += 1
        elif _ends_word(text, at):
            plain[at - start] = 32
            at += 1
        else:
            word: Size = at
            count: Long = 0
            counts[words] = 1
            while at < end and not _ends_word(text, at):
                letter: Byte = text[at]
                plain[at - start] = letter
                at += 1
                if letter == ord("*") and count > 0:
                    for i in range(word, at):
                        plain[i - start] = 32
                    counts[words] = count
                    if at == end or _ends_word(text, at):
                        plain[at - 1 - start], counts[words] = ord("0"), -count
                count = min(10 * count + letter - 48, MOST) if count >= 0 and 48 <= letter <= 57 else -1
            words += 1
    return result[0][: at - start], result[1][:words], at


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_comment(text: Bytes, at: Size) -> cython.bint:
    return text[at] == ord("-") and at + 1 < len(text) and text[at + 1] == ord("-")


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _ends_word(text: Bytes, at: Size) -> cython.bint:
    letter: Byte = text[at]
    return letter < 48 and (letter in b" \t\n\r\f\v,/" or _is_comment(text, at))
