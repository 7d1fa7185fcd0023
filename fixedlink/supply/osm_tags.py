"""Find the tags in a layer of OpenStreetMap roads, wherever its writer put them."""

import json
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from fixedlink.exchange import IntArray
from fixedlink.formats.osm_rules import Tags, is_read
from fixedlink.formats.tables import Table
from fixedlink.gis.osm_extract import tag_columns
from fixedlink.supply.selectors import column_ids

LEVEL_TAGS = {"level": "layer", "bridge": "bridge", "tunnel": "tunnel"}
"""By the layer's key."""
_HSTORE = re.compile(r'"((?:[^"\\]|\\.)*)"\s*=>\s*"((?:[^"\\]|\\.)*)"')


def id_column(table: Table) -> str | None:
    """pyrosm's is `id`, beside `osm_type`, and Overpass's `@id`."""
    names = ["osm_id", "osmid", "@id", *(["id"] if table.has("osm_type") else [])]
    return next(filter(table.has, names), None)


def is_osm(table: Table) -> bool:
    return id_column(table) is not None and (table.has("fclass") or table.has("highway"))


def is_kept(key: str) -> bool:
    """Whether a tag becomes a column, which selectors may name."""
    return is_read(key) or key in ("ref", "service", *LEVEL_TAGS.values())


def unpacked(table: Table) -> Table:
    """Give a column to the tags that GDAL packs into `other_tags`, and pyrosm into `tags`."""
    for packed in filter(table.has, ("other_tags", "all_tags", "tags")):
        codes, texts = pd.factorize(table[packed].map(_as_text, "ignore"), use_na_sentinel=False)
        tags = [{key: value for key, value in _pairs(str(text)).items() if is_kept(key)} for text in texts]
        columns = {}
        for key, values in tag_columns(codes, tags).items():
            if name := table.column(key):
                given = column_ids(table, name)
                columns[name] = np.where(given == "", np.asarray(values, object), given)
            else:
                columns[key] = values
        table = replace(table, cells=table.cells.assign(**columns))
    return table


def _as_text(cell: object) -> str:
    return json.dumps(cell) if isinstance(cell, dict) else str(cell)


def _pairs(text: str) -> dict[str, str]:
    if text.startswith("{"):
        with suppress(ValueError):
            return {key: str(value) for key, value in json.loads(text).items() if value is not None}
    return {key: re.sub(r"\\(.)", r"\1", value) for key, value in _HSTORE.findall(text)}


def distinct_tags(table: Table) -> tuple[IntArray, list[Tags]]:
    """Return each row's place among the distinct sets of the tags that the rules read, and those sets."""
    columns = {key: name for name in map(str, table.cells.columns) if (key := _key_of(name))}
    if table.has("fclass"):
        columns["highway"] = "fclass"
    codes = np.zeros(len(table.cells), np.int64)
    for name in columns.values():
        cells = table[name]
        part = pd.factorize(cells if cells.dtype == "category" else column_ids(table, name))[0] + 1
        codes = pd.factorize(codes * (part.max() + 1) + part)[0]
    examples = replace(table, cells=table.cells.iloc[np.unique(codes, return_index=True)[1]])
    rows = zip(*(column_ids(examples, name) for name in columns.values()), strict=True)
    # pyrosm and OSMnx leave the word nan in some empty cells.
    return codes, [
        {key: text for key, text in zip(columns, row, strict=True) if text not in ("", "nan", "None")}
        for row in rows
    ]


def _key_of(column: str) -> str | None:
    """GDAL writes a key's colons as underscores, and a shapefile cuts it to ten letters."""
    name = {"motor_vehi": "motor_vehicle"}.get(column.lower(), column.lower())
    colons = re.sub(r"(?<!motor)(?<!both)_", ":", name)
    return next(filter(is_read, (name, colons)), None)
