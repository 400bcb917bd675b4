# Ask the processor for memory that a loop will read some steps later. It never fails, and changes no result.

cdef extern from *:
    void prefetch "__builtin_prefetch" (const void *address) noexcept nogil
