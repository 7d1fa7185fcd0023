"""Each class's change in consumer surplus, by the zones at which its trips start and end."""

import numpy as np

from fixedlink.appraisal.account import Account
from fixedlink.exchange import Array
from fixedlink.network.demand import cost_saving
from fixedlink.network.transport import Loading


def surplus_by_pair(before: Loading, after: Loading, account: Account) -> list[Array]:
    """Return each class's, at the do-minimum's price of carriage. Each sums to its user benefit."""
    surplus = []
    for users, periods in enumerate(after.choose_periods(after.choose_modes(before.carrier_price))):
        saving = cost_saving(before.costs[users].logsum, periods.costs.logsum)
        surplus.append(account.mean_trips[users] * saving + account.access[users])
    return surplus


def surplus_by_zone(before: Loading, after: Loading, account: Account) -> Array:
    """Return it by (class, end, zone), where the ends are the origin and the destination."""
    by_class = []
    for sent, surplus in zip(after.network.traffic, surplus_by_pair(before, after, account), strict=True):
        pairs, zones = sent.routes.pairs, sent.routes.modes[0].legs.graph.zone_count
        by_class.append([np.bincount(end, surplus, zones) for end in (pairs.origin, pairs.destination)])
    return np.array(by_class, float)
