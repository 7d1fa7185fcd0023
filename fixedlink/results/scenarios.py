"""The scenarios' results beside the central case's: their order, their table and their warnings."""

from collections.abc import Iterator
from math import inf

import pandas as pd

from fixedlink.appraisal.appraisal import Appraisal
from fixedlink.appraisal.verdict import npv_turns
from fixedlink.errors import Note
from fixedlink.results.results import Outputs
from fixedlink.results.summary import appraisal_of, read_appraisal

CENTRAL = "central"
_WORTH = ["present_benefit", "present_cost", "npv", "bcr", "bcr_with_wider"]
_FIGURES = ["annual_benefit", *_WORTH, "revenue", "vehicles_per_day"]


def scenario_appraisals(results: Outputs) -> dict[str, dict[str, Appraisal]]:
    """Return them by scenario and project, from the lowest case to the highest. Failed ones come last."""
    cases = {CENTRAL: {name: appraisal_of(project) for name, project in results.projects.items()}}
    for name, scenario in results.scenarios.items():
        cases[name] = {project: read_appraisal(entry) for project, entry in scenario.projects.items()}

    def worth(name: str) -> float:
        figures = [
            (own.annual_benefit or 0.0) if own.npv is None else own.npv for own in cases[name].values()
        ]
        return sum(figures) if figures else inf

    return {name: cases[name] for name in sorted(cases, key=worth)}


def scenario_table(results: Outputs) -> pd.DataFrame:
    cases, rows = scenario_appraisals(results), []
    for project, central in cases[CENTRAL].items():
        for name, appraisals in cases.items():
            row: dict[str, object] = {"project": project, "scenario": name, "verdict": "", "npv_turns": False}
            if (own := appraisals.get(project)) is not None:
                row |= {key: getattr(own.worth, key, None) for key in _WORTH}
                row |= {"annual_benefit": own.annual_benefit, "npv_turns": npv_turns([central.npv, own.npv])}
                row |= {"verdict": own.ruling.verdict if own.ruling else ""}
                if links := own.own_links:
                    row |= {
                        "revenue": sum(links.revenue.values()),
                        "vehicles_per_day": links.vehicles_per_day,
                    }
            rows.append(row | {"failure": "" if name == CENTRAL else results.scenarios[name].failure})
    columns = ["project", "scenario", *_FIGURES, "verdict", "npv_turns", "failure"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(_FIGURES, float))


def scenario_warnings(results: Outputs, table: pd.DataFrame) -> Iterator[Note]:
    """Yield each scenario's own, and those that come of setting it beside the central case."""
    figures = {name: rows[_FIGURES].fillna(0).to_numpy() for name, rows in table.groupby("scenario")}
    for name, scenario in results.scenarios.items():
        texts = [note.text for note in scenario.notes if note.kind == "warning"]
        if scenario.failure:
            texts.append(f"It could not be solved, so the range leaves it out. {scenario.failure}")
        elif (figures[name] == figures[CENTRAL]).all():
            texts.append("It moves no figure at all. Check that the study uses what it sets.")
        turned = table.loc[(table["scenario"] == name) & table["npv_turns"], "project"]
        texts += [f"It turns the sign of the NPV of project {project}." for project in turned]
        yield from (Note("warning", f"Scenario {name}: {text}") for text in texts)
