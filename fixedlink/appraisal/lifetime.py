"""A project's worth over its life, and the doubts that come of years that were not modelled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fixedlink.appraisal.appraisal import Appraisal, Lifetime
from fixedlink.appraisal.cash_flow import (
    Benefits,
    BenefitStream,
    CashFlow,
    Discounting,
    Schedule,
    YearlyBenefits,
    cash_flow,
    worth_of,
)
from fixedlink.appraisal.overloads import delay_saved, slows_notably, steepness
from fixedlink.errors import Doubt, Log, listing
from fixedlink.network.transport import Loading

_FAR_YEARS = 10
_NOTABLE = 0.05  # of the present benefit or cost


def with_worth(
    name: str,
    appraisal: Appraisal,
    schedule: Schedule,
    later_years: Mapping[int, Appraisal],
    earlier_phases: Sequence[Appraisal],
    path: YearlyBenefits | None,
    loadings: Sequence[Loading],
    log: Log,
) -> Appraisal:
    """Add the cash flow and its worth to the base year's `appraisal`, whose states are `loadings`."""
    growth, terms = replace(schedule.growth, steepness=steepness(loadings)), schedule.discounting
    modelled = {year: part.benefits for year, part in {growth.base_year: appraisal, **later_years}.items()}
    saved = delay_saved(loadings, growth) if growth.demand else None
    streams = [phase.lifetime.stream for phase in earlier_phases if phase.lifetime]
    streams.append(BenefitStream(path or modelled, saved))
    flow = cash_flow(schedule, streams, growth)
    lifetime = Lifetime(flow, streams[-1], schedule.growth)
    if saved:
        _doubt_unmodelled_growth(name, lifetime, terms, max(modelled), loadings, log)
        if later_years:
            other = cash_flow(schedule, streams, replace(growth, as_delay=True))
            _doubt_interpolation(name, sorted(modelled), flow, other, log)
        for first, last in replace(growth, delay_saved=saved).blind_gaps(modelled):
            if last > terms.opening_year and first < flow.year[-1]:
                log.warn(
                    f"Project {name}: congestion changes routes or trips so much from {first} to {last} that "
                    "the benefit in between is a guess, and may peak there. Add "
                    f"{(max(first, terms.opening_year) + last) // 2} to appraisal.modelled_years."
                )
    if path:
        terms = replace(terms, opening_year=path.opening_year)
    worth = worth_of(flow, terms.opening_year, wider_assessed=appraisal.wider_impact is not None)
    return replace(appraisal, worth=worth, discounting=terms, lifetime=lifetime)


def _doubt_unmodelled_growth(
    name: str, lifetime: Lifetime, terms: Discounting, last: int, loadings: Sequence[Loading], log: Log
) -> None:
    """`last` is the last modelled year."""
    flow, (_, saved), growth = lifetime
    opening, closing = terms.opening_year, terms.closing_year
    if saved is None or closing <= last:
        return
    beyond = (flow.year > last) & (flow.year >= opening)
    years = flow.year[beyond]
    scale = growth.path({last: Benefits(1, 0, 0, 0)}, np.arange(opening, closing + 1))[0][years - opening]
    missed = float((saved(years) - saved(np.array([last]))) @ (scale * flow.discount_factor[beyond]))
    size = max(flow.present_value(np.abs(amounts)) for amounts in (flow.benefit, flow.cost))
    factors = float(growth.of_demand(last)), float(growth.of_demand(closing))
    far = closing > last + (_FAR_YEARS if last > growth.base_year else 0)
    text = (
        f"Project {name}: demand changes by {factors[1] / factors[0] - 1:+.0%} from {last} to {closing} "
        f"on congested links, but no year after {last} is modelled. The NPV holds congestion at that "
        f"year's level, and may be far out. Add {closing} and a year or two before it to "
        "appraisal.modelled_years."
    )
    slower = far and any(slows_notably(loading, *factors) for loading in loadings)
    notable = slower or abs(missed) > _NOTABLE * size
    if notable or missed:
        log.doubt(Doubt(text, (name,), npv=(min(missed, 0), max(missed, 0))), warn=notable)


def _doubt_interpolation(name: str, years: list[int], flow: CashFlow, other: CashFlow, log: Log) -> None:
    """`other` follows another curve through the same modelled years."""
    gaps = flow.discount_factor * (other.benefit - flow.benefit)
    size, change = flow.present_value(np.abs(flow.benefit)), float(gaps.sum())
    if change and size:
        text = (
            f"Project {name}: its benefit changes so much between the modelled years {listing(years)} that "
            f"another curve through them moves the present benefit by {change / size:+.0%}. Add "
            f"{flow.year[np.abs(gaps).argmax()]} to appraisal.modelled_years."
        )
        doubt = Doubt(text, (name,), npv=(min(change, 0), max(change, 0)))
        log.doubt(doubt, warn=abs(change) > _NOTABLE * size)
