# Vectors of three coordinates, which are passed by value.

ctypedef struct Vector:
    double x, y, z

cdef inline Vector plus(Vector a, Vector b) noexcept:
    return Vector(a.x + b.x, a.y + b.y, a.z + b.z)

cdef inline Vector minus(Vector a, Vector b) noexcept:
    return Vector(a.x - b.x, a.y - b.y, a.z - b.z)

cdef inline Vector scaled(double factor, Vector v) noexcept:
    return Vector(factor * v.x, factor * v.y, factor * v.z)

cdef inline double dot(Vector a, Vector b) noexcept:
    return a.x * b.x + a.y * b.y + a.z * b.z

cdef inline Vector cross(Vector a, Vector b) noexcept:
    return Vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)
