"""What a sweep found, in sentences: the best set, option or toll, and whether each project still pays."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.appraisal.verdict import npv_turns
from fixedlink.keys.meanings import words_for
from fixedlink.keys.overrides import key_parts
from fixedlink.report.options import Option, word_best_option
from fixedlink.report.scenarios import word_value
from fixedlink.report.verdict import VerdictText
from fixedlink.report.wording import label_for
from fixedlink.results.sweep import BestSet, BestTolls, FigureRange, SweepSummary, TollRun, swept_key
from fixedlink.rounding import money

WITHHELD = "withheld", "Verdict withheld."


def sweep_answers(summary: SweepSummary, tables: Mapping[str, pd.DataFrame]) -> Iterator[VerdictText]:
    """Yield them in the order in which they are read."""
    several = len(summary.projects) > 1
    if summary.design:
        yield word_best_set(summary.design, summary, tables["sets"])
    for name, tolls in summary.best_tolls.items():
        yield from _word_tolls(tolls, summary, f" for “{summary.titles[name]}”" * several)
    if several and not (summary.design or summary.best_tolls):
        best = word_best_option(_options(summary), summary.currency)
        yield VerdictText(best.tone, best.answer, f"That is in the central case. {best.reason}", best.caveats)
    for name in summary.projects:
        if text := _word_range(summary, tables, name):
            lead = (
                f"{summary.titles[name]}: {text.answer[0].lower()}{text.answer[1:]}"
                if several
                else text.answer
            )
            yield VerdictText(text.tone, lead, text.reason, text.caveats)


def input_label(label: str, summary: SweepSummary) -> str:
    """Return a swept key in words."""
    return label_for(swept_key(label), summary.titles)


def input_value(label: str, value: Any, currency: str) -> str:
    if value is None:
        return "as in the study"
    if label != swept_key(label):
        return f"× {value:.6g}"
    return word_value(key_parts(label), value, currency)


def _word_settings(settings: Mapping[str, Any], summary: SweepSummary) -> str:
    return " and ".join(
        f"{words_for(key_parts(swept_key(label)), summary.titles)} {'at ' * (value is not None)}"
        f"{input_value(label, value, summary.currency)}"
        for label, value in settings.items()
    )


def _options(summary: SweepSummary) -> list[Option]:
    return [
        Option(
            summary.titles[name],
            figures["npv"].central,
            summary.verdicts[name].verdict == "withheld",
            summary.unranked.get(name, ""),
        )
        for name, figures in summary.projects.items()
    ]


def _word_tolls(tolls: BestTolls, summary: SweepSummary, whose: str) -> Iterator[VerdictText]:
    doubts = [f"{tolls.failed:,} of these runs failed, and may have been better."] * bool(tolls.failed)
    for aim, run in (("revenue", tolls.revenue), ("welfare", tolls.welfare)):
        caveats = ["It lies at an end of those tried, so a toll beyond them may do better."] * run.at_edge
        if aim == "welfare" and tolls.baseline_moves:
            caveats.append(
                "This toll changes the traffic without the project too. So it is the toll at which the "
                "project adds most, and need not be the best for the network."
            )
        if aim == "welfare" and run.npv is not None and run.verdict != "build":
            caveats.append(
                "The verdict at that toll is "
                + ("withheld." if run.verdict == "withheld" else "not to build.")
            )
        answer = f"Most {aim}{whose}: {_word_settings(run.settings, summary)}."
        yield VerdictText("open", answer, _word_run(run, summary.currency), (*caveats, *doubts))


def _word_run(run: TollRun, currency: str) -> str:
    worth = "" if run.npv is None else f", for an NPV of {money(run.npv, currency)}"
    return (
        f"Its links then take {money(run.revenue, currency)} a year, and carry "
        f"{run.vehicles_per_day or 0:,.0f} vehicles a day. The benefit is "
        f"{money(run.annual_benefit, currency)} a year{worth}."
    )


def _word_range(summary: SweepSummary, tables: Mapping[str, pd.DataFrame], name: str) -> VerdictText | None:
    """Say whether the sign of the NPV, or else of the benefit, holds over the runs."""
    figures, currency, runs = summary.projects[name], summary.currency, tables["runs"]
    key, what, per = (
        ("annual_benefit", "benefit", " a year") if figures["npv"].central is None else ("npv", "NPV", "")
    )
    span, runs = figures[key], runs[runs["project"] == name].dropna(subset=key)
    if span.central is None or len(runs) < 2:
        return None
    reasons = [f"It is {money(span.central, currency)}{per} in the central case."]
    if len(varied := runs.loc[runs["kind"] != "draw", key]) > 1:
        ends = f"{money(varied.min(), currency)} to {money(varied.max(), currency)}"
        reasons.append(f"Over the values tried it runs from {ends}{per}.")
        changes = tables["tornado"][tables["tornado"]["project"] == name]
        swings = changes.groupby("key", sort=False)[f"{key}_change"].agg(
            lambda own: np.ptp([0, *own.dropna()])
        )
        if len(swings) > 1 and swings.max() > 0:
            reasons.append(f"{input_label(str(swings.idxmax()), summary)} moves it most.")
    if span.draws > span.missing:
        ends = f"{money(span.p05, currency)} and {money(span.p95, currency)}"
        reasons += [f"Nine draws in ten lie between {ends}{per}.", word_odds(figures)]
    sign, turned = (
        "positive" if span.central > 0 else "not positive",
        sum(npv_turns([span.central, own]) for own in runs[key]),
    )
    answer = f"The {what} is {sign} in " + (
        f"{len(runs) - turned:,} of the {len(runs):,} runs." if turned else f"all {len(runs):,} runs."
    )
    caveats = [
        f"This is no case for building it, since {why}."
        for why in [summary.unranked.get(name)]
        if why and key == "npv"
    ]
    if withheld := key == "npv" and summary.verdicts[name].verdict == "withheld":
        caveats.append("Its verdict is withheld.")
    tone = (
        "withheld"
        if withheld
        else "open"
        if turned or caveats or key != "npv"
        else "yes"
        if span.central > 0
        else "no"
    )
    return VerdictText(tone, answer, " ".join(filter(None, reasons)), tuple(caveats))


def word_set(names: list[str], summary: SweepSummary) -> str:
    return " + ".join(summary.titles.get(name, name) for name in names) or "nothing"


def word_best_set(design: BestSet, summary: SweepSummary, sets: pd.DataFrame) -> VerdictText:
    """Say which set is best, and how sure that is."""
    currency, best = summary.currency, word_set(design.best, summary)
    budget, count = money(design.budget, currency), f"{design.sets:,}"
    reason = (
        f"It costs {money(design.cost, currency)} of a budget of {budget}, for an NPV of "
        f"{money(design.npv, currency)}."
        if design.best
        else f"No set that was solved within the budget of {budget} has a positive NPV."
    )
    reason += (
        f" Every allowed set was tried: {count} in all."
        if design.method == "exhaustive"
        else f" This is a heuristic's answer, from {count} of the allowed sets: a better one may exist."
    )
    reason += f" {design.failed:,} failed, and may be better." if design.failed else ""
    is_withheld = design.ruling.verdict == "withheld"
    if unranked := [name for name in design.best if name in summary.unranked]:
        doubts = [
            f"“{summary.titles[name]}” cannot be ranked, since {summary.unranked[name]}." for name in unranked
        ]
        others = sets.dropna(subset="npv")
        others = others[[summary.unranked.keys().isdisjoint(own.split(" + ")) for own in others["projects"]]]
        doubts += [
            f"Of the sets tried without such projects, {word_set(row.projects.split(' + '), summary)} "
            f"has the highest NPV, {money(row.npv, currency)}."
            for row in others.head(1).itertuples()
        ]
        answer = (WITHHELD[1] + " ") * is_withheld + "No set can be named best."
        reason = f"The highest NPV is that of {best}. {reason}"
        return VerdictText("withheld", answer, reason, (*doubts, *design.ruling.reasons[1:]))
    if is_withheld:
        reason = f"On these figures, {best} is best. {reason} {design.ruling.reasons[0]}"
        return VerdictText(*WITHHELD, reason, tuple(design.ruling.reasons[1:]))
    return VerdictText(
        "yes" if design.best else "no", f"Build {best}.", reason, tuple(design.ruling.reasons[1:])
    )


def word_odds(figures: Mapping[str, FigureRange]) -> str:
    """Return the chance that a project pays, in a sentence."""
    for key, claim in (("bcr", "The BCR exceeds 1"), ("annual_benefit", "The annual benefit is positive")):
        if not np.isnan((span := figures[key]).chance):
            text = f"{claim} in {percent(span.chance)} of {span.draws - span.missing:,} draws."
            bounds = f"between {percent(span.chance_lowest)} and {percent(span.chance_highest)}"
            doubt = f" Counting the {span.missing:,} that gave no figure, the chance lies {bounds}."
            return text + doubt if span.missing else text
    return ""


def percent(share: float) -> str:
    """Rounding must not turn a small chance into none, or a large one into certainty."""
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"
