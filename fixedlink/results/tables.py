"""A run's tables, keyed by the user's own ids: regions, links and modes."""

from contextlib import suppress
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.appraisal.overloads import FAR_OVER_CAPACITY
from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import Array
from fixedlink.formats.tables import Table
from fixedlink.keys.observed import DAYS_IN_A_YEAR
from fixedlink.keys.study import Study
from fixedlink.network.audit import vehicles_per_year
from fixedlink.network.links import Links
from fixedlink.network.transport import Loading
from fixedlink.results.results import volume_over_capacity
from fixedlink.results.traffic import trip_length_table, vehicle_km_table
from fixedlink.supply.osm_findings import doubt_unknown_charges
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import Supply

_NO_TRAFFIC = 1e-6  # of the busiest link's: a logit leaves no route quite empty
_NOTABLY_WORSE = 1.1  # an overload, over the baseline's on the same link

Tables = dict[str, pd.DataFrame]
"""By the names of their files."""


def with_geography(
    economy_tables: Tables, study: Study, geography: Geography, supply: Supply | None
) -> Tables:
    """Give the economy's table of regions their people, groups, names and shapes."""
    if "regions" not in economy_tables:
        return economy_tables
    regions = economy_tables["regions"].copy()
    tables = economy_tables | {"regions": regions}
    if (people := _population(study, geography, supply)) is not None:
        regions["population"] = people
        regions["ev_per_head"] = regions["ev"] / np.where(people > 0, people, np.nan)
    if geography.region_groups:
        regions["group"] = geography.region_groups
        tables.setdefault("groups", _groups(regions))
    if study.regions and study.regions.name:
        assert geography.regions is not None
        regions["name"] = Table(study.regions.file.name, geography.regions).ids(study.regions.name)
    if geography.shapes is not None:
        shapes = geography.shapes.reset_index(drop=True).to_crs(geography.crs or geography.shapes.crs)
        tables["regions"] = gpd.GeoDataFrame(regions, geometry=shapes)
    return tables


def _groups(regions: pd.DataFrame) -> pd.DataFrame:
    groups = regions.groupby("group", sort=False)[["income", "ev"]].sum().reset_index()
    return groups.assign(ev_percent=100 * groups["ev"] / groups["income"])


def _population(study: Study, geography: Geography, supply: Supply | None) -> Array | None:
    """From a column of the regions named population, or else from the weights of a gravity model's zones."""
    assert study.regions is not None and geography.regions is not None
    with suppress(InputError):
        return Table(study.regions.file.name, geography.regions).numbers("population")
    if supply is None or not study.weights_are_people:
        return None
    by_region = supply.zones.groupby("region")["weight"].sum()
    return by_region.reindex(range(len(geography.region_ids))).to_numpy(float)


def network_tables(
    study: Study, supply: Supply, name: str, before: Loading, after: Loading, log: Log
) -> Tables:
    assert study.network is not None
    periods = list(study.network.periods) or ["all"]
    links = link_table(supply, periods, list(study.vehicles), before, after)
    warn_of_overloads(links, name, log)
    warn_of_idle_works(links, name, log)
    doubt_unknown_charges(study, supply, (before.flow_pce_h + after.flow_pce_h).sum(axis=0), name, log)
    tables = {
        "links": links,
        "modes": mode_table(before, after),
        "trip_lengths": trip_length_table(before, after),
        "vehicle_km": vehicle_km_table(supply, list(study.vehicles), before, after),
    }
    return tables | ({"trips_by_period": period_table(periods, before, after)} if periods[1:] else {})


def link_table(
    supply: Supply, periods: list[str], vehicles: list[str], before: Loading, after: Loading
) -> pd.DataFrame:
    """Return a row for each period and direction of each line that is open before or after."""
    lines, old, new = supply.links, before.network.links, after.network.links
    kept = np.flatnonzero((old.open | new.open) & (lines["kind"] == "line").to_numpy())
    old_capacity, new_capacity = _capacity(before), _capacity(after)
    capacity = np.where(after.network.by_period("open"), new_capacity, old_capacity)
    works = np.array([_works(old, new, period) for period in range(len(periods))])
    old_types, new_types = supply.types_of(old), supply.types_of(new)
    states = {"before": before, "after": after}
    per_day = {when: vehicles_per_year(state) / DAYS_IN_A_YEAR for when, state in states.items()}
    by_period = {
        **{f"flow_{when}": state.flow_pce_h for when, state in states.items()},
        **{f"time_{when}": _hours(state) for when, state in states.items()},
        **{f"vehicles_per_day_{when}": values.sum(axis=1) for when, values in per_day.items()},
        "preload": after.network.local_pce_h,
    }
    rows = np.repeat(kept, len(periods))
    source = lines.iloc[rows].reset_index(drop=True)
    table = source[["link_id", "layer", "from_node", "to_node"]].assign(
        period=np.tile(periods, kept.size),
        length_km=source["length_km"],
        capacity=capacity[:, kept].T.ravel(),
        **{name: values[:, kept].T.ravel() for name, values in by_period.items()},
        capacity_before=old_capacity[:, kept].T.ravel(),
        type=new_types[rows],
        works=works[:, kept].T.ravel(),
        preload_before=before.network.local_pce_h[:, kept].T.ravel(),
    )
    for place, name in enumerate(vehicles):
        for when, values in per_day.items():
            table[f"vehicles_per_day_{when}_{name}"] = values[:, place, kept].T.ravel()
    for when, state in states.items():
        local = state.network.local_pce_year / DAYS_IN_A_YEAR
        table[f"aadt_{when}"] = (per_day[when].sum(axis=1) + local)[:, kept].T.ravel()
    if (old_types != new_types)[kept].any():
        table["type_before"] = old_types[rows]
    if "name" in source:
        table["name"] = source["name"]
    return gpd.GeoDataFrame(table, geometry=source.geometry) if "geometry" in source else table


def _works(old: Links, new: Links, period: int) -> np.ndarray:
    """A link that the project builds or closes altogether is so marked in every period."""
    was, now = (replace(links.in_period(period), by_period={}) for links in (old, new))
    cases = [
        ~old.open,
        ~new.open,
        now.open & ~was.open,
        was.open & ~now.open,
        now.open & now.differs_from(was),
    ]
    return np.select(cases, ["new", "closed", "new", "closed", "changed"], "")


def warn_of_overloads(links: pd.DataFrame, project: str, log: Log) -> None:
    """The baseline's are told once, and a project's only where it causes one or makes it worse."""
    before, after = (volume_over_capacity(links, state) for state in ("before", "after"))
    was = before.groupby([links["layer"], links["link_id"]], dropna=False).transform("max")
    already = (was > FAR_OVER_CAPACITY) & (after <= _NOTABLY_WORSE * was)
    # Each project draws its own OD pairs and routes, so the baseline's figures need not be the same again.
    if not any(note.text.startswith("Traffic in the baseline is over") for note in log.notes):
        _warn_of_overload(links.assign(ratio=before), "in the baseline", log)
    _warn_of_overload(links.assign(ratio=after)[~already], f"with project {project}", log)


def _warn_of_overload(links: pd.DataFrame, when: str, log: Log) -> None:
    over = links[links["ratio"] > FAR_OVER_CAPACITY]
    over = over.sort_values("ratio", ascending=False).drop_duplicates(["layer", "link_id"])
    if not len(over):
        return
    places = [""] * len(over)
    if isinstance(over, gpd.GeoDataFrame):
        points = over.representative_point().to_crs(4326)
        places = [f", at lon {point.x:.3f}, lat {point.y:.3f}" for point in points]
    named = (
        f"{row.layer} link {row.link_id} ({row.ratio:.1f} times{place})"
        for row, place in zip(over.itertuples(), places, strict=True)
    )
    log.warn(
        f"Traffic {when} is over {FAR_OVER_CAPACITY} times capacity on {listing(named, 3)}. "
        "Delays there are a guess: check the capacity, and use more zones or connectors."
    )


def mode_table(before: Loading, after: Loading) -> pd.DataFrame:
    """Return the tonnes or trips a year between different zones, by user class and mode."""
    rows = [
        (traffic.routes.users.name, mode.name, *(_by_mode(state, users, place) for state in (before, after)))
        for users, traffic in enumerate(before.network.traffic)
        for place, mode in enumerate(traffic.routes.users.modes)
    ]
    return pd.DataFrame(rows, columns=["users", "mode", "traffic_before", "traffic_after"])


def period_table(periods: list[str], before: Loading, after: Loading) -> pd.DataFrame:
    """Return the tonnes or trips a year between different zones, by user class and period."""
    rows = [
        (sent.routes.users.name, name, *(_in_period(state, users, period) for state in (before, after)))
        for users, sent in enumerate(before.network.traffic)
        for period, name in enumerate(periods)
    ]
    return pd.DataFrame(rows, columns=["users", "period", "traffic_before", "traffic_after"])


def _in_period(state: Loading, users: int, period: int) -> float:
    return float(np.sum(state.periods[users].share[period] * state.trips[users]))


def _by_mode(state: Loading, users: int, mode: int) -> float:
    return float(state.trips_by_mode(users)[mode].sum())


def _hours(state: Loading) -> Array:
    return np.where(state.network.by_period("open"), state.link_hours, np.nan)


def _capacity(state: Loading) -> Array:
    """It is blank where a link is closed, or has no limit."""
    is_open, capacity = map(state.network.by_period, ("open", "capacity_pce_h"))
    return np.where(is_open & np.isfinite(capacity), capacity, np.nan)


def warn_of_idle_works(links: pd.DataFrame, project: str, log: Log) -> None:
    """Either may be true, but is more often a wrong join, unit or layer."""
    for works, when, fault in (
        ("new", "after", "builds carry no traffic. Check that they join the network, and their costs"),
        ("closed", "before", "closes carry no traffic in the baseline. Check their times and costs"),
    ):
        altered, flow = links[links["works"] == works], f"vehicles_per_day_{when}"
        if works == "closed" and altered["preload_before"].any():
            continue
        if len(altered) and altered[flow].max() <= _NO_TRAFFIC * links[flow].max():
            log.warn(f"The links that project {project} {fault}, and the vehicles' layers.")
