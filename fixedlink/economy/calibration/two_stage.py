"""Estimate trade between groups first, and then between their regions (equation `two-stage`)."""

from dataclasses import replace
from itertools import product

import numpy as np

from fixedlink.economy.calibration.gravity import Gravity, by_area
from fixedlink.economy.ces import ratio
from fixedlink.exchange import Array, IntArray
from fixedlink.numerics.ras import ras


def between_groups(model: Gravity, groups: IntArray) -> Gravity:
    """Return the model of a world in which each group is one region, at the mean costs between them."""
    supply, demand = (np.bincount(groups, own).astype(float) for own in (model.supply, model.demand))
    # The regions of a group with nothing to sell or buy count alike.
    weight = np.outer(
        np.where(supply[groups] > 0, model.supply, 1), np.where(demand[groups] > 0, model.demand, 1)
    )

    def mean(values: Array | float) -> Array:
        return ratio(by_area(weight * np.where(weight > 0, values, 0), groups), by_area(weight, groups))

    barrier = np.log(mean(np.exp(model.log_barrier)))
    return replace(model, supply=supply, demand=demand, cost=mean(model.cost), log_barrier=barrier)


def observed_between_groups(observed: Array, area: IntArray, groups: IntArray) -> Array:
    """Sum trade between areas, which are the regions or the groups. A sum with an unknown part is unknown."""
    group_of_area = np.zeros(len(observed), dtype=groups.dtype)
    group_of_area[area] = groups
    return by_area(observed, group_of_area)


def two_stage_trade(model: Gravity, decay: float, groups: IntArray) -> Array:
    """Return trade between regions that sums to the first stage's, and to each region's supply and demand."""
    totals, seed = between_groups(model, groups).trade(decay), model.trade(decay)
    members: list[IntArray] = [np.flatnonzero(groups == group) for group in range(len(totals))]
    sales = _by_partner_group(seed, model.supply, totals, members)
    purchases = _by_partner_group(seed.T, model.demand, totals.T, members)
    trade = np.zeros(seed.shape)
    for (origin, sellers), (destination, buyers) in product(enumerate(members), repeat=2):
        block = np.ix_(sellers, buyers)
        trade[block] = ras(seed[block], sales[sellers, destination], purchases[buyers, origin])
    return trade


def _by_partner_group(seed: Array, own: Array, totals: Array, members: list[IntArray]) -> Array:
    """Split each region's `own` total among the groups that it trades with."""
    split = np.column_stack([seed[:, partners].sum(axis=1) for partners in members])
    for group, regions in enumerate(members):
        split[regions] = ras(split[regions], own[regions], totals[group])
    return split
