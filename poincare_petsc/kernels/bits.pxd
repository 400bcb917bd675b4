# How many of the lowest bits of a word are 0. The word itself must not be 0.

cdef extern from *:
    int trailing_zeros "__builtin_ctzll"(unsigned long long word) noexcept nogil
