"""The ends of fractures take the condition of the boundary that they touch.

A ridge touches two facets of the boundary, as a rule. If either has a pressure, the ridge has that, or the mean of the
two. Otherwise each facet applies its own flux or leakage per area to its half of the aperture.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ...base.arrays import Array
from ...elements.element import Field
from ...parallel.collective import together
from ...spaces.fractures.complex import Drains
from ...spaces.fractures.network import Network
from .conditions import Boundary
from .leakage import FacetLeak


class Ends:
    """The *contacts* between ridges and this rank's facets of the boundary. All methods are collective.

    Attributes:
        ridges: that of each contact.
        outlets: mask of the local ridges with a given pressure.
        drains: the contacts that leak.
        branch_shares: the part of each branch in the cross-section of all that meet at its ridge.
    """

    def __init__(self, network: Network, apertures: Array, boundary: Boundary, leaks: Sequence[FacetLeak]) -> None:
        self._network, self._leaks, mesh = network, leaks, network.opening.mesh
        sides = mesh.incidence[-1].tocoo()
        outer = mesh.exterior[sides.col]
        places, self.ridges = network.touching(mesh, sides.col[outer])
        self._facets, self._cells, ridges = sides.col[outer][places], sides.row[outer][places], self.ridges

        has_pressure = ~boundary.essential[self._facets]
        self.outlets = network.at_ridges(ridges, has_pressure) > 0
        counts = has_pressure | ~self.outlets[ridges]
        shares = counts / network.at_ridges(ridges, counts)[ridges]
        sections = apertures[network.parents] * network.lengths(network.ridges)
        totals = network.at_ridges(network.ridges, sections)
        self._outlet_shares, self._areas = shares * has_pressure, shares * ~has_pressure * totals[ridges]
        self.branch_shares = sections / totals[network.ridges]

        conductances = self._areas * sum(leak.conductance[self._facets] for leak in leaks)
        self._leaking = own = np.flatnonzero(conductances)
        self.drains = Drains(self._facets[own], ridges[own], 1 / conductances[own])

    def pressures(self, boundary: Boundary) -> Array:
        """That of each local ridge among the `outlets`, and 0 for the others."""
        values = self._values((each.facets, each.field) for each in boundary.conditions if each.kind == "pressure")
        return self._network.at_ridges(self.ridges, self._outlet_shares * values)

    def given(self, boundary: Boundary) -> Array:
        """The given outflow of each contact."""
        return self._areas * self._values((x.facets, x.field) for x in boundary.conditions if x.kind == "flux")

    def beyond_drains(self, time: float | None) -> Array:
        """The pressure that each drain leaks to."""
        return self._values((leak.facets, leak.field(time)) for leak in self._leaks)[self._leaking]

    def outflows(self, given: Array, branches: Array, drained: Array) -> Array:
        """For each local facet of the opened mesh, what leaves through its contacts, given these fluxes."""
        amounts = given + self._outlet_shares * self._network.at_ridges(self._network.ridges, branches)[self.ridges]
        amounts[self._leaking] += drained
        return np.bincount(self._facets, amounts, len(self._network.opening.origins))

    def _values(self, fields: Iterable[tuple[Array, Field]]) -> Array:
        """For each contact, the field whose mask has its facet, or 0."""
        values = np.zeros(len(self.ridges))
        with together(self._network.mesh.comm):
            for facets, field in fields:
                if (own := facets[self._facets]).any():
                    values[own] = field(self._network.middles(self.ridges[own]).T[:, :, None], self._cells[own])[
                        0, :, 0
                    ]
        return values
