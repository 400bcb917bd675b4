"""The complex: all that the decomposition and the solvers know of a discretisation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..parallel.collective import together
from ..parallel.matrices import forget_norms, from_rows, matvec, new_vector, own_rows, scaled_rows
from ..parallel.runtime import MPI, PETSc
from ..parallel.timing import event, phase

T = TypeVar("T")


class ByDegree(Generic[T]):
    """A sequence whose items a method builds on first use. That first use is collective."""

    def __init__(self, length: int, build: Callable[[int], T], built: dict[int, T]) -> None:
        self._length, self._build, self._built = length, build, built

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[T]:
        return (self[k] for k in range(self._length))

    def __getitem__(self, k: int) -> T:
        if not 0 <= k < self._length:
            raise IndexError(f"degree {k} is not in 0 to {self._length - 1}")
        if k not in self._built:
            self._built[k] = self._build(k)
        return self._built[k]


class Skeleton(NamedTuple):
    """Vertices and edges of a lowest-order complex, for solvers that use nodal auxiliary spaces.

    Attributes:
        coordinates: of the vertices that this rank owns, those under essential conditions included if known.
        gradient: from values at those vertices to V¹. A row has two entries, or none if an end is unknown.
    """

    coordinates: Array
    gradient: PETSc.Mat


class Complex(ABC):
    """Spaces V⁰ … Vⁿ with differentials and inner products, as distributed matrices.

    The complex owns the matrices and builds each on first use, which is collective. Do not change them.

    Attributes:
        comm: the ranks that share the complex, as an mpi4py communicator.
        dim: n.
        d: `d[k]` maps Vᵏ to Vᵏ⁺¹, for k < n.
        mass: `mass[k]` is the Gram matrix of Vᵏ, with its coefficient.
        stiffness: `stiffness[k]` is d[k]ᵀ mass[k+1] d[k], for k < n.

    Example:
        >>> forms = pp.whitney(pp.read_mesh("cube:2"))
        >>> isinstance(forms, pp.Complex), forms.d[0].size
        (True, (98, 27))
        >>> (forms.d[1] * forms.d[0]).norm()
        0.0
    """

    is_fleeting = False
    """Whether it serves only a few iterations, as in a Newton step, so that the set-up of a cycle must be cheap."""

    def __init__(self, comm: MPI.Comm, dim: int) -> None:
        self.comm, self.dim = comm, dim
        # Keeping the sequences would make a cycle, and leave the freeing of large matrices to the garbage collector.
        self._built: dict[str, dict[int, PETSc.Mat]] = {"d": {}, "mass": {}, "stiffness": {}}

    @property
    def d(self) -> ByDegree[PETSc.Mat]:
        return ByDegree(self.dim, self._assembled_d, self._built["d"])

    @property
    def mass(self) -> ByDegree[PETSc.Mat]:
        return ByDegree(self.dim + 1, self._assembled_mass, self._built["mass"])

    @property
    def stiffness(self) -> ByDegree[PETSc.Mat]:
        return ByDegree(self.dim, self._assembled_stiffness, self._built["stiffness"])

    @abstractmethod
    def keys(self, k: int) -> Array:
        """(owned,): for each owned unknown a unique number ≥ 0, which does not depend on the partition. Not collective.

        Args:
            k: the degree, from 0 to n.
        """

    @abstractmethod
    def _d(self, k: int) -> PETSc.Mat: ...

    @abstractmethod
    def _mass(self, k: int) -> PETSc.Mat: ...

    def _stiffness(self, k: int) -> PETSc.Mat:
        return self.mass[k + 1].ptap(self.d[k])

    def scaling(self, k: int) -> Array | None:
        """The owned part of s[k] > 0, where diag(s[k+1]) d[k] diag(s[k])⁻¹ has entries ±1. None stands for ones."""
        return None

    def positions(self) -> Array | None:
        """Where the owned unknowns of V⁰ lie, if that is known. A row of NaN marks one that has no place."""
        return None

    def skeleton(self) -> Skeleton | None:
        """The geometry of a complex of lowest order, if it is known. Collective."""
        positions, scaling = self.positions(), self.scaling(0)
        if positions is None:
            return None
        rows = own_rows(self.d[0])
        gradient = from_rows(self.comm, scaled_rows(rows, np.diff(rows.indptr) == 2), len(positions))
        if scaling is not None:
            gradient.diagonalScale(None, new_vector(self.comm, 1 / scaling))
        return Skeleton(positions, gradient)

    def nodal_forms(self, k: int, all_vertices: bool) -> tuple[PETSc.Mat, list[PETSc.Vec]] | None:
        """The result of `linalg.nodal_forms.nodal_forms`, where it does not follow from the `skeleton`. Collective."""
        return None

    def coarser(self) -> "tuple[Complex, list[Array]] | None":
        """The lowest-order subcomplex, if this one is larger, and by degree the owned unknowns that span it."""
        return None

    def component_laplacian(self, k: int) -> PETSc.Mat | None:
        """What `stiffness[k]` is for one component of a nodal k-form, on average, if that can be assembled directly.

        It is a new matrix on V⁰. Collective.
        """
        return None

    def is_weighted(self, k: int) -> bool:
        """Whether the inner product of degree k may have a coefficient."""
        return True

    def seam(self, all_vertices: bool = False) -> Array | None:
        """Mask of the owned unknowns of V⁰, or of all vertices, where forms change sign; else None. Collective."""
        return None

    def is_plain(self) -> bool:
        """Whether these are known to be Whitney forms on simplices, with no coefficients in degrees 1 and 2."""
        return False

    def size(self, k: int) -> int:
        """The dimension of Vᵏ, over all ranks. Collective.

        Args:
            k: the degree. Outside 0 … n the dimension is 0.
        """
        return self.comm.allreduce(self.owned(k))

    def owned(self, k: int) -> int:
        """How many unknowns of Vᵏ this rank owns."""
        return len(self.keys(k)) if 0 <= k <= self.dim else 0

    def vector(self, k: int) -> PETSc.Vec:
        """A new zero vector in Vᵏ, which the caller owns. Collective.

        Args:
            k: the degree. Outside 0 … n the vector is empty.
        """
        vector = new_vector(self.comm, np.zeros(self.owned(k)))
        vector.setAttr("degree", k)
        return vector

    def norm(self, k: int, u: PETSc.Vec) -> float:
        """√(uᵀ mass[k] u): the L² norm, if there is no coefficient. Collective.

        Args:
            k: the degree, from 0 to n.
            u: a vector in Vᵏ.
        """
        return float(np.sqrt(max(u.dot(matvec(self.mass[k], u)), 0.0))) if u.size else 0.0

    def check_degree(self, k: int, highest: int | None = None) -> None:
        highest = self.dim if highest is None else highest
        if isinstance(k, bool) or not isinstance(k, int | np.integer) or not 0 <= k <= highest:
            raise InputError(f"The degree must be a whole number from 0 to {highest} here, not {k!r}.")

    def check_vector(self, k: int, vector: PETSc.Vec, name: str) -> None:
        """Refuse a vector that is not in Vᵏ or not finite. Its norms are then safe to take. Collective."""
        with together(self.comm):
            if not isinstance(vector, PETSc.Vec):
                raise InputError(f"{name} must be a PETSc.Vec, not {type(vector).__name__}.")
            if vector.local_size != self.owned(k):
                raise InputError(
                    f"{name} is not of degree {k}: it has {vector.local_size} entries on rank {self.comm.rank}, "
                    f"where that space has {self.owned(k)}."
                )
            if not np.isfinite(vector.array_r).all():
                raise InputError(f"{name} has entries that are not finite.")
        forget_norms(vector)

    def _assembled_d(self, k: int) -> PETSc.Mat:
        with phase("assemble"), event("FormsAssemble"):
            return self._d(k)

    def _assembled_mass(self, k: int) -> PETSc.Mat:
        with phase("assemble", f"assembling the mass matrix of degree {k}"), event("FormsAssemble"):
            return self._mass(k)

    def _assembled_stiffness(self, k: int) -> PETSc.Mat:
        with phase("assemble", f"assembling the stiffness matrix of degree {k}"), event("FormsAssemble"):
            return self._stiffness(k)
