"""Numbers from text, against Python's own."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

from poincare_petsc.kernels.text import parse_integers, parse_reals, words_per_line

BLANKS = [" ", "\n", "\r\n", "\t", "   "]


def spaced(words):
    return "".join(BLANKS[i % 5] + word for i, word in enumerate(words)).encode()


def test_integers_of_every_length_and_sign():
    digits = "9081726354091827364"
    words = [sign + digits[start:end] for end in range(20) for start in range(end) for sign in ("", "-", "+")]
    words += [str(2**63 - 1), str(-(2**63)), "0" * 30, "-" + "0" * 30 + "7", "5"]
    values, fault = parse_integers(spaced(words))
    assert fault == -1 and values.tolist() == [int(word) for word in words]


@pytest.mark.parametrize("word", ["1.0", "1e3", "-", "+-1", "1-2", "12:", "/1", "x", "7\xb7", "1\0", 2**63, 2**64 + 1])
@pytest.mark.parametrize("rest", [b"", b" 1 2 3 4 5"])
def test_a_word_that_is_no_integer_is_pointed_out(word, rest):
    assert parse_integers(b"10 " + str(word).encode("latin-1") + rest)[1] == 3


def test_reals_are_rounded_as_python_rounds_them():
    random = np.random.default_rng(0)
    numbers = random.normal(size=3000) * 10.0 ** random.integers(-30, 30, 3000)
    words = [form % x for x in numbers for form in ("%.16g", "%.17g", "%.18E", "%.6f")]
    with localcontext(prec=19):  # as near to the middle between two doubles as the fast path can be asked
        words += [str(Decimal(x) + Decimal(np.spacing(x)) / 2) for x in random.uniform(1, 10, 3000)]
    words += ["9007199254740993", "5e-324", "1e400", "-0", ".5", "5.", "+1e+00005", "0.000", "-inf", "NaN", "1e-99999"]
    values, fault = parse_reals(spaced(words))
    assert fault == -1 and values.tobytes() == np.array([float(word) for word in words]).tobytes()
    assert parse_reals(b"1.5D+02 -2d-300")[0].tolist() == [150, -2e-300]


@pytest.mark.parametrize("word", [".", "-", "e5", "1e", "1e+", "1.2.3", "1-2", "1,5", "1_0", "0x10", "infinite"])
@pytest.mark.parametrize("rest", [b"", b" 1"])
def test_a_word_that_is_no_real_is_pointed_out(word, rest):
    assert parse_reals(b"1.5 " + word.encode() + rest)[1] == 4


@pytest.mark.parametrize(("text", "lengths"), [(b"", []), (b"1", [1]), (b"1 2\r\n \n\n\t3  44 5\n6", [2, 3, 1])])
def test_words_are_counted_by_line(text, lengths):
    assert words_per_line(text).tolist() == lengths
    assert len(parse_integers(text)[0]) == len(parse_reals(text)[0]) == sum(lengths)
