"""External stations: zones at which traffic enters and leaves the study area."""

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, listing
from fixedlink.exchange import IntArray
from fixedlink.formats.tables import match_ids
from fixedlink.gis.earth import distance_m
from fixedlink.gis.zones import centroids_and_areas, inner_km
from fixedlink.keys.study import NetworkStudy
from fixedlink.supply.connectors import Access, Connectors
from fixedlink.supply.lines import NetworkLines
from fixedlink.supply.reading import Geography
from fixedlink.supply.zone_connectors import (
    LONG_GIVEN_KM,
    centroids_of,
    external_connectors,
    neighbour_km,
    node_layers,
    zone_sites,
)

_SAME_ID = "If the station is not that zone, give it another id."


def with_stations(
    study: NetworkStudy, geography: Geography, lines: NetworkLines, zones: pd.DataFrame, log: Log
) -> tuple[pd.DataFrame, IntArray]:
    """Return the zones with a row for each station that is not yet one, and the zone of each station."""
    table, keys = geography.stations, study.zones.stations
    assert table and keys
    ids = np.array(table.ids(keys.id, unique=True), object)
    zone = match_ids(ids, list(zones["zone"]))
    new, sites = zone < 0, None
    if not geography.zones or study.zones.places:
        table.refuse(~new, keys.id, "A zone made from the regions or places has the same id: rename one.")
    if geography.station_node:
        sites = zone_sites(study, lines, table, geography.station_node, None, "zones.stations.node")
        points = lines.shapes.locate(sites)
    elif isinstance(table.cells, gpd.GeoDataFrame) and geography.crs is not None:
        points = centroids_and_areas(table)[0]
    else:
        remedy = "Name a column of node ids in zones.stations.node, or give it and the network coordinates."
        table.refuse(new, keys.id, f"No zone has that id, and the station cannot be placed. {remedy}")
        points = centroids_of(zones)[zone]
    if not new.all():
        log.note(f"{table.name}: these stations are the zones of the same id: {listing(ids[~new])}.")
    centroids, apart_km = np.r_[centroids_of(zones), points[new]], None
    if sites is not None and geography.zones and geography.zone_node:
        own = zone_sites(
            study, lines, geography.zones, geography.zone_node, None, islands=geography.allows_islands
        )
        moved = ~new & (lines.node_at(sites) != lines.node_at(own)[zone])
        table.refuse(moved, keys.id, f"The zone with that id is at another node. {_SAME_ID}")
        apart_km = neighbour_km(lines, own + sites[new], np.ones(len(centroids), bool))
    else:
        far = ~new & (distance_m(points, centroids[zone]) > 1000 * LONG_GIVEN_KM)
        if far.any():
            log.warn(
                f"{table.name}: some stations lie over {LONG_GIVEN_KM:g} km from the zone of the same id: "
                f"{listing(ids[far])}. {_SAME_ID}"
            )
    rows = {
        "zone": ids[new].tolist(),
        "region": -1,
        "weight": 0.0,
        "share": 0.0,
        "inner_km": inner_km(centroids, np.zeros(len(centroids)), apart_km)[len(zones) :],
        "lon": points[new, 0],
        "lat": points[new, 1],
        "external": True,
    }
    zone[new] = len(zones) + np.arange(new.sum())
    zones = pd.concat([zones, pd.DataFrame(rows)], ignore_index=True) if new.any() else zones.copy()
    zones.loc[zone, "external"] = True
    return zones, zone


def station_connectors(
    study: NetworkStudy,
    geography: Geography,
    lines: NetworkLines,
    entrances: list[Access],
    zones: pd.DataFrame,
    of_station: IntArray,
    connectors: Connectors,
) -> Connectors:
    """Return `connectors` with those of the stations. A zone that sits at a node stays there."""
    assert geography.stations
    is_station = np.isin(np.arange(len(zones)), of_station)
    connectors = connectors[connectors.at_node | ~is_station[connectors.zone]]
    for access in entrances:
        free = ~np.isin(of_station, connectors.zone[connectors.layer == access.layer])
        if geography.station_node and access.layer in node_layers(lines):
            sites = zone_sites(study, lines, geography.stations, geography.station_node, access.layer)
            connectors += Connectors.from_centroids(access.layer, of_station[free], sites[free], at_node=True)
        elif free.any():
            unjoined = np.isin(np.arange(len(zones)), of_station[free])
            connectors += external_connectors(lines, access, centroids_of(zones), unjoined)
    at_nodes = connectors[connectors.at_node]
    node = lines.node_at(at_nodes.end)
    shut = (lines.nodes.barred[node] & (not study.zones.through)) | (study.zones.through is False)
    if (shared := at_nodes.zone[shut & (np.bincount(node)[node] > 1)]).size:
        raise InputError(
            f"{geography.stations.name}: the zones and stations {listing(zones['zone'].iloc[shared])} share "
            "nodes that routes may not pass through. Give each station the id of the zone at its node."
        )
    return connectors
