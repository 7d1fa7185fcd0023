"""How much of a year's benefit rests on links that are far over capacity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fixedlink.exchange import Array
from fixedlink.network.transport import Loading

FAR_OVER_CAPACITY = 1.5


@dataclass(frozen=True)
class Overload:
    """Money is a year's."""

    link: int
    """The overloaded link on which most rests."""
    saturation: float
    less: float
    """How far the benefit could be overstated."""
    more: float


def saturation(state: Loading) -> Array:
    """Return all traffic over capacity, by (period, link)."""
    links = state.network.links
    return np.asarray(links.open * (state.flow_pce_h + _preload(state)) / links.capacity_pce_h)


def overload(before: Loading, after: Loading, mean_trips: Sequence[Array]) -> Overload | None:
    """Return what is at stake, or `None` if no link is overloaded in either state.

    The change in delay on such a link could be nothing, or twice what is modelled. And the traffic beyond
    `FAR_OVER_CAPACITY` might never pass, and so neither gain nor lose.
    """
    by_state = np.array([saturation(before), saturation(after)])
    over = by_state.max(axis=0) > FAR_OVER_CAPACITY
    if not over.any():
        return None
    hour_cost = (link_hour_cost(before) + link_hour_cost(after)) / 2
    delay = np.sum(over * hour_cost * np.abs(before.delay_hours - after.delay_hours), axis=0)
    worst = by_state.max(axis=(0, 1))
    excess = 1 - FAR_OVER_CAPACITY / np.maximum(worst, FAR_OVER_CAPACITY)
    savings = [
        trips * (old.logsum - new.logsum)
        for trips, old, new in zip(mean_trips, before.costs, after.costs, strict=True)
    ]
    stakes, rests = [], delay
    for sign in (1, -1):
        amounts = [np.maximum(sign * saving, 0) for saving in savings]
        passing = np.maximum(_passing(before, amounts), _passing(after, amounts))
        stakes.append(float(delay.sum()) + _blocked(excess, passing, sum(map(np.sum, amounts))))
        rests = rests + excess * passing
    link = int(np.argmax(np.where(over.any(axis=0), rests, -1)))
    return Overload(link, float(worst[link]), *stakes)


def _preload(state: Loading) -> Array:
    return np.outer(state.network.periods.preload_factor, state.network.links.local_pce_h)


def link_hour_cost(state: Loading) -> Array:
    """Return what an hour more on a link would cost all its traffic in a year, by (period, link)."""
    network, cost = state.network, np.zeros(state.delay_hours.shape)
    for (users, period, mode), units in state.arc_flow.items():
        legs = network.priced[users][mode].legs
        per_hour = network.traffic[users].routes.users.value_of_time + legs.carrier_per_hour
        cost[period] += legs.to_links(units * per_hour)
    hours, limited = network.periods.hours_per_year[:, None], np.isfinite(network.links.capacity_pce_h)
    if (pce_hour := network.links.local.value_of_time) is None:
        pce_hour = cost[:, limited].sum() / (np.sum(hours * state.flow_pce_h[:, limited]) or 1)
    return np.asarray(cost + pce_hour * hours * _preload(state))


def _passing(state: Loading, amounts: Sequence[Array]) -> Array:
    """Load each class's amounts, by pair, on the links that its trips take."""
    network, total = state.network, np.zeros(state.delay_hours.shape[1])
    for (users, period, mode), choice in state.routes.items():
        share = network.traffic[users].routes.users.period_shares[period]
        by_pair = share * state.modes[users][period].share[mode] * amounts[users]
        total += network.priced[users][mode].legs.to_links(choice.load(by_pair))
    return total


def _blocked(excess: Array, passing: Array, whole: float) -> float:
    """Return `Σ excess × passing`, but never count more than the `whole`: a trip passes many links."""
    order = np.argsort(-excess)
    return float(excess[order] @ np.diff(np.minimum(np.cumsum(passing[order]), whole), prepend=0))
