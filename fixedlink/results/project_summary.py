"""A project's entry in `summary.json`, the tables of its account, and the warnings that they call for."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from fixedlink.appraisal.account import Account
from fixedlink.appraisal.projects import Outcome
from fixedlink.appraisal.user_benefits import fare_revenue
from fixedlink.appraisal.years import YearAccount, year_of
from fixedlink.coupling.routing import loading
from fixedlink.errors import Log
from fixedlink.keys.study import Changes, Study
from fixedlink.models.input_output.dynamics import Dynamic
from fixedlink.results.over_time import over_time
from fixedlink.study.prepare import Prepared

_NOISE = 10


def summarise(
    prepared: Prepared, outcome: Outcome, later: dict[int, YearAccount], dynamic: Dynamic | None, log: Log
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    study, settled, account = prepared.inputs.study, outcome.settled, outcome.settled.account
    year = year_of(prepared, outcome.name, settled.before, settled.after, account, log)
    wider = account.wider_impact is not None
    by_year = {number: own.benefits for number, own in later.items()}
    path = dynamic.benefits if dynamic else None
    loadings = [loading(state) for state in (settled.before, settled.after)] if study.network else []
    worth, tables = over_time(study, outcome.name, year.benefits, by_year, path, wider, log, loadings)
    fares = None
    if year.by_mode is not None:
        tables["user_benefits"] = year.by_mode
        paid = zip(
            study.users,
            *(fare_revenue(loading(state)) for state in (settled.before, settled.after)),
            strict=True,
        )
        fares = dict.fromkeys(account.classes, 0.0) | {name: new - old for name, old, new in paid}
    summary = {
        **{
            key: {name: getattr(own, key) for name, own in account.classes.items()}
            for key in ("user_benefit", "toll_revenue_change", "rule_of_half")
        },
        "fare_revenue_change": fares,
        "operator_change": account.operator_change if study.network else None,
        "direct_benefit": account.direct_benefit,
        "variety_benefit": account.variety_benefit,
        "ev": account.ev,
        "project_spending": account.project_spending,
        "wider_impact": account.wider_impact,
        "waterfall": prepared.economy.waterfall(settled.before, settled.after, account),
        "external_benefit": year.external_benefit,
        "external": asdict(year.external) if year.external else None,
        "annual_benefit": account.annual_benefit + (year.external_benefit or 0.0),
        **worth,
        "interaction": None,
        "dynamics": dynamic.summary if dynamic else None,
        "numerical_error": settled.numerical_error,
        "solver_residual": max(settled.before.largest_residual, settled.after.largest_residual),
        "seconds": outcome.seconds,
        "method": study.method,
        "routes": sum(own.routes.count for own in settled.after.transport.traffic) if study.network else None,
        "checks": {
            name: asdict(check)
            for name, check in (outcome.checks | (dynamic.checks if dynamic else {})).items()
        },
    }
    noise = max(settled.numerical_error, 1e-14 * account.turnover)
    summary["within_noise"] = bool(abs(summary["annual_benefit"]) <= _NOISE * noise)
    if all(getattr(study.projects[outcome.name], key) == unset for key, unset in Changes()):
        log.warn(
            f"Project {outcome.name} changes nothing. If an override made it, check that name's spelling."
        )
    _warn(outcome.name, summary, account, log)
    return summary, tables


def add_interactions(study: Study, summaries: dict[str, dict[str, Any]]) -> None:
    """Note, for a joint project, how much more it is worth than its parts are apart."""
    for name, project in study.projects.items():
        if project.together and all(
            summaries[own]["annual_benefit"] is not None for own in (name, *project.together)
        ):
            apart = sum(summaries[part]["annual_benefit"] for part in project.together)
            summaries[name]["interaction"] = {
                "parts": project.together,
                "apart": apart,
                "annual_benefit": summaries[name]["annual_benefit"] - apart,
            }


def _warn(name: str, summary: dict[str, Any], account: Account, log: Log) -> None:
    if summary["within_noise"]:
        log.warn(
            f"Project {name}: its benefit is under {_NOISE} times the numerical error, so it cannot be told "
            "from zero."
        )
        return
    gain, variety = account.direct_benefit, account.variety_benefit
    if variety and abs(gain) > 1e-12 * account.turnover and variety / gain > 0.5:
        log.warn(
            f"Project {name}: {variety / gain:.0%} of the direct benefit is wider choice, not a saving of "
            "time or money. It rests on choice.route_spread and choice.mode_spread: try other values."
        )
