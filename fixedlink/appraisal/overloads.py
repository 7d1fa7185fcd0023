"""How much of a benefit rests on congestion: on links far over capacity, and on delays that grow."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from fixedlink.appraisal.account import Account
from fixedlink.appraisal.appraisal import Overload
from fixedlink.appraisal.benefit_stream import USUAL_STEEPNESS, Course, Growth
from fixedlink.exchange import Array
from fixedlink.network.delay import DELAYS, delays
from fixedlink.network.transport import Loading

FAR_OVER_CAPACITY = 1.5
_NOTABLY_SLOWER = 0.05


def saturation(state: Loading) -> Array:
    """Return all traffic over capacity, by (period, link)."""
    is_open, capacity = map(state.network.by_period, ("open", "capacity_pce_h"))
    return np.asarray(is_open * (state.flow_pce_h + state.network.local_pce_h) / capacity)


def overload(before: Loading, after: Loading, account: Account) -> Overload | None:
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
    savings = [account.surplus_by_pair(before, after, users) for users in range(len(before.costs))]
    stakes, rests = [], delay
    for sign in (1, -1):
        amounts = [np.maximum(sign * saving, 0) for saving in savings]
        passing = np.maximum(_passing(before, amounts), _passing(after, amounts))
        stakes.append(float(delay.sum()) + _blocked(excess, passing, sum(map(np.sum, amounts))))
        rests = rests + excess * passing
    link = int(np.argmax(np.where(over.any(axis=0), rests, -1)))
    return Overload(link, float(worst[link]), *stakes)


def link_hour_cost(state: Loading) -> Array:
    """Return what an hour more on a link would cost all its traffic in a year, by (period, link)."""
    network, cost = state.network, np.zeros(state.delay_hours.shape)
    for (users, period, mode), units in state.arc_flow.items():
        legs = network.priced[users][mode].legs
        per_hour = legs.value_of_time + legs.carrier_per_hour
        cost[period] += legs.to_links(units * per_hour)
    hours, limited = network.periods.hours_per_year[:, None], network.congestion.limited
    if (pce_hour := network.links.local.value_of_time) is None:
        pce_hour = cost[:, limited].sum() / (np.sum(hours * state.flow_pce_h[:, limited]) or 1)
    return np.asarray(cost + pce_hour * hours * state.network.local_pce_h)


def _passing(state: Loading, amounts: Sequence[Array]) -> Array:
    """Load each class's amounts, by pair, on the links that its trips take."""
    total = np.zeros(state.delay_hours.shape[1])
    for cell, choice in state.routes.items():
        total += choice.routes.legs.to_links(choice.load(state.cell_share(cell) * amounts[cell[0]]))
    return total


def _blocked(excess: Array, passing: Array, whole: float) -> float:
    """Return `Σ excess × passing`, but never count more than the `whole`: a trip passes many links."""
    order = np.argsort(-excess)
    return float(excess[order] @ np.diff(np.minimum(np.cumsum(passing[order]), whole), prepend=0))


def steepness(loadings: Sequence[Loading]) -> float:
    """Return the highest power of traffic in any link's volume-delay function."""
    by_state = [loading.network.congestion.curves for loading in loadings]
    bpr = DELAYS.index("bpr")
    powers = [np.where(curves.kind == bpr, curves.shape, USUAL_STEEPNESS) for curves in by_state]
    return float(max((by_link.max() for by_link in powers if by_link.size), default=USUAL_STEEPNESS))


def delay_saved(loadings: Sequence[Loading], growth: Growth) -> Course:
    """Return the value of the delay that a project saves in any years, for each unit of base-year demand.

    Traffic keeps to its routes in `loadings`, which are the do-minimum and do-something of the base year.
    """
    states = []
    for sign, loading in zip((1, -1), loadings, strict=False):
        congestion = loading.network.congestion
        hour_cost = sign * link_hour_cost(loading)[:, congestion.links].ravel()
        states.append((congestion, congestion.unknowns(loading.flow_pce_h), hour_cost))

    @cache
    def saved(factor: float) -> float:
        return sum(
            float(cost @ delays(congestion.curves, factor * congestion.preload, factor * flow, False)[0])
            for congestion, flow, cost in states
        )

    return lambda years: np.array([saved(factor) for factor in growth.of_demand(years).tolist()])


def slows_notably(loading: Loading, factor: float, later_factor: float) -> bool:
    """Whether some link's time would differ notably between two levels of demand, on today's routes."""
    congestion, free_hours = loading.network.congestion, loading.network.by_period("free_hours")
    flow = congestion.unknowns(loading.flow_pce_h)
    first, later = (
        congestion.by_link(delays(congestion.curves, level * congestion.preload, level * flow, False)[0])
        for level in (factor, later_factor)
    )
    notable = np.abs(later - first) > _NOTABLY_SLOWER * (free_hours + np.minimum(first, later))
    return bool(notable.any())
