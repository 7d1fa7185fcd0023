"""Whether a project is worth building: in a sentence, in figures, and beside the other projects."""

from dataclasses import dataclass, replace
from typing import Any

from fixedlink.errors import listing
from fixedlink.report.exhibits import TextRow, TextTable
from fixedlink.results.results import Outputs
from fixedlink.rounding import NOT_ASSESSED, money, ratio, scale_for, share

MEASURES = {
    "cost": "The fall in the cost of meeting demand",
    "profit": "The rise in plants' profits",
    "surplus": "The rise in buyers' and plants' surplus",
}
"""The benefit in a vintage model without households."""
VERDICT = {
    "npv": ("Net present value", "money"),
    "bcr": ("BCR", "ratio"),
    "bcr_with_wider": ("BCR with the wider impact", "ratio"),
    "irr": ("Internal rate of return", "percent"),
    "first_year_return": ("First-year return", "percent"),
    "present_benefit": ("Present benefit", "money"),
    "present_cost": ("Present cost", "money"),
}
NO_VALUE = "n/a"
HEADLINE = {
    **VERDICT,
    "direct_benefit": ("Direct benefit, a year", "money"),
    "wider_impact": ("Wider impact, a year", "money"),
    "external_benefit": ("External benefit, a year", "money"),
    "annual_benefit": ("Total benefit, a year", "money"),
    "numerical_error": ("Numerical error, a year", "money"),
}


@dataclass(frozen=True)
class VerdictText:
    tone: str
    """`yes`, `no`, `open` or `withheld`."""
    answer: str
    reason: str
    caveats: tuple[str, ...] = ()


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    meaning: str


def verdict(summary: dict[str, Any], currency: str) -> VerdictText:
    """Word the run's verdict. Results that were stored without one get what their figures say."""
    told = _by_the_figures(summary, currency)
    if "verdict" not in summary:
        return told
    lead, *others = summary["verdict_reasons"]
    if summary["verdict"] == "withheld":
        if not others:  # there is nothing to judge
            return replace(told, reason=f"{told.reason} The verdict is withheld.")
        return VerdictText("withheld", "Verdict withheld.", lead, tuple(others))
    return replace(told, reason=lead if told.tone == "open" else told.reason, caveats=tuple(others))


def asserted(summary: dict[str, Any], currency: str) -> str:
    """Return how the benefit divides between the works and what is asserted, if anything is."""
    claimed, works = summary.get("asserted"), summary.get("works_alone")
    if not (claimed and works):
        return ""
    worth = "" if works["npv"] is None else f", for an NPV of {money(works['npv'], currency)}"
    return (
        f"Of its {money(summary['annual_benefit'], currency)} a year, "
        f"{money(claimed['annual_benefit'], currency)} is asserted by {listing(claimed['keys'])}, and needs "
        f"no works. Its works alone bring {money(works['annual_benefit'], currency)}{worth}."
    )


def remarks(results: Outputs) -> list[str]:
    """Return each project's reasons as lines, to go beneath a table of verdicts."""
    lines = []
    for name, project in results.projects.items():
        told = verdict(project.summary, results.currency)
        texts = (told.reason, *told.caveats, asserted(project.summary, results.currency))
        lines += [f"{name}: {text}" for text in texts if text]
    return lines


def _by_the_figures(summary: dict[str, Any], currency: str) -> VerdictText:
    npv, cost, bcr, annual = (
        summary["npv"],
        summary.get("present_cost"),
        summary["bcr"],
        summary["annual_benefit"],
    )
    if annual is None:
        return VerdictText(
            "open", "No verdict.", "This model has no measure of benefit: the warnings say why."
        )
    # Later years are solved apart, and may show a benefit where the base year has none.
    if summary.get("within_noise") and abs(summary.get("present_benefit") or 0) <= 1e-6 * abs(cost or 0) + 1:
        reason = "The benefit cannot be told from zero"
        if cost and cost > 0:
            return VerdictText(
                "no", "Not worth building.", f"{reason}, and the costs are {money(cost, currency)}."
            )
        if not cost:
            return VerdictText(
                "open", "No measurable benefit.", f"{reason}: it is within the numerical noise."
            )
    effect = "brings a benefit" if annual >= 0 else "causes a loss"
    yearly = f"The project {effect} of {money(abs(annual), currency)} a year."
    if npv is None:
        return VerdictText(
            "open",
            "No verdict: costs were not appraised.",
            f"{yearly} The study has no [appraisal] to set that against its costs.",
        )
    if cost == 0:
        return VerdictText(
            "open",
            "No verdict: the project has no cost.",
            f"{yearly} Over its life that comes to {money(npv, currency)}, discounted.",
        )
    gap = f"{money(abs(npv), currency)}, after discounting"
    if npv <= 0:
        if bcr is not None and bcr > 1:
            return VerdictText(
                "no",
                "Not worth building, once the wider impact is counted.",
                "Its direct and external benefits cover its costs, but with the loss to the wider economy "
                f"it falls short by {gap}.",
            )
        return VerdictText(
            "no", "Not worth building, on these figures.", f"Its benefits fall short of its costs by {gap}."
        )
    if bcr is not None and bcr < 1:
        return VerdictText(
            "open",
            "Worth building only if the wider impact is counted.",
            f"Its direct and external benefits cover {bcr:.0%} of its costs. With the wider economic "
            f"impact, benefits exceed costs by {gap}.",
        )
    return VerdictText("yes", "Worth building, on these figures.", f"Its benefits exceed its costs by {gap}.")


def figures(summary: dict[str, Any], currency: str) -> list[KeyFigure]:
    annual = "about 0" if summary.get("within_noise") else money(summary["annual_benefit"], currency)
    held = "demand and capital" if summary.get("dynamics") else "demand"
    yearly = KeyFigure(
        "Annual benefit", annual, f"Direct, wider and external benefits in a year, at the base year's {held}."
    )
    if measure := MEASURES.get(summary.get("vintage", {}).get("measure")):
        yearly = KeyFigure("Annual benefit", annual, f"{measure}, in a year.")
    if summary["npv"] is None:
        return [
            yearly,
            KeyFigure(
                "Direct benefit",
                money(summary["direct_benefit"], currency),
                "The same: the model does not split it."
                if measure
                else "What users gain in a year, and the change in tolls.",
            ),
            KeyFigure(
                "Wider economic impact",
                money(summary["wider_impact"], currency),
                "What the economy gains in a year beyond that.",
            ),
            KeyFigure("NPV, BCR and IRR", NOT_ASSESSED, "They need costs, a discount rate and a lifetime."),
        ]
    with_wider = NOT_ASSESSED if summary["wider_impact"] is None else ratio(summary["bcr_with_wider"])
    return [
        KeyFigure(
            "Net present value (NPV)",
            money(summary["npv"], currency),
            "All benefits, the wider impact among them, less all costs, discounted.",
        ),
        KeyFigure(
            "Benefit-cost ratio (BCR)",
            ratio(summary["bcr"]),
            "Direct and external benefits, with tolls, over the costs of building and running less the "
            "residual value.",
        ),
        KeyFigure(
            "BCR with wider impact",
            with_wider,
            "The same, with the wider economic impact added to the benefits.",
        ),
        yearly,
        KeyFigure(
            "Internal rate of return (IRR)",
            share(summary.get("irr")),
            "The constant discount rate at which the NPV is zero, if there is just one.",
        ),
        KeyFigure(
            "First-year return",
            _capped(summary, "first_year_return"),
            "The first year's benefit over the cost of building, both discounted.",
        ),
        KeyFigure(
            "Switching value of costs",
            _capped(summary, "switching_cost", "+"),
            "The change in all costs that would bring the NPV to zero.",
        ),
        KeyFigure(
            "Switching value of benefits",
            _capped(summary, "switching_benefit", "+"),
            "The change in all benefits that would bring the NPV to zero.",
        ),
    ]


def _capped(summary: dict[str, Any], key: str, sign: str = "") -> str:
    value = summary.get(key)
    return f"over {sign}10,000%" if value is not None and value > 100 else share(value, sign)


def basis(summary: dict[str, Any], currency: str) -> str:
    """Return how the present values were reached."""
    if not (terms := summary.get("discounting")):
        return ""
    bands = "".join(
        f", then {100 * band['rate']:g}% after {band['after_years']} years"
        for band in terms["discount_bands"]
    )
    prices = (
        f"Prices are those of {terms['price_year']}."
        if terms["price_year"]
        else "The study states no price year."
    )
    opening, to = (
        (f" ending in {terms['closing_year']}", f"to {terms['discount_year']}")
        if terms["discount_year"]
        else ("", "to the year of building")
    )
    last_opening = terms["closing_year"] - terms["operating_years"] + 1
    if not summary.get("dynamics") and terms["opening_year"] < last_opening:
        opening = f" for each phase, from {terms['opening_year']} to {terms['closing_year']} in all"
    if found := summary.get("dynamics"):
        prices += (
            f" Benefits are those of the {found['model']} model's path from year "
            f"{found['announcement_year']} on, and the capital that it has added by the last year counts as "
            "a wider impact."
        )
    return (
        f"Present values: benefits {money(summary['present_benefit'], currency)}, costs "
        f"{money(summary['present_cost'], currency)}. They cover {terms['operating_years']} years of "
        f"operation{opening}, discounted {to} at {100 * terms['discount_rate']:g}%{bands}. {prices}"
    )


def comparison(results: Outputs) -> TextTable:
    summaries = {name: project.summary for name, project in results.projects.items()}
    yearly = scale_for(own["annual_benefit"] for own in summaries.values())
    present = scale_for(own.get(key) for own in summaries.values() for key in ("npv", "present_cost"))
    heads = [f"Benefit, {yearly.unit(results.currency, 'a year')}"]
    cells = {name: [yearly(own["annual_benefit"])] for name, own in summaries.items()}
    if all(own["npv"] is not None for own in summaries.values()):
        unit = present.unit(results.currency)
        heads += [f"Present cost, {unit}", f"NPV, {unit}", "BCR", "BCR with wider impact", "IRR"]
        for name, own in summaries.items():
            wider = NOT_ASSESSED if own["wider_impact"] is None else ratio(own["bcr_with_wider"])
            cells[name] += [
                present(own.get("present_cost")),
                present(own["npv"]),
                ratio(own["bcr"]),
                wider,
                share(own.get("irr")),
            ]
    if any(summary.get("asserted") for summary in summaries.values()):
        heads.insert(1, "Asserted")
        for name, summary in summaries.items():
            cells[name].insert(1, yearly((summary.get("asserted") or {}).get("annual_benefit", 0.0)))
    return TextTable("Project", tuple(heads), tuple(TextRow(name, tuple(row)) for name, row in cells.items()))


def interaction(name: str, summary: dict[str, Any], currency: str) -> str:
    """Return what building projects together adds, or nothing if this is no joint project."""
    if not (joint := summary.get("interaction")):
        return ""
    extra, parts = joint["annual_benefit"], " and ".join(joint["parts"])
    told = (
        f"Built together as {name}, {parts} bring {money(summary['annual_benefit'], currency)} a year, "
        f"against {money(joint['apart'], currency)} when each is appraised alone."
    )
    if abs(extra) <= max(10 * summary["numerical_error"], 1e-5 * abs(joint["apart"])):
        return f"{told} Their interaction cannot be told from zero."
    effect = "they reinforce each other" if extra > 0 else "they are worth less together than apart"
    return f"{told} Their interaction is {'+' * (extra > 0)}{money(extra, currency)} a year: {effect}."
