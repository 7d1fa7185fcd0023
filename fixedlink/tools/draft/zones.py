"""Draft a study's regions and zones."""

from dataclasses import dataclass

from fixedlink.errors import InputError
from fixedlink.formats.layouts import named
from fixedlink.formats.tables import Table
from fixedlink.tools.draft.columns import best_key, columns_of, figures, is_key, texts
from fixedlink.tools.draft.files import Files, Found
from fixedlink.tools.draft.text import Draft

_ZONE_IDS = ("zone", "zone_id", "taz", "id", "code", "no", "name")
_REGION_IDS = ("region", "region_id", "name", "id", "code")
_WEIGHTS = ("population", "pop", "inhabitants", "residents")
_MOST_PEOPLE = 1e10
_NODES = ("node", "node_id", "centroid")


@dataclass(frozen=True)
class Regions:
    found: Found
    id: str
    activity: Found | None = None


def find_regions(files: Files) -> Regions | None:
    """Regions are the areas that a table of activity lists, or else those whose file is named so."""
    areas = sorted(files.areas, key=lambda own: own.dimensions != 2)
    heads = {name.casefold() for table in files.io_tables.values() for name in table.index}

    def by_sector(own: Found) -> bool:
        return own.table.has("sector") or any(name.casefold() in heads for name in columns_of(own.table))

    for activity in sorted(files.tables if files.io_tables else [], key=lambda own: not by_sector(own)):
        column = activity.table.column("region") or columns_of(activity.table)[0]
        ids = list(dict.fromkeys(texts(activity.table, column)))
        matches = [(*best_key(own.table, ids, _REGION_IDS), own) for own in areas]
        share, key, found = max(matches, key=lambda own: own[0], default=(0.0, None, None))
        if found and key and share >= 0.5:
            return Regions(found, key, activity)
    for found in areas if len(areas) > 1 and not files.trips else []:
        if "region" in found.name.casefold() and (key := best_key(found.table, [], _REGION_IDS)[1]):
            return Regions(found, key)
    return None


def draft_regions(draft: Draft, regions: Regions, group: str | None) -> None:
    draft.table("regions")
    draft.file("file", regions.found)
    draft.set("id", regions.id)
    draft.set("group", group, "results are also totalled by this column")


def draft_zones(draft: Draft, files: Files, regions: Regions | None, own_zones: list[str]) -> bool:
    """Return whether the zones have a population. `own_zones`: those that the network's file names."""
    ids = list(dict.fromkeys(zone for trips in files.trips for zone in trips.matrix.ids))
    at_nodes = [own for own in files.tables if named(own.table, *_NODES)]
    areas = [own for own in (*files.areas, *at_nodes) if ids or not regions or own is not regions.found]
    if own_zones and not regions:
        for table in [] if ids else files.tables:
            share, key = best_key(table.table, own_zones, _ZONE_IDS)
            if share == 1 and len(table.table.cells) == len(own_zones) and (weight := _weight(table.table)):
                draft.table("zones", remark="at the nodes that the network's file names")
                draft.file("file", table)
                draft.set("id", key, assumed="it holds the network's zones")
                draft.set("weight", weight, assumed="this column is the population")
                return True
        draft.comment("", "The zones are those that the network's file names.")
        return False
    if not areas and not regions:
        raise InputError(
            "None of these files holds zones. Add a layer of points or polygons, a CSV file with lon and "
            "lat, or one with the columns zone and node.",
            *files.unread,
        )
    if regions and not ids:
        # A second copy of the regions is not a set of places.
        areas = [own for own in areas if len(own.table.cells) > len(regions.found.table.cells)]
        if not areas:
            draft.comment("", "ASSUMED: each region is one zone. Add [zones] to spread its traffic.")
            return False
    matches = [(*best_key(own.table, ids, _ZONE_IDS), own) for own in areas]
    share, key, found = max(matches, key=lambda own: (own[0], _weight(own[2].table) is not None))
    weight = _weight(found.table)
    draft.table("zones", remark="where traffic starts and ends")
    if regions and not ids and found.dimensions == 0 and "zone" not in found.name.casefold():
        draft.file("places", found)
        draft.set("per_region", 3, assumed="each region's places are clustered into this many zones")
        draft.set("connectors", 3, assumed="to the roads at a zone's largest places")
    else:
        draft.file("file", found)
        doubt = f"it holds only {share:.0%} of the matrices' zones" if ids else "this column names the zones"
        draft.set("id", key, "it holds every zone of the trips", assumed="" if share == 1 else doubt)
        if found.dimensions is None:
            draft.set("node", named(found.table, *_NODES))
        else:
            draft.set("connectors", 1, assumed="each zone's centre joins its nearest road")
    draft.set("weight", weight, assumed="this column is the population")
    return weight is not None


def _weight(table: Table) -> str | None:
    """Return the first column that is named as a population, and whose values can be one."""
    for column in filter(None, map(table.column, _WEIGHTS)):
        values = figures(table, column)
        if values is not None and (values >= 0).all() and 0 < values.sum() < _MOST_PEOPLE:
            return column
    return None


def group_column(regions: Regions, names: set[str]) -> str | None:
    """Return the column of the regions' file whose values are `names`, in any letter case."""
    table, wanted = regions.found.table, {name.casefold() for name in names}
    for column in columns_of(table):
        if not is_key(table, column) and wanted <= {text.casefold() for text in texts(table, column)}:
            return column
    return None
