# Ask the processor to start loading an address that a loop will read soon.

cdef extern from *:
    void prefetch "__builtin_prefetch"(const void *address) noexcept nogil
