"""The values of the fractures travel with the rock's vector, so that whatever shows or measures it finds them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...base.arrays import Array
from ...base.errors import InputError
from ...parallel.matrices import forget_norms
from ...parallel.runtime import PETSc

if TYPE_CHECKING:  # every run that writes a file imports this module
    from .network import Network

NAME = "fractures"


@dataclass
class InFractures:
    """A pressure or a flux in the owned facets of a network.

    Attributes:
        apertures: of each facet.
        values: for each facet its pressure, or the vector of its mean flux per area.
        branches: of a flux, that of each branch.
        ends: of a flux, for each local facet of the opened mesh, what leaves through the fractures that end at it.
    """

    network: "Network"
    apertures: Array
    values: Array
    branches: Array | None = None
    ends: Array | None = None

    def arrays(self) -> dict[str, Array]:
        """Copies, for users."""
        network = self.network
        found = {"centres": network.centres, "areas": network.areas, "apertures": self.apertures, "values": self.values}
        return {name: array.copy() for name, array in found.items()}

    def attach(self, vector: PETSc.Vec) -> None:
        """Collective."""
        vector.setAttr(NAME, (self, _fingerprint(vector)))


def attached(vector: PETSc.Vec) -> InFractures | None:
    """What goes with a vector. A copy has nothing, nor has one that was changed. Collective."""
    values, fingerprint = vector.getAttr(NAME) or (None, None)
    return values if values and fingerprint == _fingerprint(vector) else None


def required(vector: PETSc.Vec) -> InFractures:
    """The same, where a result would be wrong without it."""
    if not isinstance(vector, PETSc.Vec):
        raise InputError(f"The vector must be a PETSc.Vec, not {type(vector).__name__}.")
    if (values := attached(vector)) is None:
        raise InputError(
            "This vector has the values of the rock alone. Those of the fractures go with the very vectors that "
            "`solve` returns, and are lost by a copy or a change."
        )
    return values


def _fingerprint(vector: PETSc.Vec) -> tuple[float, float]:
    forget_norms(vector)
    return vector.sum(), vector.norm(PETSc.NormType.N1)
