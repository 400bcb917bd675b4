# A vector in space, passed by value.

ctypedef struct Vector:
    double x
    double y
    double z
