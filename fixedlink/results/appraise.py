"""From one solved project to its `Appraisal`, its tables and its results.

These functions change nothing but their `log`. For a project that is not in the study file, pass a copy of
the study that has it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from fixedlink.appraisal.account import loadings_of
from fixedlink.appraisal.appraisal import Appraisal, CostByDay, PathWorth
from fixedlink.appraisal.benefit_stream import Growth, YearlyBenefits
from fixedlink.appraisal.checks import Check, Outcome
from fixedlink.appraisal.lifetime import with_finance, with_worth
from fixedlink.appraisal.scope import scope_of
from fixedlink.appraisal.verdict import doubts_about_overloads
from fixedlink.appraisal.years import appraise_states, warn_of_frail_benefit
from fixedlink.errors import Log, listing
from fixedlink.exchange import Array
from fixedlink.keys.appraisal import AppraisalKeys
from fixedlink.keys.observed import DAYS_IN_A_YEAR
from fixedlink.keys.projects import (
    building_years,
    discount_year,
    finance_terms,
    growth_of,
    phases_of,
    schedule_of,
)
from fixedlink.keys.study import Changes, Study
from fixedlink.network.transport import Loading
from fixedlink.results.account_tables import account_tables
from fixedlink.results.gains import with_gains
from fixedlink.results.matrices import MatrixWriters
from fixedlink.results.results import MAIN_TABLES, ProjectOutputs
from fixedlink.results.summary import outcomes_entry, summary_of
from fixedlink.results.tables import Tables, network_tables, with_geography
from fixedlink.results.traffic import traffic_totals
from fixedlink.results.valuation import counted_regions, valuation_of
from fixedlink.results.zone_tables import zone_tables
from fixedlink.rounding import money
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import Supply

_FAR_YEARS = 100
_NOTABLE_SHARE = 0.01


@dataclass(frozen=True)
class Dynamic:
    """What `[dynamics]` adds to a project's results."""

    worth: PathWorth
    checks: dict[str, Check]
    tables: Tables
    by_region: dict[str, Array]
    benefits: YearlyBenefits


@dataclass(frozen=True)
class LaterYears:
    """A project's appraisals in the modelled years after the base year, and the growth between them."""

    appraisals: Mapping[int, Appraisal]
    growth: Growth
    ahead: Mapping[int, tuple[float, Appraisal]] = field(default_factory=dict)
    """For a year on the way to one that gives trips: the share of the way, and its appraisal with those."""


@dataclass(frozen=True)
class EconomyResults:
    """What only the study's kind of economy can say of a project."""

    waterfall: dict[str, float] | None
    tables: Tables
    dynamic: Dynamic | None


def appraise_year(
    study: Study, geography: Geography, supply: Supply | None, outcome: Outcome, log: Log
) -> Appraisal:
    """Appraise one modelled year. `supply` is the project's, or `None` if there is no network."""
    appraisal = appraise_states(outcome, valuation_of(study, outcome.name, supply), study.method, log)
    if (counts := counted_regions(study, geography)) is None:
        return appraisal
    zone_region = supply.zones["region"].to_numpy(int) if supply else np.empty(0, int)
    names = np.array(geography.region_ids)[counts].tolist()
    return replace(appraisal, scope=scope_of(outcome.settled, names, counts, zone_region))


def appraise_project(
    study: Study,
    geography: Geography,
    supply: Supply | None,
    outcome: Outcome,
    economy: EconomyResults,
    later_years: LaterYears | None,
    earlier_phases: Sequence[Appraisal],
    log: Log,
) -> tuple[Appraisal, Tables]:
    """`outcome` is at the base year's demand, and `later_years` are from `appraise_year`."""
    name, settled, dynamic = outcome.name, outcome.settled, economy.dynamic
    appraisal = replace(appraise_year(study, geography, supply, outcome, log), waterfall=economy.waterfall)
    if days := study.projects[name].days:
        per_day = 0.0 - (appraisal.annual_benefit or 0.0) / DAYS_IN_A_YEAR
        appraisal = replace(appraisal, closure=CostByDay(days, per_day, days * per_day))
    _note_other_tolls(study, name, appraisal, log)
    if dynamic:
        appraisal = replace(appraisal, dynamics=dynamic.worth, checks=outcome.checks | dynamic.checks)
    loadings = loadings_of(settled.before, settled.after)
    path = dynamic.benefits if dynamic else None
    appraisal = appraise_life(study, name, appraisal, earlier_phases, log, later_years, path, loadings)
    if all(getattr(study.projects[name], key) == unset for key, unset in Changes()):
        log.warn(f"Project {name} changes nothing. If an override made it, check that name's spelling.")
    warn_of_frail_benefit(name, appraisal, settled.account, log)
    tables = account_tables(appraisal, list(study.network.periods) if study.network else [])
    if supply:
        tables |= network_tables(study, supply, name, loadings[0], loadings[1], log)
        tables |= zone_tables(study, geography, supply)
        appraisal = replace(
            appraisal,
            traffic=traffic_totals(tables["trip_lengths"], tables["vehicle_km"]),
            clustered_zones=len(set(supply.zone_of_place.tolist())) if study.zones.places else None,
        )

        def link_name(link: int) -> str:
            return "{layer} link {link_id}".format_map(supply.links.iloc[link])

        for doubt in doubts_about_overloads(
            name, appraisal, later_years.appraisals if later_years else {}, link_name, study.currency
        ):
            log.doubt(doubt, warn=False)
    tables |= with_geography(economy.tables, study, geography, supply)
    tables = with_gains(tables, study, geography, supply, outcome)
    if dynamic:
        tables |= dynamic.tables
        after = tables["regions"].columns.get_loc("ev_percent")
        for place, (column, values) in enumerate(dynamic.by_region.items(), after + 1):
            tables["regions"].insert(place, column, values)
    return appraisal, tables


def appraise_life(
    study: Study,
    name: str,
    appraisal: Appraisal,
    earlier_phases: Sequence[Appraisal],
    log: Log,
    later_years: LaterYears | None = None,
    path: YearlyBenefits | None = None,
    loadings: Sequence[Loading] = (),
) -> Appraisal:
    """Add the worth over time, if the study has an `[appraisal]` and every phase a measure of benefit."""
    keys, project = study.appraisal, study.projects[name]
    if keys is None and (project.cost or project.cost_by_year):
        log.note(
            "There is no NPV or BCR, because the study has no [appraisal] with a discount_rate and "
            "operating_years."
        )
    if keys is None or any(part.annual_benefit is None for part in (*earlier_phases, appraisal)):
        return appraisal
    if project.funding and keys.cost_of_public_funds != 1:
        log.warn(
            f"Project {name} has funding, whose excess burden the economy finds, so "
            "appraisal.cost_of_public_funds counts it twice. Use one of them."
        )
    if keys.value_of_time_growth and study.network is None:
        log.warn("appraisal.value_of_time_growth has no effect, since [skims] do not show time saved apart.")
    _warn_of_years(study, keys, name, log)
    _warn_of_shared_works(study, name, log)
    if phases := phases_of(project):
        dates = "; ".join(f"{listing(phase.parts)} in {phase.opening_year}" for phase in phases)
        log.note(
            f"Project {name} opens in phases: {dates}. What each adds to the earlier ones counts for "
            f"{keys.operating_years} years."
        )
    later = later_years or LaterYears({}, growth_of(keys))
    if keys.value_of_time_by_year and not later.appraisals:
        log.warn(
            "No later year is modelled, so appraisal.value_of_time_by_year revalues the base year's time "
            "saved, and changes no choice. Add appraisal.modelled_years."
        )
    schedule = schedule_of(study, project, later.growth)
    appraisal = with_worth(
        name, appraisal, schedule, later.appraisals, later.ahead, earlier_phases, path, loadings, log
    )
    if not (project.finance and appraisal.discounting and appraisal.own_links):
        return appraisal
    terms = finance_terms(keys, project.finance, appraisal.discounting)
    if terms.indexation != terms.inflation:
        log.warn(
            f"Project {name}: its tolls rise by {terms.indexation:.1%} a year and prices by "
            f"{terms.inflation:.1%}, but traffic answers only to the tolls of the modelled years. To model a "
            "real change, give them in [years], and leave finance.indexation out."
        )
    if not any(appraisal.own_links.revenue.values()):
        log.warn(f"Project {name} has finance, but the links that it builds or changes collect no toll.")
    return with_finance(appraisal, keys.cost_of_public_funds, terms)


def _note_other_tolls(study: Study, name: str, appraisal: Appraisal, log: Log) -> None:
    project, own = study.projects[name], appraisal.own_links
    if own and project.toll_owner == "public" and project.other_toll_owner is None:
        others = (appraisal.all_classes().toll_revenue_change or 0.0) - own.revenue_change
        if abs(others) > _NOTABLE_SHARE * abs(own.revenue_change) + 1e-6:
            log.warn(
                f"Project {name} changes the tolls of other links by {money(others, study.currency, '+')} a "
                f"year, which are taken to be public too. Give projects.{name}.other_toll_owner."
            )


def warn_of_joint_owner(study: Study, name: str, solved: Mapping[str, Appraisal], log: Log) -> None:
    """A joint project has one owner, which it takes from the parts that name one."""
    joint = study.projects[name]
    for part in joint.together:
        own, keys = solved[part].own_links, study.projects[part]
        unnamed = "toll_owner" not in keys.model_fields_set and keys.toll_owner != joint.toll_owner
        if unnamed and own and abs(own.revenue_change) > 1e-6:
            log.warn(
                f"Project {name} takes all its tolls to be {joint.toll_owner}, but those of its part {part}, "
                f"{money(own.revenue_change, study.currency, '+')} a year, are {keys.toll_owner} by default. "
                f"So the two NPVs cannot be compared. Give projects.{part}.toll_owner."
            )


def project_outputs(appraisal: Appraisal, tables: Tables, matrices: MatrixWriters) -> ProjectOutputs:
    further = {name: table for name, table in tables.items() if name not in MAIN_TABLES}
    main = {name: tables.get(name) for name in MAIN_TABLES}
    summary = summary_of(appraisal) | outcomes_entry(tables.get("outcomes"))
    return ProjectOutputs(summary, **main, tables=further, _matrix_writers=matrices)


def _warn_of_years(study: Study, appraisal: AppraisalKeys, name: str, log: Log) -> None:
    project = study.projects[name]
    first = building_years(appraisal, project)[0]
    for key in ("discount_year", "base_year"):
        if (year := getattr(appraisal, key)) is not None and abs(year - first) > _FAR_YEARS:
            log.warn(
                f"Project {name} is built from year {first}, but appraisal.{key} is {year}, so its NPV "
                "means little. Count all years in the same way."
            )
    others = {discount_year(appraisal, other) for other in study.projects.values()}
    if project.building_years is None and len(others) > 1:
        log.warn(
            f"Project {name} has no construction_years, so it is built in and discounted to year {first}, "
            "and its NPV cannot be compared with the others'. Give them, or appraisal.discount_year."
        )


def _warn_of_shared_works(study: Study, name: str, log: Log) -> None:
    parts = [study.projects[part] for part in study.projects[name].together]
    for verb in ("build", "add"):
        works = [getattr(part, verb) for part in parts]
        if any(item in second for first, second in combinations(works, 2) for item in first):
            log.warn(
                f"Project {name}: two of its parts {verb} the same thing, which may be counted twice in its "
                "costs and its interaction. Make what they share a project of its own."
            )
