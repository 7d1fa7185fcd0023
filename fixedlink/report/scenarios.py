"""The scenarios beside the central case: what each sets, its figures, and whether it turns an answer."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.verdict import npv_turns
from fixedlink.keys.meanings import has_dimension, is_id, unit_of, words_for
from fixedlink.keys.overrides import key_parts
from fixedlink.report.exhibits import TextRow, TextTable, text_table
from fixedlink.report.options import options_of, ranked
from fixedlink.report.wording import capitalised
from fixedlink.results.ranking import why_unranked
from fixedlink.results.results import Outputs
from fixedlink.results.scenarios import CENTRAL, scenario_appraisals
from fixedlink.rounding import Scale, money, ratio, scale_for

_VERDICTS = {"build": "build", "do_not_build": "do not build", "withheld": "withheld"}
_FAILED = "not solved"


@dataclass(frozen=True)
class ScenarioText:
    overview: TextTable
    """One figure for each project and scenario."""
    tables: dict[str, TextTable]
    """By project, as are the next."""
    ranges: dict[str, str]
    choice: str
    """Whether the best option is the same in all."""
    settings: list[tuple[str, str]]
    """Each scenario's label, and what it sets."""


def describe_scenarios(results: Outputs) -> ScenarioText | None:
    if not results.scenarios:
        return None
    cases, currency = scenario_appraisals(results), results.currency
    labels = {name: capitalised(name.replace("_", " ")) for name in cases}
    labels |= {name: scenario.title for name, scenario in results.scenarios.items() if scenario.title}
    by_project = {
        project: {name: appraisals.get(project) for name, appraisals in cases.items()}
        for project in results.projects
    }
    return ScenarioText(
        _overview(by_project, labels, results),
        {project: _table(own, labels, currency) for project, own in by_project.items()},
        {project: _word_range(own, labels, currency) for project, own in by_project.items()},
        _word_choice(cases, labels, results) if len(by_project) > 1 else "",
        [(labels[name], _word_settings(results, name)) for name in cases if name != CENTRAL],
    )


def _overview(
    by_project: dict[str, dict[str, Appraisal | None]], labels: dict[str, str], results: Outputs
) -> TextTable:
    solved = [own for cases in by_project.values() for own in cases.values() if own]
    discounted = all(own.worth for own in solved)
    figure = "npv" if discounted else "annual_benefit"
    scale, rows = scale_for(getattr(own, figure) for own in solved), []
    for project, cases in by_project.items():
        central = cases[CENTRAL]
        remark = " (not ranked)" * bool(
            discounted and central and by_project.keys() - {project} and why_unranked(central)
        )
        cells = (scale(getattr(own, figure)) if own else _FAILED for own in cases.values())
        rows.append(TextRow(results.titles[project] + remark, tuple(cells)))
    title = "NPV" if discounted else "Benefit"
    unit = scale.unit(results.currency, "" if discounted else "a year")
    return TextTable(f"{title} by scenario" + f", {unit}" * bool(unit), tuple(labels.values()), tuple(rows))


def _table(cases: dict[str, Appraisal | None], labels: dict[str, str], currency: str) -> TextTable:
    def column(cells: Iterable[str]) -> list[str]:
        solved_cells = iter(cells)
        return [next(solved_cells) if own else _FAILED for own in cases.values()]

    solved = [own for own in cases.values() if own]
    yearly = scale_for(own.annual_benefit for own in solved)
    columns = {
        f"Benefit, {yearly.unit(currency, 'a year')}": column(yearly(own.annual_benefit) for own in solved)
    }
    if len(worths := [own.worth for own in solved if own.worth]) == len(solved):
        present = scale_for(value for own in worths for value in (own.present_benefit, own.present_cost))
        unit = present.unit(currency)
        columns |= {
            f"Present benefit, {unit}": column(present(own.present_benefit) for own in worths),
            f"Present cost, {unit}": column(present(own.present_cost) for own in worths),
            f"NPV, {unit}": column(present(own.npv) for own in worths),
            "BCR": column(ratio(own.bcr) for own in worths),
            "Verdict": column(_VERDICTS[own.ruling.verdict] if own.ruling else "" for own in solved),
        }
    return text_table("Scenario", labels.values(), columns, [list(cases).index(CENTRAL)])


def _word_range(cases: dict[str, Appraisal | None], labels: dict[str, str], currency: str) -> str:
    central, sentences = cases[CENTRAL], []
    assert central is not None
    figure = "annual_benefit" if central.npv is None else "npv"
    values = {name: value for name, own in cases.items() if (value := getattr(own, figure, None)) is not None}
    if len(values) > 1:
        ends = f"{money(min(values.values()), currency)} to {money(max(values.values()), currency)}"
        if central.npv is None:
            sentences.append(f"Across the scenarios, the benefit runs from {ends} a year.")
        elif turned := [name for name, npv in values.items() if npv_turns([central.npv, npv])]:
            sign = "negative" if central.npv > 0 else "positive"
            sentences.append(
                f"Across the scenarios, the NPV runs from {ends}, and turns {sign} in "
                f"{_named(turned, labels)}."
            )
        else:
            sentences.append(f"Across the scenarios, the NPV runs from {ends}, and keeps its sign.")
    if sentences and central.worth and (central.works_alone or not central.worth.present_cost):
        sentences.append(
            "That includes what it asserts." if central.works_alone else "That is before any cost."
        )
    if failed := [name for name, own in cases.items() if own is None]:
        sentences.append(f"{_named(failed, labels)} could not be solved.")
    return " ".join(sentences)


def _named(names: Iterable[str], labels: dict[str, str]) -> str:
    return " and ".join(f"“{labels[name]}”" for name in names)


def _word_choice(cases: dict[str, dict[str, Appraisal]], labels: dict[str, str], results: Outputs) -> str:
    orders = {name: ranked(options_of(own, results.titles)) for name, own in cases.items() if own}
    if not orders[CENTRAL] or len(orders) < 2:
        return ""
    first = {
        name: f"“{order[0].title}”" if (order[0].npv or 0) > 0 else "building nothing"
        for name, order in orders.items()
        if order
    }
    changes = [
        f"In {_named([name], labels)}, {own} comes first."
        for name, own in first.items()
        if own != first[CENTRAL]
    ]
    solved = "" if len(orders) == len(cases) else " that was solved"
    return " ".join(changes) or f"In every scenario{solved}, {first[CENTRAL]} comes first."


def _word_settings(results: Outputs, name: str) -> str:
    texts = []
    for key, value in results.scenarios[name].overrides.items():
        if key != "title":
            parts = key_parts(key)
            texts.append(f"{words_for(parts, results.titles)}: {word_value(parts, value, results.currency)}")
    return capitalised("; ".join(texts)) + "."


def word_value(parts: list[str], value: Any, currency: str) -> str:
    """Return a key's value with its unit. A rate or a share is given in percent."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return ", ".join(
            f"{name.replace('_', ' ')} {word_value([*parts, name], own, currency)}"
            for name, own in value.items()
        )
    if isinstance(value, list):
        return ", ".join(word_value(parts, own, currency) for own in value) or "none"
    if not isinstance(value, int | float) or is_id(parts):
        return value if isinstance(value, str) else json.dumps(value, default=str)
    unit = unit_of(parts, currency)
    if unit.startswith("share of 1"):
        return f"{100 * value:.6g}%{unit.removeprefix('share of 1')}"
    if not has_dimension(unit):
        return f"{value:.12g}"
    scale = scale_for([value], least=1) if abs(value) >= 1e6 else Scale()
    return f"{value / scale.size:,.10g} {scale.unit(unit)}"
