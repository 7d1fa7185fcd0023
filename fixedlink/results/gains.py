"""Who gains from a project: by zone, by region, and by the size of the time saved."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from fixedlink.appraisal.account import Account, loadings_of
from fixedlink.appraisal.checks import Outcome, Settled
from fixedlink.appraisal.matrix_benefits import surplus_by_regions
from fixedlink.appraisal.time_savings import time_savings
from fixedlink.appraisal.zone_benefits import surplus_by_zone
from fixedlink.exchange import Array
from fixedlink.keys.study import NetworkStudy, Study
from fixedlink.network.transport import Loading
from fixedlink.results.select_link import select_link_tables
from fixedlink.results.tables import Tables, with_geography
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import Supply

_EDGES_MINUTES = (0.0, 1.0, 2.0, 5.0, 10.0, 30.0)
_NO_CHANGE_MINUTES = 1e-4  # less is the solver's rounding
_NO_PATH, _LOCAL = "a path is gained or lost", "not known: local traffic"


def with_gains(
    tables: Tables, study: Study, geography: Geography, supply: Supply | None, outcome: Outcome
) -> Tables:
    """Add the tables of who gains and who uses the project, and each region's total."""
    settled, account = outcome.settled, outcome.settled.account
    if supply and isinstance(study, NetworkStudy):
        before, after = loadings_of(settled.before, settled.after)
        tables = tables | {
            "zone_benefits": _on_the_network(tables["zones"], before, after, account),
            "time_savings": _time_saving_table(before, after, account),
            **select_link_tables(study, supply, outcome.name, before, after),
        }
    else:
        tables = tables | {"zone_benefits": _by_the_skims(tables, geography, settled)}
    if "regions" not in tables and study.regions:
        unknown = dict.fromkeys(["income", "ev", "ev_percent"], np.nan)
        regions = pd.DataFrame({"region": geography.region_ids, **unknown})
        tables |= with_geography({"regions": regions}, study, geography, supply)
        if "groups" in tables:
            tables["groups"] = tables["groups"].assign(**unknown)
    return tables | _regional_totals(tables, account) if "regions" in tables else tables


def benefits_of_regions(
    regions: Sequence[str], gateways: Sequence[str], surplus: Mapping[str, Array]
) -> pd.DataFrame:
    """Return `zone_benefits` where each region is a zone, given each class's surplus by pair."""
    zones = pd.DataFrame({"zone": [*regions, *gateways], "region": [*regions, *[None] * len(gateways)]})
    return _zone_benefits(
        zones, {name: (pairs.sum(axis=1), pairs.sum(axis=0)) for name, pairs in surplus.items()}
    )


def _zone_benefits(zones: pd.DataFrame, by_class: Mapping[str, Iterable[Array]]) -> pd.DataFrame:
    places = pd.DataFrame(zones[["zone", "region"]])
    tables = [
        places.assign(users=name, as_origin=leaving + 0.0, as_destination=arriving + 0.0)
        for name, (leaving, arriving) in by_class.items()
    ]
    return pd.concat(tables, ignore_index=True)


def _on_the_network(zones: pd.DataFrame, before: Loading, after: Loading, account: Account) -> pd.DataFrame:
    table = _zone_benefits(
        zones, dict(zip(account.classes, surplus_by_zone(before, after, account), strict=False))
    )
    for name, benefit in _local_benefit(before, account):  # its trips have no known ends
        table = table.reindex(range(len(table) + 1))
        table.loc[len(table) - 1, ["users", "as_origin", "as_destination"]] = [name, benefit, benefit]
    return table


def _local_benefit(before: Loading, account: Account) -> list[tuple[str, float]]:
    """Return the name and the benefit of local traffic, if there is any."""
    return [(name, users.user_benefit) for name, users in account.classes.items()][len(before.trips) :]


def _by_the_skims(tables: Tables, geography: Geography, settled: Settled) -> pd.DataFrame:
    gateways = list(tables["gateways"]["gateway"].unique()) if "gateways" in tables else []
    surplus = zip(settled.account.classes, surplus_by_regions(settled.before, settled.after), strict=True)
    return benefits_of_regions(geography.region_ids, gateways, dict(surplus))


def _regional_totals(tables: Tables, account: Account) -> Tables:
    """Add to `ev` what the classes with their own demand gain, counting a trip half to each end."""
    regions, benefits = tables["regions"], tables["zone_benefits"]
    private = benefits[
        benefits["users"].isin([n for n, users in account.classes.items() if not users.from_trade])
    ]
    halves = ((private["as_origin"] + private["as_destination"]) / 2).groupby(private["region"]).sum()
    gained = regions["region"].map(halves).fillna(0.0).astype(float)
    people = regions.get("population")
    if people is None and "population" in (zones := tables.get("zones", pd.DataFrame())):
        people = regions["region"].map(zones.groupby("region")["population"].sum()).astype(float)
    totals = {"regions": _with_total(regions, gained, people, account)}
    if (groups := tables.get("groups")) is not None:

        def by_group(values: pd.Series) -> pd.Series:
            return groups["group"].map(values.groupby(regions["group"]).sum())

        heads = None if people is None else by_group(people)
        totals["groups"] = _with_total(groups, by_group(gained), heads, account)
    return totals


def _with_total(
    table: pd.DataFrame, private: pd.Series, people: pd.Series | None, account: Account
) -> pd.DataFrame:
    total = private if account.ev is None else table["ev"] + private
    columns = {
        "private_benefit": private,
        "total_benefit": total,
        "total_percent": 100 * total / table["income"].where(table["income"] > 0),
    }
    if people is not None:
        columns["total_per_head"] = total / people.where(people > 0)
    table = table.assign(**columns)
    return table[sorted(table.columns, key=lambda name: name == "geometry")]


def _bands() -> pd.DataFrame:
    """Return them from the largest loss to the largest gain, and then that of the pairs with no time."""
    spans = list(pairwise((*_EDGES_MINUTES, np.nan)))
    words = ["under 1 minute", *(f"{low:g} to {high:g} minutes" for low, high in spans[1:-1])]
    words.append(f"{_EDGES_MINUTES[-1]:g} minutes or more")
    gains = [(f"saves {text}", low, high) for text, (low, high) in zip(words, spans, strict=True)]
    losses = [(f"loses {text}", -high, 0.0 - low) for text, (low, high) in zip(words, spans, strict=True)]
    rows = [*losses[::-1], ("no change in time", 0.0, 0.0), *gains, (_NO_PATH, np.nan, np.nan)]
    return pd.DataFrame(rows, columns=["band", "from_minutes", "to_minutes"])


def _time_saving_table(before: Loading, after: Loading, account: Account) -> pd.DataFrame:
    bands, tables = _bands(), []
    for name, (hours, trips, surplus) in zip(
        account.classes, time_savings(before, after, account), strict=False
    ):
        minutes = 60 * hours.ravel()
        size = np.digitize(np.abs(minutes).round(4), [_NO_CHANGE_MINUTES, *_EDGES_MINUTES[1:]])
        band = np.where(
            np.isnan(minutes), len(bands) - 1, len(_EDGES_MINUTES) + np.where(minutes < 0, -size, size)
        )
        sums = {
            column: np.bincount(band, values.ravel(), len(bands)).astype(float)
            for column, values in (("trips", trips), ("user_benefit", surplus))
        }
        table = bands.assign(users=name, **sums)
        tables.append(table[(table["trips"] != 0) | (table["user_benefit"] != 0)])
    for name, benefit in _local_benefit(before, account):
        tables.append(bands[-1:].assign(band=_LOCAL, users=name, trips=np.nan, user_benefit=benefit))
    table = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    return table[["users", *bands.columns, "trips", "user_benefit"]]
