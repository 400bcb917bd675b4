"""The ends of fractures take the condition of the boundary that they touch.

A ridge touches two facets of the boundary, as a rule. If either has a pressure, the ridge has that, or the mean of the
two. Otherwise each facet lets its own flux per area through its half of the aperture.
"""

import numpy as np

from ...base.arrays import Array
from ...parallel.collective import together
from ...spaces.fractures.network import Network
from .conditions import Boundary


class Ends:
    """The contacts between ridges and the boundary. All methods are collective.

    Attributes:
        outlets: mask of the local ridges with a given pressure.
        pressures: those pressures, and 0 for the other ridges.
        given: the given outflow of each local ridge.
        branch_shares: the part of each branch in the cross-section of all that meet at its ridge.
    """

    def __init__(self, network: Network, apertures: Array, boundary: Boundary) -> None:
        self._network, mesh = network, network.opening.mesh
        sides = mesh.incidence[-1].tocoo()
        outer = mesh.exterior[sides.col]
        places, self._ridges = network.touching(mesh, sides.col[outer])
        self._facets, cells, ridges = sides.col[outer][places], sides.row[outer][places], self._ridges
        values, has_pressure = np.zeros(len(ridges)), np.zeros(len(ridges), bool)
        with together(mesh.comm):
            for kind, _, facets, field in boundary.conditions:
                if (own := facets[self._facets]).any():
                    values[own] = field(network.middles(ridges[own]).T[:, :, None], cells[own])[0, :, 0]
                    has_pressure[own] = kind == "pressure"

        self.outlets = network.at_ridges(ridges, has_pressure) > 0
        counts = has_pressure | ~self.outlets[ridges]
        shares = counts / network.at_ridges(ridges, counts)[ridges]
        self._outlet_shares = shares * has_pressure
        self.pressures = network.at_ridges(ridges, self._outlet_shares * values)
        sections = apertures[network.parents] * network.lengths(network.ridges)
        totals = network.at_ridges(network.ridges, sections)
        self._given = shares * ~has_pressure * values * totals[ridges]
        self.given, self.branch_shares = network.at_ridges(ridges, self._given), sections / totals[network.ridges]

    def outflows(self, branches: Array) -> Array:
        """For each local facet of the opened mesh, what leaves through the ends that touch it, given these fluxes."""
        leaving = self._network.at_ridges(self._network.ridges, branches)[self._ridges]
        amounts = self._given + self._outlet_shares * leaving
        return np.bincount(self._facets, amounts, len(self._network.opening.origins))
