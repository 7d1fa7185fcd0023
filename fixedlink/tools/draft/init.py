"""Draft a commented study file from a user's own files."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, listing
from fixedlink.formats.known import GMNS_FILES
from fixedlink.formats.table_files import read_table
from fixedlink.formats.tables import Table, column_ids, named
from fixedlink.gis.earth import GEOD
from fixedlink.keys.economy import EconomyKeys
from fixedlink.models.input_output.io_table import sectors_of
from fixedlink.models.input_output.national_table import read_national_table
from fixedlink.tools.draft.demand import OCCUPANCY, Population, draft_gravity
from fixedlink.tools.draft.files import (
    Files,
    MatrixFile,
    TableFile,
    best_key,
    classify_files,
    columns_of,
    figures,
    is_key,
    name_of,
    roles,
    set_aside_matrices,
)
from fixedlink.tools.draft.network import HOURS_PER_YEAR, Layers, draft_network, draft_projects
from fixedlink.tools.draft.text import Draft, new_name

_ZONE_IDS = ("zone", "zone_id", "taz", "id", "code", "no", "name")
_REGION_IDS = ("region", "region_id", "name", "id", "code")
_WEIGHTS = ("population", "pop", "inhabitants", "residents")
_MOST_PEOPLE = 1e10
_MOST_ZONES = 300  # so that a first run is quick
_NODES = ("node", "node_id", "centroid")

TRUCK = {"load": 10, "pce": 2, "cost_per_km": 0.6, "cost_per_hour": 30}
_UNIT = 1_000_000
_NO_FREIGHT = (
    r"servic|trade|sales|retail|admin|public|government|construct|utilit|electricity|financ|insur|estate|"
    r"educat|health|hotel|inform|communic|transport"
)
_CARRIERS = (
    r"^transport(ation)?$",
    r"(land|road|truck) transport|^[DH]49",
    r"transport(?!.*equip)|freight|logistic|運輸",
)
_COLUMNS = {"exports": r"export", "imports": r"import", "fixed_demand": r"inventor|stock"}

_VEHICLES: dict[str, dict[str, float]] = {
    "car": {"load": 1, "cost_per_km": 0.15},
    "heavy": {"load": 1, "pce": 2, "cost_per_km": 0.6},
    "truck": TRUCK,
    "passenger_train": {"load": 150, "cost_per_km": 12},
    "freight_train": {"load": 500, "cost_per_km": 15, "cost_per_hour": 300},
}
# By the vehicle on the road: what a trip is, its value of time, and the train that it may change to.
_USERS = {
    "car": ("trip by car", 15, "passenger_train", 0.25),
    "heavy": ("heavy vehicle", 35, None, 0),
    "truck": ("tonne", 1, "freight_train", 2),
}
_PERIODS = {
    r"year|annual": ("a year's", 1),
    r"hour|peak|(^|[\W_])[ap]m($|[\W_])": ("an hour's", HOURS_PER_YEAR),
    r"day|daily": ("a day's", 365),
}
_MOST_DAILY_TRIPS_OF_A_ZONE = 100_000


def init(folder: Path, paths: Iterable[Path], log: Log) -> Path:
    """Write `study.toml` in `folder`, unless there is one. `log` is told what became of each file."""
    study = folder / "study.toml"
    if os.path.lexists(study):
        raise InputError(f"{study} exists, and is never overwritten. Move it, or choose another folder.")
    files = classify_files(paths)
    try:
        draft = _draft(folder, files)
    except InputError as error:
        raise InputError(*dict.fromkeys([*error.faults, *files.unread, *roles(files)])) from None
    for path, role in draft.used.items():
        log.note(f"{draft.value(path)} is {role}")
    unplaced = [draft.value(path) for path in files.paths if path not in draft.used]
    unused = [f"{name}: no place was found for it." for name in unplaced] + files.unread
    if unused:
        draft.comment("")
    for text in unused:
        draft.comment(f"NOT USED: {text}")
        log.warn(f"Not used: {text}")
    try:
        content = str(draft).encode()
        folder.mkdir(parents=True, exist_ok=True)
        with study.open("xb") as file:
            file.write(content)
    except UnicodeEncodeError:
        raise InputError("The name of a file or folder is not valid Unicode. Rename it.") from None
    except OSError as error:
        raise InputError(f"{study}: cannot be written ({error.strerror}). Choose another folder.") from None
    return study


def _draft(folder: Path, files: Files) -> Draft:
    if not (files.lines or files.networks):
        raise InputError(
            "None of these files is a network. Add a layer of lines, or a TNTP, GMNS or GraphML network."
        )
    draft, regions = Draft(folder), find_regions(files)
    has_economy = bool(regions and regions.activity)
    set_aside_matrices(files, other_traffic=has_economy)
    draft.comment(
        "Drafted by fixedlink init. What is marked ASSUMED is a guess: correct it before you trust a result.",
        "Paths are relative to this file. Money is in `currency`, length in km and time in hours.",
        "",
    )
    draft.set("title", folder.resolve().name or "Study")
    draft.set("currency", "EUR", assumed="every cost and value of time below is in it")
    layers = draft_network(draft, files)
    if regions and not has_economy:
        draft_regions(draft, regions, None)
    population = draft_zones(draft, files, regions, layers.zones)
    if regions and has_economy:
        draft_economy(draft, files, regions)
    elif files.io_tables:
        files.unread.append("[economy] also needs a layer of regions, and a table of activity by region.")
    if not (files.trips or has_economy or population):
        raise InputError(
            "None of these files gives traffic. Add a trip matrix, a column named population to the zones, "
            "or an input-output table with regions and their activity."
        )
    draft_users(draft, layers, files.trips, None if files.trips else population, freight=has_economy)
    if files.counts:
        draft.table("observed")
        draft.set("counts", files.counts[0], assumed="vehicles a day, both ways together")
        draft.example("fit_demand", True, "scale the demand to the counts")
    draft_projects(draft, layers)
    return draft


@dataclass(frozen=True)
class Regions:
    areas: TableFile
    id: str
    activity: TableFile | None = None


def find_regions(files: Files) -> Regions | None:
    """Regions are the areas that a table of activity lists, or else those whose file is named so."""
    areas = sorted(files.areas, key=lambda layer: layer.dimensions != 2)
    heads = {name.casefold() for table in files.io_tables.values() for name in table.index}

    def is_by_sector(table: Table) -> bool:
        return table.has("sector") or any(name.casefold() in heads for name in columns_of(table))

    candidates = files.tables if files.io_tables else []
    for activity in sorted(candidates, key=lambda file: not is_by_sector(file.table)):
        column = activity.table.column("region") or columns_of(activity.table)[0]
        ids = list(dict.fromkeys(column_ids(activity.table, column)))
        matches = [(*best_key(layer.table, ids, _REGION_IDS), layer) for layer in areas]
        share, key, regions = max(matches, key=lambda match: match[0], default=(0.0, None, None))
        if regions and key and share >= 0.5:
            return Regions(regions, key, activity)
    for regions in areas if len(areas) > 1 and not files.trips else []:
        if "region" in regions.name.casefold() and (key := best_key(regions.table, [], _REGION_IDS)[1]):
            return Regions(regions, key)
    return None


def draft_regions(draft: Draft, regions: Regions, group: str | None) -> None:
    draft.table("regions")
    draft.file("file", regions.areas)
    draft.set("id", regions.id)
    draft.set("group", group, "results are also totalled by this column")


def draft_zones(
    draft: Draft, files: Files, regions: Regions | None, network_zones: list[str]
) -> Population | None:
    """Return the zones' population, if they have one. `network_zones` are named in the network's file."""
    ids = list(dict.fromkeys(zone for trips in files.trips for zone in trips.matrix.ids))
    at_nodes = [file for file in files.tables if named(file.table, *_NODES)]
    areas = [file for file in (*files.areas, *at_nodes) if ids or not regions or file is not regions.areas]
    if network_zones and not regions:
        for file in [] if ids else files.tables:
            share, key = best_key(file.table, network_zones, _ZONE_IDS)
            if share == 1 and len(file.table.cells) == len(network_zones) and (weight := _weight(file.table)):
                draft.table("zones", remark="at the nodes that the network's file names")
                draft.file("file", file)
                draft.set("id", key, assumed="it holds the network's zones")
                draft.set("weight", weight, assumed="this column is the population")
                return Population.of(file, weight)
        draft.comment("", "The zones are those that the network's file names.")
        return None
    if not areas and not regions:
        raise InputError(
            "None of these files holds zones. Add a layer of points or polygons, a CSV file with lon and "
            "lat, or one with the columns zone and node."
        )
    if regions and not ids:
        # A second copy of the regions is not a set of places.
        areas = [file for file in areas if len(file.table.cells) > len(regions.areas.table.cells)]
        if not areas:
            draft.comment("", "ASSUMED: each region is one zone. Add [zones] to spread its traffic.")
            return None
    matches = [(*best_key(file.table, ids, _ZONE_IDS), file) for file in areas]
    share, key, zones = max(matches, key=lambda match: (match[0], _weight(match[2].table) is not None))
    weight = _weight(zones.table)
    draft.table("zones", remark="where traffic starts and ends")
    rows, count = len(zones.table.cells), None
    are_places = not ids and zones.dimensions == 0 and "zone" not in zones.name.casefold()
    if are_places and (regions or rows > _MOST_ZONES or key is None):
        count = min(rows, max(_MOST_ZONES, 2 * len(regions.areas.table.cells) if regions else 0))
        draft.file("places", zones)
        more = (
            f"of {rows:,} places. More zones are truer, and slower"
            if count < rows
            else "each place is a zone"
        )
        draft.set("count", count, assumed=more)
        draft.set("connectors", 3, assumed="to the roads at a zone's largest places")
    else:
        draft.file("file", zones)
        doubt = f"it holds only {share:.0%} of the matrices' zones" if ids else "this column names the zones"
        draft.set("id", key, "it holds every zone of the trips", assumed="" if share == 1 else doubt)
        if zones.dimensions is None:
            draft.set("node", named(zones.table, *_NODES))
        else:
            draft.set("connectors", 1, assumed="each zone's centre joins its nearest road")
    draft.set("weight", weight, assumed="this column is the population")
    return Population.of(zones, weight, count) if weight else None


def _weight(table: Table) -> str | None:
    """Return the first column that is named as a population, and whose values can be one."""
    for column in filter(None, map(table.column, _WEIGHTS)):
        values = figures(table, column)
        if values is not None and (values >= 0).all() and 0 < values.sum() < _MOST_PEOPLE:
            return column
    return None


def draft_economy(draft: Draft, files: Files, regions: Regions) -> None:
    assert regions.activity is not None
    country, by_country = _countries(files, regions)
    paths = list(by_country.values()) or list(files.io_tables)[:1]
    tables = [files.io_tables[path] for path in paths]
    table, sectors = tables[0], sectors_of(tables[0])
    rows, columns = ([name for name in names if name not in sectors] for names in table.axes)
    draft_regions(draft, regions, _group(files, regions) or country)
    draft.table("economy")
    draft.set("country", country, assumed="each table is that of the country in its file's name")
    draft.set("io_table", by_country or paths[0])
    draft.set("unit", _UNIT, assumed="the table is in millions")
    draft.set("activity", regions.activity.path, assumed="it spreads each sector's output over the regions")
    read = read_national_table(paths[0], EconomyKeys.model_construct(), Log())
    if not read.is_published:  # an office's codes give their own roles
        _draft_roles(draft, rows, columns)
    draft.example("balance", True, "if rows and columns do not add up")
    if files.trade:
        draft.set("observed_trade", files.trade[0], "how trade falls with cost is fitted to this")
    else:
        draft.set("decay", {"form": "power", "value": 1.0}, assumed="how trade falls with cost")
    described = {role.label: role.name for role in read.roles if role.axis == "column"}
    _draft_freight(draft, tables, {code: described.get(code, code) for code in sectors}, regions.areas.table)
    draft.table("economy", "elasticities", remark="one number, or a table by sector")
    for key, value in {"origins": 4.0, "imports": 2.0, "exports": 4.0}.items():
        draft.set(key, value, assumed="the default")


def _draft_roles(draft: Draft, rows: list[str], columns: list[str]) -> None:
    taxes, imported = _like(r"tax|subsid|dut(y|ies)", rows), _like(r"import", rows)
    paid = [row for row in rows if row not in taxes + imported]
    labour = _like(r"labou?r|wage|salar|compensation|employee", paid)
    if labour:
        factors = {"labour": labour, "capital": [row for row in paid if row not in labour] or None}
        draft.set("factors", factors, assumed="rows, by their names")
    else:
        draft.example("factors", {"labour": paid[:1], "capital": paid[1:]}, "ASSUMED: each row is a factor")
    draft.set("taxes", taxes or None, assumed="rows, by their names")
    for key, words in _COLUMNS.items():
        names = _like(words, columns) + (imported if key == "imports" else [])
        if names:
            draft.set(key, names, assumed="by name; columns not listed are the households' demand")
        elif len(columns) > 1:
            draft.example(key, ["COLUMN"], f"ASSUMED: none of {listing(columns)}")


def _draft_freight(draft: Draft, tables: list[pd.DataFrame], sectors: dict[str, str], areas: Table) -> None:
    """`sectors` has each one's name, by its code."""
    carriers = [code for words in _CARRIERS for code, name in sectors.items() if _like(words, [name])]
    carrier = carriers[0] if carriers else str(tables[0][list(sectors)].sum().idxmax())
    doubt = "it carries the freight" if carriers else "CORRECT THIS: no sector is named for transport"
    draft.set("transport_sector", carrier, assumed=doubt)
    others = [name for name in sectors if name != carrier]
    goods = [name for name in others if not _like(_NO_FREIGHT, [sectors[name]])] or others
    traffic = {"users": "freight", "per_unit": _tonnes_per_unit(tables, carrier, goods, areas)}
    draft.table("economy", "sectors", remark="tonnes for each unit of the table that is traded")
    for name in others:
        if name in goods:
            draft.set(name, traffic, assumed="a placeholder")
        else:
            draft.example(name, traffic, "ASSUMED: it sends none")


def _like(words: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if re.search(words, name, re.IGNORECASE)]


def _countries(files: Files, regions: Regions) -> tuple[str | None, dict[str, Path]]:
    """Return the column of the regions' file whose every value is in the name of one table's file."""

    def tables_of(country: str) -> list[Path]:
        word = rf"(^|[\W_]){re.escape(country)}($|[\W_])"
        return [path for path in files.io_tables if _like(word, [name_of(path)])]

    for column in columns_of(regions.areas.table) if len(files.io_tables) > 1 else []:
        by_name = {name: tables_of(name) for name in column_ids(regions.areas.table, column)}
        if len(by_name) > 1 and all(len(paths) == 1 for paths in by_name.values()):
            return column, {name: paths[0] for name, paths in by_name.items()}
    return None, {}


def _group(files: Files, regions: Regions) -> str | None:
    """Return the column of the regions' file that has the observed trade's origins, in any letter case."""
    if not files.trade:
        return None
    trade, table = read_table(files.trade[0]), regions.areas.table
    wanted = {name.casefold() for name in column_ids(trade, _like("^origin", columns_of(trade))[0])}
    for column in columns_of(table):
        if not is_key(table, column) and wanted <= {text.casefold() for text in column_ids(table, column)}:
            return column
    return None


def _tonnes_per_unit(tables: list[pd.DataFrame], carrier: str, goods: list[str], areas: Table) -> float:
    """Keep the freight bill well within the table's transport, and the tonnes within what roads can take."""
    output = pd.concat(tables).sum()
    made, carriage = float(output[goods].sum()), float(output[carrier])
    if not (made > 0 and carriage > 0):
        return 1.0
    west, south, east, north = areas.cells.to_crs(4326).total_bounds
    haul_km = 10 + np.nan_to_num(GEOD.inv(west, south, east, north)[2]) / 2000
    per_tonne = haul_km * (TRUCK["cost_per_km"] + TRUCK["cost_per_hour"] / 50) / TRUCK["load"]
    tonnes = min(0.1 * carriage * _UNIT / per_tonne, 1e7 * len(areas.cells))
    return float(f"{min(tonnes / made, 1000):.1g}")


def draft_users(
    draft: Draft, layers: Layers, trips: list[MatrixFile], gravity: Population | None, freight: bool
) -> None:
    classes: dict[str, tuple[str, dict[str, Any] | None, str]] = {}
    if freight:
        classes["freight"] = "truck", None, ""
    for matrix in trips:
        words = f"{name_of(matrix.path)} {matrix.name or ''}"
        heavy = re.search(r"(?i)truck|lorr(y|ies)|hgv|freight|heavy", words)
        name = new_name(words if len(trips) > 1 else "heavy" if heavy else "private", classes, "trips")
        period, scale = _period(matrix, words)
        demand = {"matrix": matrix.path, "name": matrix.name, "lookup": matrix.lookup, "scale": scale}
        doubt = f"these are {period} trips by vehicle, and scale makes them a year's"
        if matrix.others:
            doubt += f". The file's other matrices are not used: {listing(matrix.others)}"
        classes[name] = "heavy" if heavy else "car", demand, doubt
    if gravity:
        classes["private"] = "car", None, ""
    # A matrix counts vehicles, which stay on the road.
    trains = {
        name: train
        for name, (vehicle, demand, _) in classes.items()
        if layers.of("rail") and (train := _USERS[vehicle][2]) and not (demand and "matrix" in demand)
    }
    draft.table("vehicles", remark="load in tonnes or trips; costs for a vehicle")
    for name in dict.fromkeys([*(user_class[0] for user_class in classes.values()), *trains.values()]):
        on = layers.of("rail") if name in trains.values() else layers.of("road", "ferry")
        load = {"load": OCCUPANCY} if gravity and name == "car" else {}
        draft.set(name, {"layers": on, **_VEHICLES[name], **load}, assumed="typical, in euros")
    for name, (vehicle, given_demand, doubt) in classes.items():
        unit, value, _, hours = _USERS[vehicle]
        draft.table("users", name, remark="trade generates its traffic" if vehicle == "truck" else "")
        draft.set("value_of_time", value, assumed=f"an hour, for each {unit}")
        draft.set("demand", given_demand, assumed=doubt)
        if gravity and vehicle == "car":
            draft_gravity(draft, gravity, _VEHICLES[vehicle]["cost_per_km"], value)
        modes: dict[str, Any] = {"road": {"vehicles": [vehicle]}}
        if name in trains:
            modes["road"]["weight"] = 0.9
            chain = [vehicle, trains[name], vehicle]
            modes["rail"] = {"vehicles": chain, "weight": 0.1, "transfer_hours": hours}
        for mode, keys in modes.items():
            draft.set(("modes", mode), keys, assumed="its weight" if name in trains else "")


def _period(trips: MatrixFile, words: str) -> tuple[str, int]:
    yearly, hourly, daily = _PERIODS.values()
    for pattern, period in _PERIODS.items():
        if re.search(pattern, words, re.IGNORECASE):
            return period
    if trips.path.suffix.lower() == ".tntp" or trips.path.with_name(GMNS_FILES[0]).is_file():
        return hourly
    most_daily = _MOST_DAILY_TRIPS_OF_A_ZONE * len(trips.matrix.ids)
    return yearly if trips.matrix.values.sum() > most_daily else daily
