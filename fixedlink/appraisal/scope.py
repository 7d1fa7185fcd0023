"""The part of a year's benefit that goes to regions whose value does not count."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fixedlink.appraisal.account import Account, loadings_of
from fixedlink.appraisal.appraisal import Scope
from fixedlink.appraisal.benefit_stream import Benefits
from fixedlink.appraisal.checks import Settled
from fixedlink.appraisal.user_benefits import split_user_benefits
from fixedlink.exchange import Array, BoolArray, IntArray
from fixedlink.network.transport import Loading


def scope_of(settled: Settled, names: Sequence[str], counts: BoolArray, zone_region: IntArray) -> Scope:
    """`counts` is by region. A zone outside them all, such as a gateway, does not count."""
    account, by_class = settled.account, {}
    ev = None if account.ev_by_region is None else float(account.ev_by_region @ ~counts)
    if loadings := loadings_of(settled.before, settled.after):
        outside = ~np.isin(zone_region, np.flatnonzero(counts))
        by_class = _users_outside(loadings[0], loadings[1], account, outside.astype(float))
        of_trade = sum(
            float(parts.sum()) for name, parts in by_class.items() if account.classes[name].from_trade
        )
        direct = sum(float(parts.sum()) for parts in by_class.values())
    else:  # skims do not say who saves, so the direct benefit is shared as the economy's gain is
        direct = of_trade = account.direct_benefit * (ev or 0.0) / (account.ev or 1.0)
    time = {name: float(parts[0]) for name, parts in by_class.items()}
    parts = Benefits(
        sum(time.values()), direct - sum(time.values()), 0.0, 0.0 if ev is None else ev - of_trade
    )
    return Scope(list(names), sum(parts), parts, time)


def _users_outside(before: Loading, after: Loading, account: Account, outside: Array) -> dict[str, Array]:
    """Return each class's benefit by part, where a trip counts half to each of its ends."""
    routes = [sent.routes for sent in after.network.traffic]
    weights = [(outside[each.pairs.origin] + outside[each.pairs.destination]) / 2 for each in routes]
    weighed = replace(
        account,
        mean_trips=list(map(np.multiply, account.mean_trips, weights)),
        access=list(map(np.multiply, account.access, weights)),
    )
    splits = zip(routes, split_user_benefits(before, after, weighed), strict=True)
    return {each.users.name: split.sum(axis=(0, 1)) for each, split in splits}
