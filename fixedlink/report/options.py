"""Which of a study's projects is best. One with no cost, or one that asserts its effects, is never ranked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.report.verdict import VerdictText
from fixedlink.results.ranking import why_unranked
from fixedlink.rounding import money

_NONE = "No option can be named best."
_LEVEL = 1e-6


@dataclass(frozen=True)
class Option:
    title: str
    npv: float | None
    withheld: bool
    unranked: str = ""
    """Why it takes no part, as a clause."""
    works_npv: float | None = None
    """That of its works alone, if it asserts effects."""
    discount_year: int | None = None


def options_of(appraisals: Mapping[str, Appraisal], titles: Mapping[str, str]) -> list[Option]:
    return [
        Option(
            titles.get(name, name),
            appraisal.npv,
            bool(appraisal.ruling and appraisal.ruling.verdict == "withheld"),
            why_unranked(appraisal),
            appraisal.works_alone.npv if appraisal.works_alone else None,
            appraisal.discounting.discount_year if appraisal.discounting else None,
        )
        for name, appraisal in appraisals.items()
    ]


def ranked(options: Sequence[Option]) -> list[Option]:
    """Return those that can be compared, the highest NPV first."""
    return sorted((own for own in options if not own.unranked), key=lambda own: -(own.npv or 0.0))


def word_best_option(options: Sequence[Option], currency: str) -> VerdictText:
    if all(option.npv is None for option in options):
        return VerdictText(
            "open", _NONE, "Their costs were not appraised, and benefits alone do not rank them."
        )
    order = ranked(options)
    lead = max(order[0].npv or 0.0, 0.0) if order else 0.0
    others = tuple(_word_unranked(option, lead, currency) for option in options if option.unranked)
    if not order:
        return VerdictText("open", _NONE, "None of them can be ranked.", others)
    if len({option.discount_year for option in order}) > 1:
        return VerdictText("open", _NONE, "They are discounted to different years.", others)
    best, *rest = order
    npv, doubted = money(best.npv, currency), [option for option in order if option.withheld]
    if best.withheld or (doubted and not lead):
        whose = "its verdict" if best.withheld else f"the verdict on “{doubted[0].title}”"
        reason = f"“{best.title}” has the highest net present value, {npv}, but {whose} is withheld."
        return VerdictText("withheld", _NONE, reason, others)
    if not lead:
        reason = f"No project that can be ranked repays its costs. “{best.title}” comes nearest, at {npv}."
        return VerdictText("no", "Best option: build nothing.", reason, others)
    reason = f"Its benefits exceed its costs by {npv}, after discounting."
    gap = lead - (rest[0].npv or 0.0) if rest else lead
    if rest:
        reason += (
            f" That is {money(gap, currency)} more than for the next best, “{rest[0].title}”."
            if gap > _LEVEL * lead
            else f" “{rest[0].title}” is level with it."
        )
    doubts = (f"The verdict on “{option.title}” is withheld, so it may be better." for option in doubted)
    return VerdictText("yes", f"Best option: {best.title.rstrip('.')}.", reason, (*doubts, *others))


def _word_unranked(option: Option, best_npv: float, currency: str) -> str:
    text = f"“{option.title}” is not ranked, since {option.unranked}."
    if option.works_npv is not None and option.works_npv > best_npv * (1 + 1e-4):
        text += f" Its works alone would come first, at {money(option.works_npv, currency)}."
    return text
