"""The fourth stage of a run: put the user's labels on a solved project."""

from contextlib import suppress

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.appraisal.projects import Outcome
from fixedlink.appraisal.years import YearAccount
from fixedlink.coupling.plan import Plan
from fixedlink.coupling.routing import loading
from fixedlink.errors import InputError, Log
from fixedlink.exchange import Array
from fixedlink.formats.tables import Table
from fixedlink.models.input_output.dynamics import Dynamic
from fixedlink.results.project_summary import summarise
from fixedlink.results.results import MAIN_TABLES, ProjectOutputs
from fixedlink.results.tables import link_table, mode_table, warn_of_idle_works, warn_of_overloads
from fixedlink.study.prepare import Prepared
from fixedlink.supply.osm_findings import doubt_unknown_charges


def appraise(
    prepared: Prepared,
    plan: Plan,
    outcome: Outcome,
    later: dict[int, YearAccount],
    dynamic: Dynamic | None,
    log: Log,
) -> ProjectOutputs:
    summary, tables = summarise(prepared, outcome, later, dynamic, log)
    tables |= _network_tables(prepared, outcome, log) | _economy_tables(prepared, plan, outcome, log)
    if dynamic:
        tables |= dynamic.tables
        after = tables["regions"].columns.get_loc("ev_percent")
        for place, (column, values) in enumerate(dynamic.by_region.items(), after + 1):
            tables["regions"].insert(place, column, values)
    named = {name: tables.pop(name, None) for name in MAIN_TABLES}
    return ProjectOutputs(summary, **named, tables=tables)


def _network_tables(prepared: Prepared, outcome: Outcome, log: Log) -> dict[str, pd.DataFrame]:
    network = prepared.inputs.study.network
    if network is None:
        return {}
    before, after = loading(outcome.settled.before), loading(outcome.settled.after)
    links = link_table(
        prepared.supplies[outcome.name].links,
        list(network.periods) or ["all"],
        list(prepared.inputs.study.vehicles),
        before,
        after,
    )
    warn_of_overloads(links, outcome.name, log)
    warn_of_idle_works(links, outcome.name, log)
    flow = (before.flow_pce_h + after.flow_pce_h).sum(axis=0)
    doubt_unknown_charges(prepared.inputs.study, prepared.supplies[outcome.name], flow, outcome.name, log)
    return {"links": links, "modes": mode_table(before, after)}


def _economy_tables(prepared: Prepared, plan: Plan, outcome: Outcome, log: Log) -> dict[str, pd.DataFrame]:
    tables, geography = prepared.economy.tables(plan, outcome, log), prepared.inputs.geography
    if (regions := tables.get("regions")) is None:
        return tables
    if (people := _population(prepared, outcome)) is not None:
        regions["population"], regions["ev_per_head"] = (
            people,
            regions["ev"] / np.where(people > 0, people, np.nan),
        )
    if geography.region_groups:
        regions["group"] = geography.region_groups
        tables.setdefault("groups", _groups(regions))
    if geography.shapes is not None:
        shapes = geography.shapes.reset_index(drop=True).to_crs(geography.crs or geography.shapes.crs)
        tables["regions"] = gpd.GeoDataFrame(regions, geometry=shapes)
    return tables


def _groups(regions: pd.DataFrame) -> pd.DataFrame:
    groups = regions.groupby("group", sort=False)[["income", "ev"]].sum().reset_index()
    return groups.assign(ev_percent=100 * groups["ev"] / groups["income"])


def _population(prepared: Prepared, outcome: Outcome) -> Array | None:
    """From a column of the regions named population, or else from the weights of a gravity model's zones."""
    study, geography = prepared.inputs.study, prepared.inputs.geography
    assert study.regions is not None and geography.regions is not None
    table = Table(study.regions.file.name, geography.regions)
    with suppress(InputError):
        return table.numbers("population")
    counts_heads = any(own.demand and own.demand.decay for own in study.users.values())
    if not counts_heads and "pop" not in (study.zones.weight or "").lower():
        return None
    zones = prepared.supplies[outcome.name].zones
    return zones.groupby("region")["weight"].sum().reindex(range(len(geography.region_ids))).to_numpy(float)
