"""Each class's change in consumer surplus by pair of regions, in a study with skims and no network."""

import numpy as np

from fixedlink.appraisal.account import books, mean_shipments
from fixedlink.coupling.matrix import MatrixState
from fixedlink.exchange import Array
from fixedlink.network.demand import cost_saving, logarithmic_mean


def surplus_by_regions(before: MatrixState, after: MatrixState) -> Array:
    """Return it by (class, origin, destination), for the classes of the account. Gateways come last."""
    was, now = (state.transport.priced(before.carrier_price) for state in (before, after))
    if before.economy_point.shipments.any():
        mean = mean_shipments(before, after, books(before), books(after))
        return np.asarray((was.logsum - now.logsum) * mean)
    # No sector sends traffic, so trade itself is the one user.
    melted = np.zeros((1, *was.logsum.shape[1:]))
    old, new = (s.economy.iceberg_margins(books(s), skims) for s, skims in ((before, was), (after, now)))
    for (old_margin, old_value), (new_margin, new_value) in zip(old, new, strict=True):
        melted += cost_saving(old_margin, new_margin) * logarithmic_mean(old_value, new_value)
    return melted
