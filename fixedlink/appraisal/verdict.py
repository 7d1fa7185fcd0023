"""Whether a project is worth building, or the figures cannot say (docs/model/appraisal.md, The verdict)."""

from collections.abc import Sequence
from itertools import product

from fixedlink.appraisal.appraisal import Ruling
from fixedlink.errors import Doubt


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
