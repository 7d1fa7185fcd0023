"""Draft a study's `[economy]` from the names in its input-output table."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Geod

from fixedlink.errors import Log, listing
from fixedlink.formats.tables import read_table
from fixedlink.keys.economy import EconomyKeys
from fixedlink.models.input_output.io_table import sectors_of
from fixedlink.models.input_output.national_table import read_national_table
from fixedlink.tools.draft.columns import columns_of, texts
from fixedlink.tools.draft.files import Files, name_of
from fixedlink.tools.draft.text import Draft
from fixedlink.tools.draft.zones import Regions, draft_regions, group_column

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


def draft_economy(draft: Draft, files: Files, regions: Regions) -> None:
    assert regions.activity is not None
    country, by_country = _countries(files, regions)
    tables = [files.io_tables[path] for path in by_country.values() or list(files.io_tables)[:1]]
    table, sectors = tables[0], sectors_of(tables[0])
    rows, columns = ([name for name in names if name not in sectors] for names in table.axes)
    draft_regions(draft, regions, _group(files, regions) or country)
    draft.table("economy")
    draft.set("country", country, assumed="each table is that of the country in its file's name")
    draft.set("io_table", by_country or next(iter(files.io_tables)))
    draft.set("unit", _UNIT, assumed="the table is in millions")
    draft.set("activity", regions.activity.path, assumed="it spreads each sector's output over the regions")
    read = read_national_table(
        next(iter(by_country.values() or files.io_tables)), EconomyKeys.model_construct(), Log()
    )
    if not read.is_published:  # an office's codes give their own roles
        _draft_roles(draft, rows, columns)
    draft.example("balance", True, "if rows and columns do not add up")
    if files.trade:
        draft.set("observed_trade", files.trade[0], "how trade falls with cost is fitted to this")
    else:
        draft.set("decay", {"form": "power", "value": 1.0}, assumed="how trade falls with cost")
    described = {own.label: own.name for own in read.roles if own.axis == "column"}
    _draft_freight(draft, tables, {own: described.get(own, own) for own in sectors}, regions)
    draft.table("economy", "elasticities", remark="one number, or a table by sector")
    for key, value in {"origins": 4.0, "imports": 2.0, "exports": 4.0}.items():
        draft.set(key, value, assumed="the default")


def _draft_roles(draft: Draft, rows: list[str], columns: list[str]) -> None:
    taxes, imported = _like(r"tax|subsid|dut(y|ies)", rows), _like(r"import", rows)
    paid = [row for row in rows if row not in taxes + imported]
    labour = _like(r"labou?r|wage|salar|compensation|employee", paid)
    factors = {"labour": labour, "capital": [row for row in paid if row not in labour]}
    if labour:
        draft.set(
            "factors", {name: own or None for name, own in factors.items()}, assumed="rows, by their names"
        )
    else:
        draft.example("factors", {"labour": paid[:1], "capital": paid[1:]}, "ASSUMED: each row is a factor")
    draft.set("taxes", taxes or None, assumed="rows, by their names")
    for key, words in _COLUMNS.items():
        found = _like(words, columns) + (imported if key == "imports" else [])
        if found:
            draft.set(key, found, assumed="by name; columns not listed are the households' demand")
        elif len(columns) > 1:
            draft.example(key, ["COLUMN"], f"ASSUMED: none of {listing(columns)}")


def _draft_freight(
    draft: Draft, tables: list[pd.DataFrame], sectors: dict[str, str], regions: Regions
) -> None:
    """`sectors` has each one's name, by its code."""
    named = [own for words in _CARRIERS for own, name in sectors.items() if _like(words, [name])]
    carrier = named[0] if named else str(tables[0][list(sectors)].sum().idxmax())
    doubt = "it carries the freight" if named else "CORRECT THIS: no sector is named for transport"
    draft.set("transport_sector", carrier, assumed=doubt)
    others = [name for name in sectors if name != carrier]
    goods = [name for name in others if not _like(_NO_FREIGHT, [sectors[name]])] or others
    traffic = {"users": "freight", "per_unit": _tonnes_per_unit(tables, carrier, goods, regions)}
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
    for column in columns_of(regions.found.table) if len(files.io_tables) > 1 else []:
        found = {
            name: [
                path
                for path in files.io_tables
                if _like(rf"(^|[\W_]){re.escape(name)}($|[\W_])", [name_of(path)])
            ]
            for name in texts(regions.found.table, column)
        }
        if len(found) > 1 and all(len(paths) == 1 for paths in found.values()):
            return column, {name: paths[0] for name, paths in found.items()}
    return None, {}


def _group(files: Files, regions: Regions) -> str | None:
    if not files.trade:
        return None
    table = read_table(files.trade[0])
    return group_column(regions, set(texts(table, _like("^origin", columns_of(table))[0])))


def _tonnes_per_unit(tables: list[pd.DataFrame], carrier: str, goods: list[str], regions: Regions) -> float:
    """Keep the freight bill well within the table's transport, and the tonnes within what roads can take."""
    output = pd.concat(tables).sum()
    made, carriage = float(output[goods].sum()), float(output[carrier])
    if not (made > 0 and carriage > 0):
        return 1.0
    west, south, east, north = regions.found.table.cells.to_crs(4326).total_bounds
    haul_km = 10 + np.nan_to_num(Geod(ellps="WGS84").inv(west, south, east, north)[2]) / 2000
    per_tonne = haul_km * (TRUCK["cost_per_km"] + TRUCK["cost_per_hour"] / 50) / TRUCK["load"]
    tonnes = min(0.1 * carriage * _UNIT / per_tonne, 1e7 * len(regions.found.table.cells))
    return float(f"{min(tonnes / made, 1000):.1g}")
