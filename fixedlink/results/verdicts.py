"""Each project's verdict, from its figures and all that casts doubt on them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from fixedlink.appraisal.cash_flow import Benefits
from fixedlink.appraisal.overloads import Overload
from fixedlink.appraisal.verdict import rule
from fixedlink.errors import Doubt
from fixedlink.keys.cash_flow import growth_of
from fixedlink.keys.study import Study
from fixedlink.results.results import ProjectOutputs
from fixedlink.rounding import money
from fixedlink.supply.supply import Supply

_ERRORS = 10  # as for within_noise
_ROUNDING = 1e-12


def add_verdicts(study: Study, projects: Mapping[str, ProjectOutputs], doubts: Sequence[Doubt]) -> None:
    for name, project in projects.items():
        summary = project.summary
        bearing = [doubt for doubt in doubts if doubt.projects is None or name in doubt.projects]
        if summary["npv"] is not None:
            bearing = [_in_money(doubt, study, project) for doubt in bearing]
            bearing += _model_errors(study, project)
        ruling = rule(summary["present_benefit"], summary["present_cost"], bearing)
        rests_on = _rests_on(summary) if ruling.verdict == "build" else ()
        summary |= {"verdict": ruling.verdict, "verdict_reasons": [*ruling.reasons, *rests_on]}


def _in_money(doubt: Doubt, study: Study, project: ProjectOutputs) -> Doubt:
    """Turn the factors on parts of the benefit into present values."""
    summary, flow = project.summary, project.tables["cash_flow"]
    wider = float(flow["wider_impact"].fillna(0) @ flow["discount_factor"])
    if summary["works_alone"] and summary["wider_impact"]:  # the rest has its own doubt
        wider *= summary["works_alone"]["wider_impact"] / summary["wider_impact"]
    local = 0.0
    if doubt.local != (1, 1):
        yearly = sum(gain for name, gain in summary["user_benefit"].items() if name not in study.users)
        local = _present_value(study, project, {None: yearly})
    least, most = doubt.npv
    for part, factors in ((wider, doubt.wider), (local, doubt.local)):
        changes = [part * (factor - 1) for factor in factors]
        least, most = least + min(changes), most + max(changes)
    return replace(doubt, npv=(least, most))


def overload_doubt(
    study: Study,
    name: str,
    project: ProjectOutputs,
    supply: Supply,
    by_year: Mapping[int | None, Overload | None],
) -> Doubt | None:
    """`by_year` has each modelled year's, and the base year's under `None`."""
    found = {year: overload for year, overload in by_year.items() if overload}
    if not found or project.summary["npv"] is None:
        return None
    less, more = (
        _present_value(study, project, {year: getattr(found.get(year), side, 0.0) for year in by_year})
        for side in ("less", "more")
    )
    year = max(found, key=lambda year: found[year].less + found[year].more)
    link = supply.links.iloc[found[year].link]
    return Doubt(
        f"Links are overloaded{f' in {year}' if year else ''}, such as {link['layer']} link "
        f"{link['link_id']} at {found[year].saturation:,.1f} times its capacity. Their delays are a guess, "
        f"on which the NPV could fall by {money(less, study.currency)} or rise by "
        f"{money(more, study.currency)}. Check their capacities and the demand.",
        (name,),
        npv=(-less, more),
    )


def _present_value(study: Study, project: ProjectOutputs, by_year: Mapping[int | None, float]) -> float:
    """Value amounts a year, for each unit of base-year demand, as time saved would be."""
    assert study.appraisal is not None
    flow, terms = project.tables["cash_flow"], project.summary["discounting"]
    flow = flow[flow["year"].between(terms["opening_year"], terms["closing_year"])]
    growth = growth_of(study.appraisal)
    modelled = {
        growth.base_year if year is None else year: Benefits(amount, 0, 0, 0)
        for year, amount in by_year.items()
    }
    return float(growth.path(modelled, flow["year"].to_numpy())[0] @ flow["discount_factor"].to_numpy())


def _model_errors(study: Study, project: ProjectOutputs) -> Iterator[Doubt]:
    error = _present_value(study, project, {None: _ERRORS * project.summary["numerical_error"]})
    error, paths = (
        max(error, _ROUNDING * abs(project.summary["present_benefit"])),
        project.summary["dynamics"],
    )
    error += _ERRORS * paths["numerical_error"] if paths else 0
    yield Doubt(
        f"The solver's numerical error could move the NPV by {money(error, study.currency)}.",
        npv=(-error, error),
    )
    if paths:
        share = paths["horizon_error"]
        yield Doubt(
            f"The paths' horizon could put their benefits out by {share:.1%}. Raise dynamics.horizon.",
            benefit=(1 - share, 1 + share),
        )


def _rests_on(summary: Mapping[str, Any]) -> Iterator[str]:
    """Say which parts of the benefit a verdict to build could not do without."""
    if summary["bcr"] is not None and summary["bcr"] < 1:
        yield f"It needs the wider impact: its other benefits cover {summary['bcr']:.0%} of its costs."
    terms = (summary["waterfall"] or {}).get("terms_of_trade", 0.0)
    if summary["annual_benefit"] > 0 and (
        terms / summary["annual_benefit"] * summary["present_benefit"] > summary["npv"]
    ):
        yield "It needs the better terms of trade, which are a gain at foreigners' cost."
