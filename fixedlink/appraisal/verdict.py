"""Whether a project is worth building, or the figures cannot say (docs/model/appraisal.md, The verdict)."""

from collections.abc import Sequence
from enum import Enum, auto
from itertools import product

from fixedlink.appraisal.appraisal import Appraisal, Ruling
from fixedlink.errors import Doubt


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
        benefits, costs = _scaled(benefits, doubt.benefit), _scaled(costs, doubt.cost)
    return (
        min(benefits) - max(costs) + sum(doubt.npv[0] for doubt in doubts),
        max(benefits) - min(costs) + sum(doubt.npv[1] for doubt in doubts),
    )


def _scaled(ends: Sequence[float], factors: Sequence[float]) -> list[float]:
    """A doubt may prove groundless, so the ends as they are stay possible."""
    values = [end * factor for end, factor in product(ends, (1.0, *factors))]
    return [min(values), max(values)]
