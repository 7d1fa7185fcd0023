"""How fast congestion makes a benefit grow, and whether the modelled years show it."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from fixedlink.appraisal.cash_flow import USUAL_STEEPNESS, Benefits, CashFlow, Course, Growth
from fixedlink.appraisal.overloads import link_hour_cost
from fixedlink.errors import Doubt, Log
from fixedlink.keys.cash_flow import growth_of, life
from fixedlink.keys.study import Study
from fixedlink.network.delay import DELAYS, delays
from fixedlink.network.transport import Loading

_FAR_YEARS = 10
_NOTABLE = 0.05  # of a link's time, or of the present benefit or cost


def steepness(loadings: Sequence[Loading]) -> float:
    """Return the highest power of traffic by which any link's delay grows."""
    curves = [each.network.congestion.curves for each in loadings]
    powers = [np.where(each.kind == DELAYS.index("bpr"), each.shape, USUAL_STEEPNESS) for each in curves]
    return float(max((each.max() for each in powers if each.size), default=USUAL_STEEPNESS))


def delay_saved(loadings: Sequence[Loading], growth: Growth) -> Course:
    """Return the value of the delay that a project saves in any years, for each unit of base-year demand.

    Traffic keeps to its routes in `loadings`, which are the baseline's and the project's in the base year.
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


def doubt_unmodelled_growth(
    study: Study, name: str, loadings: Sequence[Loading], flow: CashFlow, saved: Course, log: Log
) -> None:
    """`loadings` are at the base year's demand, and `saved` is their `delay_saved`."""
    appraisal = study.appraisal
    if appraisal is None or not appraisal.demand_growth:
        return
    growth, (opening, closing) = growth_of(appraisal), life(appraisal, study.projects[name])
    last = max([growth.base_year, *appraisal.modelled_years])
    if closing <= last:
        return
    beyond = (flow.year > last) & (flow.year >= opening)
    years = flow.year[beyond]
    scale = growth.path({last: Benefits(1, 0, 0, 0)}, np.arange(opening, closing + 1))[0][years - opening]
    missed = float((saved(years) - saved(np.array([last]))) @ (scale * flow.discount_factor[beyond]))
    size = max(float(flow.discount_factor @ np.abs(amounts)) for amounts in (flow.benefit, flow.cost))
    factors = float(growth.of_demand(last)), float(growth.of_demand(closing))
    far = closing > last + (_FAR_YEARS if last > growth.base_year else 0)
    text = (
        f"Project {name}: demand changes by {factors[1] / factors[0] - 1:+.0%} from {last} to {closing} "
        f"on congested links, but no year after {last} is modelled. The NPV holds congestion at that "
        f"year's level, and may be far out. Add {closing} and a year or two before it to "
        "appraisal.modelled_years."
    )
    notable = abs(missed) > _NOTABLE * size or (
        far and any(_slows_notably(each, *factors) for each in loadings)
    )
    if notable or missed:
        log.doubt(Doubt(text, (name,), npv=(min(missed, 0), max(missed, 0))), warn=notable)


def _slows_notably(loading: Loading, factor: float, later_factor: float) -> bool:
    """Whether some link's time would differ notably between two levels of demand, on today's routes."""
    congestion, links = loading.network.congestion, loading.network.links
    flow = congestion.unknowns(loading.flow_pce_h)
    first, later = (
        congestion.by_link(delays(congestion.curves, each * congestion.preload, each * flow, False)[0])
        for each in (factor, later_factor)
    )
    notable = np.abs(later - first) > _NOTABLE * (links.free_hours + np.minimum(first, later))
    return bool(notable.any())
