"""The only writer and reader of the keys of `summary.json` for a project, for validation and for calibration.

The readers take any folder's summary. One from an earlier version lacks later keys, which are read as `None`.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, TypeVar

import pandas as pd

from fixedlink.appraisal.appraisal import (
    Appraisal,
    Asserted,
    Check,
    ClassBenefit,
    CostByDay,
    External,
    Fuel,
    Interaction,
    OwnLinks,
    PathWorth,
    PlantMeasure,
    Ruling,
    Scope,
    TrafficTotals,
    WorksAlone,
)
from fixedlink.appraisal.cash_flow import CashFlow, DiscountBand, Discounting, Worth
from fixedlink.appraisal.finance import Finance, FinanceTerms
from fixedlink.appraisal.parties import party_totals
from fixedlink.results.fit_statistics import CountFit, FitStatistics, JourneyFit, Screenline
from fixedlink.results.outcome_fit import outcome_fits
from fixedlink.results.results import Outputs, ProjectOutputs

Entry = Mapping[str, Any]
Record = TypeVar("Record")

_BY_CLASS = ("user_benefit", "toll_revenue_change", "rule_of_half", "fare_revenue_change")
_WORTH = (*Worth.__annotations__, "discounting")
_CLOSING = (
    *("works_alone", "verdict", "verdict_reasons", "asserted"),
    *("sampling_error", "zoning_error", "clustered_zones", "traffic", "own_links"),
    *("parties", "fuel", "public_tolls", "finance", "closure", "scope"),
)
_ORDER = (
    *(*_BY_CLASS, "operator_change", "direct_benefit", "variety_benefit", "ev", "project_spending"),
    *("wider_impact", "waterfall", "external_benefit", "external", "annual_benefit", *_WORTH, "interaction"),
    *("dynamics", "numerical_error", "solver_residual", "seconds", "method", "routes", "checks"),
    *("within_noise", *_CLOSING),
)
_ORDER_FOR_PLANTS = (
    *("fare_revenue_change", "variety_benefit", "project_spending", "waterfall", "external_benefit"),
    *("external", "interaction", "dynamics", "routes", "operator_change", *_BY_CLASS[:3], "direct_benefit"),
    *("ev", "wider_impact", "annual_benefit", "vintage", "numerical_error", "solver_residual", "method"),
    *("checks", "within_noise", *_WORTH, "seconds", *_CLOSING),
)


def summary_of(appraisal: Appraisal) -> dict[str, Any]:
    """Return a project's entry, which shares nothing with `appraisal`."""
    entry = asdict(replace(appraisal, lifetime=None))
    entry |= entry["worth"] or dict.fromkeys(Worth.__annotations__)
    for key in _BY_CLASS:
        entry[key] = {name: getattr(users, key) for name, users in appraisal.classes.items()}
    if all(users.fare_revenue_change is None for users in appraisal.classes.values()):  # as with no network
        entry["fare_revenue_change"] = None
    ruling = entry["ruling"] or {"verdict": None, "reasons": ()}
    entry |= {
        "verdict": ruling["verdict"],
        "verdict_reasons": list(ruling["reasons"]),
        "vintage": entry["plants"],
        "parties": totals._asdict() if (totals := party_totals(appraisal)) else None,
        "scope": entry["scope"] and {key: entry["scope"][key] for key in ("regions", "benefit_elsewhere")},
    }
    return {key: entry[key] for key in (_ORDER_FOR_PLANTS if appraisal.plants else _ORDER)}


def appraisal_of(project: ProjectOutputs) -> Appraisal:
    return read_appraisal(project.summary)


def cash_flow_of(project: ProjectOutputs) -> CashFlow | None:
    """A summary does not keep it, but the project's tables do."""
    if (table := project.tables.get("cash_flow")) is None:
        return None
    return CashFlow(
        **{slot.name: table[slot.name].to_numpy() for slot in fields(CashFlow) if slot.name in table}
    )


def read_appraisal(summary: Entry) -> Appraisal:
    by_class: dict[str, Any] = {key: summary.get(key) or {} for key in _BY_CLASS}
    terms, verdict, finance = map(summary.get, ("discounting", "verdict", "finance"))
    bands = [DiscountBand(**band) for band in terms["discount_bands"]] if terms else []
    return _record(
        Appraisal,
        summary,
        classes={
            name: ClassBenefit(**{key: figures.get(name) for key, figures in by_class.items()})
            for name in by_class["user_benefit"]
        },
        local_benefit=0.0,
        sampling_error=summary.get("sampling_error") or 0.0,
        external=_optional(External, summary.get("external")),
        traffic=_optional(TrafficTotals, summary.get("traffic")),
        own_links=_optional(OwnLinks, summary.get("own_links")),
        fuel=_optional(Fuel, summary.get("fuel")),
        public_tolls=summary.get("public_tolls") or 0.0,
        finance=finance and _record(Finance, finance, terms=FinanceTerms(**finance["terms"])),
        closure=_optional(CostByDay, summary.get("closure")),
        scope=Scope(**scope) if (scope := summary.get("scope")) else None,
        plants=_optional(PlantMeasure, summary.get("vintage")),
        worth=None if summary.get("npv") is None else _record(Worth, summary),
        discounting=_optional(Discounting, terms, discount_bands=bands),
        dynamics=_optional(PathWorth, summary.get("dynamics")),
        within_noise=bool(summary.get("within_noise")),
        checks={name: _record(Check, check) for name, check in summary.get("checks", {}).items()},
        interaction=_optional(Interaction, summary.get("interaction")),
        works_alone=_optional(WorksAlone, summary.get("works_alone")),
        asserted=_optional(Asserted, summary.get("asserted")),
        ruling=Ruling(verdict, tuple(summary["verdict_reasons"])) if verdict else None,
    )


@dataclass(frozen=True)
class Validation:
    """How well the base year's traffic fits what was observed, and what was fitted to it, by user class."""

    status: str = "not validated"
    counts: CountFit | None = None
    """The headline: of the held-out counts, if there are any."""
    counts_fitted: CountFit | None = None
    counts_by: dict[str, dict[str, CountFit]] = field(default_factory=dict)
    """The headline's counts, by grouping and group."""
    screenlines: dict[str, Screenline] = field(default_factory=dict)
    journey_times: JourneyFit | None = None
    flows: dict[str, FitStatistics] = field(default_factory=dict)
    demand_factors: dict[str, float] = field(default_factory=dict)
    demand_errors: dict[str, float] = field(default_factory=dict)
    mode_weights: dict[str, dict[str, float]] = field(default_factory=dict)


def validation_entry(validation: Validation) -> dict[str, Any]:
    return {key: value for key, value in asdict(validation).items() if value}


def validation_of(results: Outputs) -> Validation:
    entry = vars(Validation()) | results.validation
    return _record(
        Validation,
        entry,
        counts=_optional(CountFit, entry["counts"]),
        counts_fitted=_optional(CountFit, entry["counts_fitted"]),
        counts_by={grouping: _records(CountFit, groups) for grouping, groups in entry["counts_by"].items()},
        screenlines=_records(Screenline, entry["screenlines"]),
        journey_times=_optional(JourneyFit, entry["journey_times"]),
        flows=_records(FitStatistics, entry["flows"]),
    )


def outcomes_entry(table: pd.DataFrame | None) -> dict[str, Any]:
    """Return what a project's entry gains from its table of outcomes, if it has one."""
    if table is None:
        return {}
    fits = {"own" if own else "other": fits for own, fits in outcome_fits(table).items()}
    return {"outcomes": {links: asdict(of_links[0]) for links, of_links in fits.items() if of_links}}


def trade_correlation(results: Outputs) -> float | None:
    """Return that of modelled and observed trade between different areas, if the calibration has one."""
    correlation: float | None = (results.calibration or {}).get("correlation_between")
    return correlation


def _record(kind: type[Record], entry: Entry, **typed: Any) -> Record:
    """Fill a dataclass from the keys of its fields' names, but for the fields that are `typed` already."""
    return kind(**{slot.name: entry.get(slot.name) for slot in fields(kind)} | typed)  # type: ignore[arg-type]


def _records(kind: type[Record], entries: Mapping[str, Entry]) -> dict[str, Record]:
    return {name: _record(kind, entry) for name, entry in entries.items()}


def _optional(kind: type[Record], entry: Entry | None, **typed: Any) -> Record | None:
    return _record(kind, entry, **typed) if entry else None
