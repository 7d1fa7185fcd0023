"""Traffic counts, and what a solved network has in their place."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.audit import vehicles_per_year
from fixedlink.network.transport import Loading


@dataclass(frozen=True)
class Counts:
    """Each is in its own unit: vehicles a day, or an hour of one period."""

    observed: Array
    links: csr_array
    """Turns vehicles a year, by (period, link) flattened, into what each count measures."""
    vehicle: IntArray
    """The kind that each count is of, or −1 for all, local traffic among them."""
    area: IntArray
    """Counts that lie together have the same."""
    held_out: BoolArray
    """Those that no fit may see."""

    def parts(self, solved: Loading) -> tuple[Array, Array]:
        """Return the modelled trips' part of each count, and the local traffic's."""
        trips = np.zeros(self.observed.size)
        for kind, vehicles in enumerate(vehicles_per_year(solved).swapaxes(0, 1)):
            trips += (self.links @ vehicles.ravel()) * np.isin(self.vehicle, (-1, kind))
        return trips, (self.links @ solved.network.local_pce_year.ravel()) * (self.vehicle < 0)

    def modelled(self, solved: Loading) -> Array:
        return np.add(*self.parts(solved))
