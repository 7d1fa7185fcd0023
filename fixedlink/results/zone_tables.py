"""The tables of the zones and their connectors, as the model has them."""

import re
from contextlib import suppress

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.errors import InputError
from fixedlink.exchange import Array
from fixedlink.formats.tables import Table
from fixedlink.gis.earth import LONLAT
from fixedlink.keys.study import Study
from fixedlink.supply.reading import Geography
from fixedlink.supply.supply import BaseSupply

_PEOPLE = re.compile("people|inhabitants|residents", re.IGNORECASE)


def zone_tables(study: Study, geography: Geography, supply: BaseSupply) -> dict[str, pd.DataFrame]:
    zones, placed = supply.zones, geography.crs is not None
    region = zones["region"].to_numpy()
    names = np.array([*geography.region_ids, None], object)
    table = pd.DataFrame(
        {
            "zone": zones["zone"],
            "region": names[np.minimum(region, len(names) - 1)],  # a gateway is in none
            "weight": zones["weight"],
            "places": np.bincount(supply.zone_of_place, minlength=len(zones)) * bool(study.zones.places),
            "external": zones["external"],
            "intrazonal_km": zones["inner_km"],
            **{axis: zones[axis] if placed else np.nan for axis in ("lon", "lat")},
        }
    )
    if (people := _population(study, geography, supply)) is not None:
        table["population"] = people
    if placed:
        points = gpd.GeoSeries.from_xy(zones["lon"], zones["lat"], crs=LONLAT)
        table = gpd.GeoDataFrame(table, geometry=points.to_crs(geography.crs))
    return {"zones": table, "connectors": _connectors(supply)}


def _population(study: Study, geography: Geography, supply: BaseSupply) -> Array | None:
    """From a column named population in the file that the zones come from, or else from their weights."""
    source = geography.zones or Table("regions", geography.regions)
    with suppress(InputError):
        return np.bincount(supply.zone_of_place, source.numbers("population"), len(supply.zones)).astype(
            float
        )
    if study.zones.weight and (study.weights_are_people or _PEOPLE.search(study.zones.weight)):
        return np.asarray(supply.zones["weight"], float)
    return None


def _connectors(supply: BaseSupply) -> pd.DataFrame:
    """Return a row for each, drawn from the centroid."""
    layout = supply.layout
    link = np.flatnonzero((supply.links["kind"] == "connector").to_numpy() & ~layout.backward)
    connectors = layout.connectors[layout.first_connector[layout.edge[link] - len(layout.pieces.nodes)]]
    lines, rows, road = layout.lines, supply.links.iloc[link].reset_index(drop=True), connectors.end.line
    ids = np.concatenate([source.link_id.astype(object) for source in lines.sources])
    table = pd.DataFrame(
        {
            "zone": supply.zones["zone"].to_numpy()[connectors.zone],
            "layer": rows["layer"],
            "link_id": pd.Series(ids[road], dtype=rows["link_id"].dtype),
            "type": np.array(list(lines.types), object)[lines.link_type[road]],
            "length_km": rows["length_km"],
        }
    )
    return gpd.GeoDataFrame(table, geometry=rows.geometry) if "geometry" in rows else table
