"""Whether a project is worth building, or the figures cannot say (docs/model/appraisal.md, The verdict).

The doubts that come of setting it beside other projects, or other solutions of itself, are here too.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from enum import Enum, auto
from itertools import product

from fixedlink.appraisal.appraisal import Appraisal, Interaction, Ruling, WorksAlone, noise
from fixedlink.appraisal.benefit_stream import Benefits
from fixedlink.appraisal.cash_flow import Worth
from fixedlink.errors import Doubt
from fixedlink.rounding import money

_ROUNDING = 1e-12
_MOST_GROWTH = 10.0


class Standing(Enum):
    """What a project's figures say, before any doubt is weighed."""

    NO_MEASURE = auto()
    NOISE = auto()
    NOISE_AT_A_COST = auto()
    NOT_COSTED = auto()
    NO_COST = auto()
    FALLS_SHORT = auto()
    FALLS_SHORT_WITH_WIDER = auto()
    PAYS_ONLY_WITH_WIDER = auto()
    PAYS = auto()


def standing_of(appraisal: Appraisal) -> Standing:
    worth = appraisal.worth
    cost = worth.present_cost if worth else None
    if appraisal.annual_benefit is None:
        return Standing.NO_MEASURE
    if appraisal.no_measurable_benefit and (cost or 0) >= 0:
        return Standing.NOISE_AT_A_COST if cost else Standing.NOISE
    if worth is None:
        return Standing.NOT_COSTED
    if cost == 0:
        return Standing.NO_COST
    bcr = 1 if worth.bcr is None else worth.bcr  # which leaves the wider impact out
    if worth.npv <= 0:
        return Standing.FALLS_SHORT_WITH_WIDER if bcr > 1 else Standing.FALLS_SHORT
    return Standing.PAYS_ONLY_WITH_WIDER if bcr < 1 else Standing.PAYS


def ranking_values(appraisals: Sequence[Appraisal]) -> tuple[list[float | None], bool]:
    """Return what ranks projects, and whether that is the NPV, which all must have, or the annual benefit."""
    if all(appraisal.worth for appraisal in appraisals):
        return [appraisal.npv for appraisal in appraisals], True
    return [0.0 if appraisal.within_noise else appraisal.annual_benefit for appraisal in appraisals], False


def with_verdict(name: str, appraisal: Appraisal, doubts: Sequence[Doubt], currency: str) -> Appraisal:
    """Judge a project by its figures, and by those of the study's `doubts` that bear on it."""
    if (worth := appraisal.worth) is None:
        return replace(appraisal, ruling=rule(None, None, ()))
    bearing = [doubt for doubt in doubts if doubt.projects is None or name in doubt.projects]
    weighed = [_in_money(doubt, appraisal) for doubt in bearing]
    weighed += _model_errors(appraisal, worth, currency)
    ruling = rule(worth.present_benefit, worth.present_cost, weighed)
    if ruling.verdict == "build":
        ruling = replace(ruling, reasons=(*ruling.reasons, *_rests_on(appraisal, worth)))
    return replace(appraisal, ruling=ruling)


def rule(benefit: float | None, cost: float | None, doubts: Sequence[Doubt]) -> Ruling:
    """Return the verdict on present values, which are `None` if nothing was discounted."""
    if benefit is None or cost is None:
        return Ruling("withheld", ("There is no NPV, which needs a measure of benefit and an [appraisal].",))
    if cost == 0:
        return Ruling("withheld", ("The project has no cost to set against its benefits.",))
    pays = benefit > cost

    def worst(these: Sequence[Doubt]) -> float:
        least, most = npv_range(benefit, cost, these)
        return least if pays else most

    def turn(these: Sequence[Doubt]) -> bool:
        return (worst(these) > 0) != pays

    if not turn(doubts):
        if pays:
            return Ruling("build", ("Its benefits exceed its costs, after discounting.",))
        return Ruling("do_not_build", ("Its benefits fall short of its costs, after discounting.",))
    enough = [doubt for doubt in doubts if turn([doubt])]
    how = "each of these" if enough[1:] else "this" if enough else "these together"
    if not enough:
        by_size = sorted(doubts, key=lambda doubt: worst([doubt]), reverse=not pays)
        enough = next(by_size[:count] for count in range(2, len(by_size) + 1) if turn(by_size[:count]))
    lead = f"The NPV is {'positive' if pays else 'not positive'}, but {how} could turn it."
    return Ruling("withheld", (lead, *dict.fromkeys(doubt.text for doubt in enough)))


def npv_range(benefit: float, cost: float, doubts: Sequence[Doubt]) -> tuple[float, float]:
    """Return the least and the most that the NPV could be, if all the doubts fell the same way."""
    benefits, costs = [benefit], [cost]
    for doubt in doubts:
        benefits, costs = _scale_range(benefits, doubt.benefit), _scale_range(costs, doubt.cost)
    return (
        min(benefits) - max(costs) + sum(doubt.npv[0] for doubt in doubts),
        max(benefits) - min(costs) + sum(doubt.npv[1] for doubt in doubts),
    )


def _scale_range(ends: Sequence[float], factors: Sequence[float]) -> list[float]:
    """A doubt may prove groundless, so the ends as they are stay possible."""
    values = [end * factor for end, factor in product(ends, (1.0, *factors))]
    return [min(values), max(values)]


def _in_money(doubt: Doubt, appraisal: Appraisal) -> Doubt:
    """Turn the factors on parts of the benefit into present values."""
    assert appraisal.lifetime is not None
    flow, works = appraisal.lifetime.cash_flow, appraisal.works_alone
    wider = flow.present_value(flow.wider_impact)
    if works and appraisal.wider_impact:  # the rest has its own doubt
        wider *= (works.wider_impact or 0.0) / appraisal.wider_impact
    local = 0.0 if doubt.local == (1, 1) else _present_value(appraisal, {None: appraisal.local_benefit})
    least, most = doubt.npv
    for part, factors in ((wider, doubt.wider), (local, doubt.local)):
        changes = [part * (factor - 1) for factor in factors]
        least, most = least + min(changes), most + max(changes)
    return replace(doubt, npv=(least, most))


def _present_value(appraisal: Appraisal, by_year: Mapping[int | None, float]) -> float:
    """Value amounts a year, for each unit of base-year demand, as time saved would be. `None` is the base."""
    assert appraisal.lifetime is not None and appraisal.discounting is not None
    flow, growth, terms = appraisal.lifetime.cash_flow, appraisal.lifetime.growth, appraisal.discounting
    in_use = (flow.year >= terms.opening_year) & (flow.year <= terms.closing_year)
    modelled = {
        growth.base_year if year is None else year: Benefits(amount, 0, 0, 0)
        for year, amount in by_year.items()
    }
    return float(growth.path(modelled, flow.year[in_use])[0] @ flow.discount_factor[in_use])


def _model_errors(appraisal: Appraisal, worth: Worth, currency: str) -> Iterator[Doubt]:
    error, paths = _present_value(appraisal, {None: noise(appraisal.numerical_error)}), appraisal.dynamics
    error = max(error, _ROUNDING * abs(worth.present_benefit))
    error += noise(paths.numerical_error) if paths else 0
    text = f"The solver's numerical error could move the NPV by {money(error, currency)}."
    yield Doubt(text, npv=(-error, error))
    if appraisal.sampling_error:
        error = _present_value(appraisal, {None: appraisal.sampling_error})
        # Later years and paths may be worth more than the base year's benefit makes them seem.
        if annual := _present_value(appraisal, {None: abs(appraisal.annual_benefit or 0.0)}):
            error *= max(1.0, min(abs(worth.present_benefit) / annual, _MOST_GROWTH))
        text = f"The sample of OD pairs could move the NPV by {money(error, currency)}. Raise solver.pairs."
        yield Doubt(text, npv=(-error, error))
    if paths:
        share = paths.horizon_error
        yield Doubt(
            f"The paths' horizon could put their benefits out by {share:.1%}. Raise dynamics.horizon.",
            benefit=(1 - share, 1 + share),
        )


def _rests_on(appraisal: Appraisal, worth: Worth) -> Iterator[str]:
    """Say which parts of the benefit a verdict to build could not do without."""
    if worth.bcr is not None and worth.bcr < 1:
        yield f"It needs the wider impact: its other benefits cover {worth.bcr:.0%} of its costs."
    annual = appraisal.annual_benefit or 0.0
    if annual > 0 and appraisal.terms_of_trade / annual * worth.present_benefit > worth.npv:
        yield "It needs the better terms of trade, which are a gain at foreigners' cost."


def doubts_about_overloads(
    name: str,
    appraisal: Appraisal,
    later_years: Mapping[int, Appraisal],
    link_name: Callable[[int], str],
    currency: str,
) -> Iterator[Doubt]:
    years: dict[int | None, Appraisal] = {**later_years, None: appraisal}  # type: ignore[dict-item]
    overloads = {year: part.overload for year, part in years.items() if part.overload}
    if not overloads or appraisal.worth is None:
        return
    less, more = (
        _present_value(appraisal, {year: getattr(overloads.get(year), side, 0.0) for year in years})
        for side in ("less", "more")
    )
    year, worst = max(overloads.items(), key=lambda item: item[1].less + item[1].more)
    yield Doubt(
        f"Links are overloaded{f' in {year}' if year else ''}, such as {link_name(worst.link)} at "
        f"{worst.saturation:,.1f} times its capacity. Their delays are a guess, on which the NPV could fall "
        f"by {money(less, currency)} or rise by {money(more, currency)}. Check their capacities and the "
        "demand.",
        (name,),
        npv=(-less, more),
    )


def with_interaction(joint: Appraisal, parts: Mapping[str, Appraisal]) -> Appraisal:
    """Note how much more a joint project is worth than its parts are apart, if it has any."""
    benefits = [part.annual_benefit for part in parts.values() if part.annual_benefit is not None]
    if not parts or joint.annual_benefit is None or len(benefits) < len(parts):
        return joint
    apart = sum(benefits)
    return replace(joint, interaction=Interaction(list(parts), apart, joint.annual_benefit - apart))


def works_alone(whole: Appraisal, works: Appraisal | None) -> WorksAlone:
    """`works` is the project without what it asserts, or `None` if that leaves only its costs."""
    if works:
        return WorksAlone(*(getattr(works, figure.name) for figure in fields(WorksAlone)))
    figures = whole.wider_impact, whole.annual_benefit, whole.bcr, whole.bcr_with_wider
    wider, annual, bcr, bcr_with_wider = (None if figure is None else 0.0 for figure in figures)
    npv = 0.0 - whole.worth.present_cost if whole.worth else None
    return WorksAlone(wider, annual, npv, bcr, bcr_with_wider)


def doubts_about_assertions(name: str, appraisal: Appraisal, keys: str, currency: str) -> Iterator[Doubt]:
    works = appraisal.works_alone
    if works and works.npv is not None and appraisal.npv is not None:
        change = works.npv - appraisal.npv
        yield Doubt(
            f"The project asserts {keys}, which the model takes on trust. Its works alone have an NPV of "
            f"{money(works.npv, currency)}.",
            (name,),
            npv=(min(change, 0), max(change, 0)),
        )


def percent_change(usual: Appraisal, variant: Appraisal) -> float | None:
    """Return how far other assumptions move the annual benefit, unless it is only noise."""
    if usual.annual_benefit is None or variant.annual_benefit is None or usual.within_noise:
        return None
    return 100 * (variant.annual_benefit - usual.annual_benefit) / abs(usual.annual_benefit)


def npv_turns(npvs: Iterable[float | None]) -> bool:
    """Whether a project pays at some of these NPVs, and not at others."""
    return len({npv > 0 for npv in npvs if npv is not None}) > 1


def doubts_about_variants(name: str, usual: Appraisal, variants: Mapping[str, Appraisal]) -> Iterator[Doubt]:
    """The variants are alternatives, so only the farthest counts each way."""
    npvs = {label: variant.npv for label, variant in variants.items() if variant.npv is not None}
    if usual.npv is not None:
        farthest = (min if usual.npv > 0 else max)(npvs, key=npvs.__getitem__)
        effect = "changes its sign" if npv_turns([usual.npv, npvs[farthest]]) else "is nearer to zero"
        moves = min(npvs.values()) - usual.npv, max(npvs.values()) - usual.npv
        yield Doubt(f"With {farthest}, the NPV {effect}.", (name,), npv=moves)
