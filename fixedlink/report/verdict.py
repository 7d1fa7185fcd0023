"""Whether a project is worth building: in a sentence, in figures, and beside the other projects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.verdict import Standing, standing_of
from fixedlink.report.business_case import word_closure
from fixedlink.report.errors import word_largest_error
from fixedlink.report.exhibits import TextRow, TextTable
from fixedlink.results.ranking import why_unranked, word_assertions
from fixedlink.rounding import NOT_ASSESSED, money, ratio, scale_for, share

NO_VALUE = "n/a"
WORTH_LABELS = {
    "npv": ("Net present value", "money"),
    "bcr": ("BCR", "ratio"),
    "bcr_with_wider": ("BCR with the wider impact", "ratio"),
    "irr": ("Internal rate of return", "percent"),
    "first_year_return": ("First-year return", "percent"),
    "present_benefit": ("Present benefit", "money"),
    "present_cost": ("Present cost", "money"),
}
"""The label and the look of fields of `Worth`."""
_MEASURES = {
    "cost": "The fall in the cost of meeting demand",
    "profit": "The rise in plants' profits",
    "surplus": "The rise in buyers' and plants' surplus",
}
_MEANINGS = {
    "Direct benefit": "What users gain in a year, and the change in tolls.",
    "Wider economic impact": "What the economy gains in a year beyond that.",
    "NPV, BCR and IRR": "They need costs, a discount rate and a lifetime.",
    "Net present value (NPV)": "All benefits, the wider impact among them, less all costs, discounted.",
    "Benefit-cost ratio (BCR)": "Direct and external benefits, with tolls, over the costs of building and "
    "running less the residual value.",
    "BCR with wider impact": "The same, with the wider economic impact added to the benefits.",
    "Internal rate of return (IRR)": "The constant discount rate at which the NPV is zero, if there is just "
    "one.",
    "First-year return": "The first year's benefit over the cost of building, both discounted.",
    "Switching value of costs": "The change in all costs that would bring the NPV to zero.",
    "Switching value of benefits": "The change in all benefits that would bring the NPV to zero.",
}
_NOISE = "The benefit cannot be told from zero"
_NO_MEASURE = "This model has no measure of benefit: the warnings say why."
_YEARLY = "The project {effect} of {annual} a year."
_STANDINGS = {
    Standing.NO_MEASURE: ("open", "No verdict.", _NO_MEASURE),
    Standing.NOISE: ("open", "No measurable benefit.", _NOISE + ": it is within the numerical noise."),
    Standing.NOISE_AT_A_COST: ("no", "Not worth building.", _NOISE + ", and the costs are {cost}."),
    Standing.NOT_COSTED: (
        "open",
        "No verdict: costs were not appraised.",
        _YEARLY + " The study gives no discount rate or lifetime, to set that against its costs.",
    ),
    Standing.NO_COST: (
        "open",
        "No verdict: the project has no cost.",
        _YEARLY + " Over its life that comes to {npv}, discounted, before whatever it would cost.",
    ),
    Standing.FALLS_SHORT: (
        "no",
        "Not worth building, on these figures.",
        "Its benefits fall short of its costs by {gap}, after discounting.",
    ),
    Standing.FALLS_SHORT_WITH_WIDER: (
        "no",
        "Not worth building, once the wider impact is counted.",
        "Its direct and external benefits cover its costs, but with the loss to the wider economy it falls "
        "short by {gap}, after discounting.",
    ),
    Standing.PAYS_ONLY_WITH_WIDER: (
        "open",
        "Worth building only if the wider impact is counted.",
        "Its direct and external benefits cover {bcr:.0%} of its costs. With the wider economic impact, "
        "benefits exceed costs by {gap}, after discounting.",
    ),
    Standing.PAYS: (
        "yes",
        "Worth building, on these figures.",
        "Its benefits exceed its costs by {gap}, after discounting.",
    ),
}


@dataclass(frozen=True)
class VerdictText:
    tone: str
    """`yes`, `no`, `open` or `withheld`."""
    answer: str
    reason: str
    caveats: tuple[str, ...] = ()


def word_verdict(appraisal: Appraisal, currency: str) -> VerdictText:
    """Word the run's verdict. Results that were stored without one get what their figures say."""
    text = _word_standing(appraisal, currency)
    if appraisal.closure:
        _, *doubts = appraisal.ruling.reasons if appraisal.ruling else [""]
        return VerdictText(
            "open", "No verdict: it is temporary.", word_closure(appraisal, currency), tuple(doubts)
        )
    if appraisal.ruling is None:
        return text
    lead, *others = appraisal.ruling.reasons
    if appraisal.ruling.verdict == "withheld":
        if not others:  # there is nothing to judge
            return replace(text, reason=f"{text.reason} The verdict is withheld.")
        return VerdictText("withheld", "Verdict withheld.", lead, tuple(others))
    works = appraisal.works_alone
    if appraisal.ruling.verdict == "build" and works and works.npv is not None:
        reason = (
            f"Its works alone repay their costs, with an NPV of {money(works.npv, currency)}. That would be "
            f"{money(appraisal.npv, currency)} only if what the study asserts came true, at no further cost."
        )
        return VerdictText("open", "Worth building, for its works alone.", reason, tuple(others))
    return replace(text, reason=lead if text.tone == "open" else text.reason, caveats=tuple(others))


def _word_standing(appraisal: Appraisal, currency: str) -> VerdictText:
    tone, answer, reason = _STANDINGS[standing_of(appraisal)]
    annual = appraisal.annual_benefit or 0.0
    reason = reason.format(
        effect="brings a benefit" if annual >= 0 else "causes a loss",
        annual=money(abs(annual), currency),
        cost=money(appraisal.worth.present_cost if appraisal.worth else None, currency),
        npv=money(appraisal.npv, currency),
        gap=money(abs(appraisal.npv or 0.0), currency),
        bcr=appraisal.bcr,
    )
    return VerdictText(tone, answer, reason)


def word_asserted(appraisal: Appraisal, currency: str) -> str:
    """Return how the benefit divides between the works and what is asserted, if anything is."""
    asserted, works = appraisal.asserted, appraisal.works_alone
    if not (asserted and works):
        return ""
    worth = "" if works.npv is None else f", for an NPV of {money(works.npv, currency)}"
    return (
        f"Of its {money(appraisal.annual_benefit, currency)} a year, "
        f"{money(asserted.annual_benefit, currency)} comes from {word_assertions(asserted.keys)}, which is "
        f"asserted, and no effect of the works. Its works alone bring "
        f"{money(works.annual_benefit, currency)}{worth}."
    )


def word_measure(appraisal: Appraisal) -> str | None:
    """Return what the benefit is, in a vintage model without households."""
    return _MEASURES.get(appraisal.plants.measure or "") if appraisal.plants else None


def verdict_remarks(appraisals: Mapping[str, Appraisal], currency: str) -> list[str]:
    """Return each project's reasons as lines, to go beneath a table of verdicts."""
    lines = []
    for name, appraisal in appraisals.items():
        verdict = word_verdict(appraisal, currency)
        texts = (verdict.reason, *verdict.caveats, word_asserted(appraisal, currency))
        lines += [f"{name}: {text}" for text in (*texts, word_largest_error(appraisal, currency)) if text]
    return lines


def headline_values(appraisal: Appraisal) -> dict[tuple[str, str], float | None]:
    """Return the figures that head a workbook or a notebook's table, by label and look."""
    worth = appraisal.worth
    return {label: getattr(worth, name) if worth else None for name, label in WORTH_LABELS.items()} | {
        ("Direct benefit, a year", "money"): appraisal.direct_benefit,
        ("Wider impact, a year", "money"): appraisal.wider_impact,
        ("External benefit, a year", "money"): appraisal.external_benefit,
        ("Total benefit, a year", "money"): appraisal.annual_benefit,
        ("Numerical error, a year", "money"): appraisal.numerical_error,
        ("Sampling error, a year", "money"): appraisal.sampling_error,
        ("Zoning error, a year", "money"): appraisal.zoning_error,
    }


def key_figures(appraisal: Appraisal, currency: str) -> list[tuple[str, str, str]]:
    """Return each figure's label, value and meaning."""
    annual = "about 0" if appraisal.within_noise else money(appraisal.annual_benefit, currency)
    if (worth := appraisal.worth) is None:
        values = {
            "Annual benefit": annual,
            "Direct benefit": money(appraisal.direct_benefit, currency),
            "Wider economic impact": money(appraisal.wider_impact, currency),
            "NPV, BCR and IRR": NOT_ASSESSED,
        }
    else:
        values = {
            "Net present value (NPV)": money(worth.npv, currency),
            "Benefit-cost ratio (BCR)": ratio(worth.bcr),
            "BCR with wider impact": _bcr_with_wider(appraisal),
            "Annual benefit": annual,
            "Internal rate of return (IRR)": share(worth.irr),
            "First-year return": _capped_share(worth.first_year_return),
            "Switching value of costs": _capped_share(worth.switching_cost, "+"),
            "Switching value of benefits": _capped_share(worth.switching_benefit, "+"),
        }
    held, meanings = "demand and capital" if appraisal.dynamics else "demand", dict(_MEANINGS)
    meanings["Annual benefit"] = f"Direct, wider and external benefits in a year, at the base year's {held}."
    if worth and worth.present_cost == 0:
        meanings["Net present value (NPV)"] = (
            "Benefits alone, discounted: the study gives the project no cost."
        )
    elif appraisal.works_alone:
        meanings["Net present value (NPV)"] += " It includes what is asserted, as do the other figures."
    if measure := word_measure(appraisal):
        meanings["Annual benefit"] = f"{measure}, in a year."
        meanings["Direct benefit"] = "The same: the model does not split it."
    return [(label, value, meanings[label]) for label, value in values.items()]


def _bcr_with_wider(appraisal: Appraisal) -> str:
    return NOT_ASSESSED if appraisal.wider_impact is None else ratio(appraisal.bcr_with_wider)


def _capped_share(value: float | None, sign: str = "") -> str:
    return f"over {sign}10,000%" if value is not None and value > 100 else share(value, sign)


def word_discounting(appraisal: Appraisal, currency: str) -> str:
    """Return how the present values were reached."""
    terms, worth, paths = appraisal.discounting, appraisal.worth, appraisal.dynamics
    if not (terms and worth):
        return ""
    bands = "".join(
        f", then {100 * band.rate:g}% after {band.after_years} years" for band in terms.discount_bands
    )
    year = terms.price_year
    prices = f"Prices are those of {year}." if year else "The study states no price year."
    opening = f" ending in {terms.closing_year}" if terms.discount_year else ""
    to = f"to {terms.discount_year or 'the year of building'}"
    if paths:
        prices += (
            f" Benefits are those of the {paths.model} model's path from year {paths.announcement_year} on, "
            "and the capital that it has added by the last year counts as a wider impact."
        )
    elif terms.opening_year < terms.last_opening_year:
        opening = f" for each phase, from {terms.opening_year} to {terms.closing_year} in all"
    return (
        f"Present values: benefits {money(worth.present_benefit, currency)}, costs "
        f"{money(worth.present_cost, currency)}. They cover {terms.operating_years} years of "
        f"operation{opening}, discounted {to} at {100 * terms.discount_rate:g}%{bands}. {prices}"
    )


def comparison_table(
    appraisals: Mapping[str, Appraisal], currency: str, titles: Mapping[str, str]
) -> TextTable:
    yearly = scale_for(appraisal.annual_benefit for appraisal in appraisals.values())
    heads = [f"Benefit, {yearly.unit(currency, 'a year')}"]
    cells = {name: [yearly(appraisal.annual_benefit)] for name, appraisal in appraisals.items()}
    labels, asserts = dict(titles), any(appraisal.asserted for appraisal in appraisals.values())
    if asserts:
        heads.append("Of which asserted")
        for name, appraisal in appraisals.items():
            cells[name].append(yearly(appraisal.asserted.annual_benefit if appraisal.asserted else 0.0))
    worths = {name: appraisal.worth for name, appraisal in appraisals.items() if appraisal.worth}
    if len(worths) == len(appraisals):
        present = scale_for(value for worth in worths.values() for value in (worth.npv, worth.present_cost))
        unit = present.unit(currency)
        heads += [f"Present cost, {unit}", *["NPV of the works alone"] * asserts, f"NPV, {unit}"]
        heads += ["BCR", "BCR with wider impact", "IRR"]
        for name, worth in worths.items():
            works = appraisals[name].works_alone or worth
            figures = [*[present(works.npv)] * asserts, present(worth.npv), ratio(worth.bcr)]
            figures += [_bcr_with_wider(appraisals[name]), share(worth.irr)]
            cells[name] += (
                [present(worth.present_cost), *figures]
                if worth.present_cost
                else ["not costed", *["–"] * len(figures)]
            )
            labels[name] += " (not ranked)" * bool(why_unranked(appraisals[name]))
    return TextTable(
        "Project", tuple(heads), tuple(TextRow(labels[name], tuple(row)) for name, row in cells.items())
    )


def word_interaction(name: str, appraisal: Appraisal, currency: str, titles: Mapping[str, str]) -> str:
    """Return what building projects together adds, or nothing if this is no joint project."""
    if not (joint := appraisal.interaction):
        return ""
    extra, parts = joint.annual_benefit, " and ".join(f"“{titles.get(part, part)}”" for part in joint.parts)
    text = (
        f"Built together as “{titles.get(name, name)}”, {parts} bring "
        f"{money(appraisal.annual_benefit, currency)} a year, "
        f"against {money(joint.apart, currency)} when each is appraised alone."
    )
    if appraisal.interaction_within_noise:
        return f"{text} Their interaction cannot be told from zero."
    effect = "they reinforce each other" if extra > 0 else "they are worth less together than apart"
    return f"{text} Their interaction is {'+' * (extra > 0)}{money(extra, currency)} a year: {effect}."
