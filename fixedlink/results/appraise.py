"""From one solved project to its `Appraisal`, its tables and its results.

These functions change nothing but their `log`. For a project that is not in the study file, pass a copy of
the study that has it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from fixedlink.appraisal.account import loadings_of
from fixedlink.appraisal.appraisal import Appraisal, PathWorth
from fixedlink.appraisal.cash_flow import YearlyBenefits
from fixedlink.appraisal.checks import Check, Outcome
from fixedlink.appraisal.lifetime import with_worth
from fixedlink.appraisal.verdict import doubts_about_overloads
from fixedlink.appraisal.years import ACCESS, ExternalRates, appraise_states, warn_of_frail_benefit
from fixedlink.errors import Log, listing
from fixedlink.exchange import Array
from fixedlink.keys.appraisal import AppraisalKeys
from fixedlink.keys.projects import building_years, discount_year, phases_of, schedule_of
from fixedlink.keys.study import Changes, Study
from fixedlink.network.transport import Loading
from fixedlink.results.account_tables import account_tables
from fixedlink.results.gains import with_gains
from fixedlink.results.matrices import MatrixWriters
from fixedlink.results.results import MAIN_TABLES, ProjectOutputs
from fixedlink.results.summary import outcomes_entry, summary_of
from fixedlink.results.tables import Tables, network_tables, with_geography
from fixedlink.results.traffic import traffic_totals
from fixedlink.results.zone_tables import zone_tables
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import Supply

_FAR_YEARS = 100


@dataclass(frozen=True)
class Dynamic:
    """What `[dynamics]` adds to a project's results."""

    worth: PathWorth
    checks: dict[str, Check]
    tables: Tables
    by_region: dict[str, Array]
    benefits: YearlyBenefits


@dataclass(frozen=True)
class EconomyResults:
    """What only the study's kind of economy can say of a project."""

    waterfall: dict[str, float] | None
    tables: Tables
    dynamic: Dynamic | None


def external_rates(study: Study, supply: Supply) -> ExternalRates:
    types = supply.links["type"].where(supply.links["kind"] == "line", ACCESS).tolist()
    return ExternalRates(list(study.vehicles), types, **dict(study.externalities))


def appraise_year(study: Study, supply: Supply | None, outcome: Outcome, log: Log) -> Appraisal:
    """Appraise one modelled year. `supply` is the project's, or `None` if there is no network."""
    rates = external_rates(study, supply) if supply else None
    return appraise_states(outcome, rates, study.method, log)


def appraise_project(
    study: Study,
    geography: Geography,
    supply: Supply | None,
    outcome: Outcome,
    economy: EconomyResults,
    later_years: Mapping[int, Appraisal],
    earlier_phases: Sequence[Appraisal],
    log: Log,
) -> tuple[Appraisal, Tables]:
    """`outcome` is at the base year's demand, and `later_years` are from `appraise_year`."""
    name, settled, dynamic = outcome.name, outcome.settled, economy.dynamic
    appraisal = replace(appraise_year(study, supply, outcome, log), waterfall=economy.waterfall)
    if dynamic:
        appraisal = replace(appraisal, dynamics=dynamic.worth, checks=outcome.checks | dynamic.checks)
    loadings = loadings_of(settled.before, settled.after)
    path = dynamic.benefits if dynamic else None
    appraisal = appraise_life(study, name, appraisal, earlier_phases, log, later_years, path, loadings)
    if all(getattr(study.projects[name], key) == unset for key, unset in Changes()):
        log.warn(f"Project {name} changes nothing. If an override made it, check that name's spelling.")
    warn_of_frail_benefit(name, appraisal, settled.account, log)
    tables = account_tables(appraisal)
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

        for doubt in doubts_about_overloads(name, appraisal, later_years, link_name, study.currency):
            log.doubt(doubt, warn=False)
    tables |= with_geography(economy.tables, study, geography, supply)
    if supply:
        tables = with_gains(tables, study, geography, supply, outcome, log)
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
    later_years: Mapping[int, Appraisal] | None = None,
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
    schedule = schedule_of(keys, project)
    return with_worth(name, appraisal, schedule, later_years or {}, earlier_phases, path, loadings, log)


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
