# The types of the kernels. Arrays are contiguous, by rows. Those named Out can be written, and the others only read.

from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t

ctypedef int32_t Int
ctypedef int64_t Long
ctypedef uint8_t Byte
ctypedef double Real
ctypedef Py_ssize_t Size

ctypedef const int32_t[::1] Ints
ctypedef const int64_t[::1] Longs
ctypedef const uint8_t[::1] Bytes
ctypedef const int8_t[::1] Signs
ctypedef const double[::1] Reals
ctypedef const int32_t[:, ::1] IntTable
ctypedef const int64_t[:, ::1] LongTable
ctypedef const uint8_t[:, ::1] ByteTable
ctypedef const int8_t[:, ::1] SignTable
ctypedef const double[:, ::1] RealTable
ctypedef const int32_t[:, :, ::1] IntBlocks
ctypedef const double[:, :, ::1] RealBlocks

ctypedef int32_t[::1] OutInts
ctypedef int64_t[::1] OutLongs
ctypedef uint8_t[::1] OutBytes
ctypedef int8_t[::1] OutSigns
ctypedef double[::1] OutReals
ctypedef int32_t[:, ::1] OutIntTable
ctypedef int64_t[:, ::1] OutLongTable
ctypedef uint8_t[:, ::1] OutByteTable
ctypedef int8_t[:, ::1] OutSignTable
ctypedef double[:, ::1] OutRealTable
ctypedef int32_t[:, :, ::1] OutIntBlocks
ctypedef double[:, :, ::1] OutRealBlocks
