"""What a check writes: a layer and a map of its spots, and a summary that claims them as ours."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from fixedlink.errors import InputError, Log, Spots
from fixedlink.gis.earth import LONLAT
from fixedlink.models.input_output.roles import NationalTable
from fixedlink.report.tables import write_layer
from fixedlink.results.folder import FORMAT, FORMAT_VERSION, SUMMARY, files_in, replacing
from fixedlink.supply.reading import Geography

_FORMAT = f"{FORMAT}, of a check"


def spot_layer(spots: Sequence[Spots], geography: Geography | None) -> gpd.GeoDataFrame:
    """Return each spot once, the suspect ones first, in the coordinate system of the results."""
    rows = [
        (own.kind, own.repaired, text, float(lon), float(lat))
        for own in sorted(spots, key=lambda own: own.repaired)
        for (lon, lat), text in zip(own.points, own.texts, strict=True)
    ]
    if geography and geography.crs is None:  # nodes without coordinates lie anywhere
        rows = []
    cells = pd.DataFrame(list(dict.fromkeys(rows)), columns=["kind", "repaired", "text", "lon", "lat"])
    points = gpd.points_from_xy(cells.pop("lon"), cells.pop("lat"), crs=LONLAT)
    layer = gpd.GeoDataFrame(cells.astype({"repaired": np.bool_}), geometry=points)
    return layer.to_crs(geography.crs) if geography and _on_earth(geography) else layer


def _on_earth(geography: Geography) -> bool:
    return geography.crs is not None and geography.crs.geodetic_crs is not None


def write_findings(
    folder: Path,
    title: str,
    faults: Sequence[str],
    spots: gpd.GeoDataFrame,
    geography: Geography | None,
    tables: Sequence[NationalTable],
    log: Log,
) -> list[Path]:
    """Replace an earlier check's files in `folder`, and no others."""
    _refuse_results(folder)
    with replacing(folder) as draft:
        drawn = geography if geography and _on_earth(geography) else None
        if len(spots) or (drawn and drawn.layers):
            from fixedlink.gis.draw_text import Lettering  # matplotlib is slow to import
            from fixedlink.gis.maps_spots import spots_map

            lines = [own.geometry for own in drawn.layers.values()] if drawn else []
            lines += [own.table.cells.geometry for own in drawn.added.values()] if drawn else []
            lettering = Lettering()
            write_layer(spots, draft / "spots.gpkg")
            if sheet := spots_map(spots, lines, drawn.shapes if drawn else None, title, lettering):
                (draft / "spots.png").write_bytes(sheet.png())
            lettering.report(log)
        files = [*files_in(draft), SUMMARY]
        notes = [asdict(note) for note in dict.fromkeys(log.notes)]
        summary = {
            "format": _FORMAT,
            "format_version": FORMAT_VERSION,
            "title": title,
            "faults": faults,
            "notes": notes,
            "accounts": [
                {
                    "file": own.file,
                    "gdp": own.gdp,
                    "stated_gdp": own.stated_gdp,
                    "roles": [asdict(role) for role in own.roles],
                }
                for own in tables
            ],
            "files": files,
        }
        (draft / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return [folder / name for name in files]


def _refuse_results(folder: Path) -> None:
    if not os.path.lexists(folder / SUMMARY):
        return
    try:
        ours = json.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))["format"] == _FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise InputError(
            f"{folder} holds a {SUMMARY} that no check wrote, perhaps a run's results. Give the check a "
            "folder of its own with -o."
        )
