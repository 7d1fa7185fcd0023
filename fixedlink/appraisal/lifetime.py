"""A project's worth over its life, and the doubts that come of years that were not modelled."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fixedlink.appraisal.appraisal import Appraisal, Lifetime
from fixedlink.appraisal.benefit_stream import CARBON, Benefits, BenefitStream, Item, YearlyBenefits
from fixedlink.appraisal.cash_flow import CashFlow, Discounting, Schedule, cash_flow, item_paths, worth_of
from fixedlink.appraisal.finance import FinanceTerms, finance_of, owners_cash
from fixedlink.appraisal.overloads import delay_saved, slows_notably, steepness
from fixedlink.errors import Doubt, Log, listing
from fixedlink.exchange import Array
from fixedlink.network.transport import Loading

_FAR_YEARS = 10
_NOTABLE = 0.05  # of the present benefit or cost


def with_worth(
    name: str,
    appraisal: Appraisal,
    schedule: Schedule,
    later_years: Mapping[int, Appraisal],
    ahead: Mapping[int, tuple[float, Appraisal]],
    earlier_phases: Sequence[Appraisal],
    path: YearlyBenefits | None,
    loadings: Sequence[Loading],
    log: Log,
) -> Appraisal:
    """Add the cash flow and its worth to the base year's `appraisal`, whose states are `loadings`.

    `ahead` has, for some later years, a second appraisal and the weight with which it counts.
    """
    growth, terms = replace(schedule.growth, steepness=steepness(loadings)), schedule.discounting
    by_year = {
        year: _blended(first, *ahead.get(year, (0.0, first)))
        for year, first in {growth.base_year: appraisal, **later_years}.items()
    }
    modelled, items = _at_base_values(by_year, schedule)
    saved = delay_saved(loadings, growth) if growth.demand_varies else None
    streams = [phase.lifetime.stream for phase in earlier_phases if phase.lifetime]
    streams.append(BenefitStream(path or modelled, saved, items))
    flow = cash_flow(schedule, streams, growth)
    annual = {year: float(growth.of_demand(year)) * sum(by_year[year][0]) for year in sorted(by_year)}
    paths = item_paths(schedule, streams, growth, flow.year)
    if growth.ramp_up and not appraisal.closure:  # whose shares are its days
        _keep_earlier_tolls(paths, item_paths(schedule, streams, replace(growth, ramp_up=()), flow.year))
    lifetime = Lifetime(flow, streams[-1], schedule.growth, annual, paths)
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


def _blended(first: Appraisal, weight: float, second: Appraisal) -> tuple[Benefits, dict[Item, float]]:
    parts = zip(first.benefits, second.benefits, strict=True)
    ends = second.items
    items = {item: start + weight * (ends.get(item, 0.0) - start) for item, start in first.items.items()}
    return Benefits(*(start + weight * (end - start) for start, end in parts)), items


def _keep_earlier_tolls(paths: dict[Item, Array], in_full: Mapping[Item, Array]) -> None:
    """Only what a project adds to its links' tolls ramps up. Transactions follow the revenue."""
    for item in [item for item in paths if item.kind == "revenue_before"]:
        revenue, transactions = Item("revenue", item.users), Item("transactions", item.users)
        ramped = paths[revenue]
        paths[revenue], paths[item] = ramped + in_full[item] - paths[item], in_full[item]
        share = np.divide(paths[revenue], ramped, out=np.ones(ramped.size), where=ramped > 0)
        paths[transactions] = paths[transactions] * share


def _at_base_values(
    by_year: Mapping[int, tuple[Benefits, Mapping[Item, float]]], schedule: Schedule
) -> tuple[dict[int, Benefits], dict[Item, dict[int, float]]]:
    """Value each modelled year's time and carbon as the base year does, to interpolate only amounts."""
    modelled, paths = {}, defaultdict[Item, dict[int, float]](dict)
    for year, (parts, items) in by_year.items():
        for item, amount in items.items():
            index = float(schedule.index_of_time(item.users, year)) if item.kind == "time" else 1.0
            paths[item][year] = amount / index
        dearer = sum(amount - paths[item][year] for item, amount in items.items())
        carbon = items.get(CARBON, 0.0) * float(schedule.dearer_carbon(year))
        modelled[year] = parts._replace(time=parts.time - dearer, external=parts.external + carbon)
    return modelled, dict(paths)


def with_finance(appraisal: Appraisal, cost_of_public_funds: float, terms: FinanceTerms) -> Appraisal:
    """Add the finances of the tolls that the project's own links bring beyond what they brought before."""
    lifetime = appraisal.lifetime
    assert lifetime is not None
    signs, flow = {"revenue": 1, "revenue_before": -1}, lifetime.cash_flow
    added = [signs.get(item.kind, 0) * amounts for item, amounts in lifetime.items.items()]
    cash = owners_cash(flow, np.sum(added, axis=0), cost_of_public_funds, terms)
    return replace(appraisal, finance=finance_of(cash, terms), lifetime=lifetime._replace(owners_cash=cash))


def _doubt_unmodelled_growth(
    name: str, lifetime: Lifetime, terms: Discounting, last: int, loadings: Sequence[Loading], log: Log
) -> None:
    """`last` is the last modelled year."""
    flow, saved, growth = lifetime.cash_flow, lifetime.stream.delay_saved, lifetime.growth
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
