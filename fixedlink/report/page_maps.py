"""The maps that a page has room for, and the assets of its interactive ones."""

from base64 import b64encode
from importlib.resources import files

from markupsafe import Markup

MAPS = {
    "flows_change": "The change in traffic",
    "welfare": "Welfare by region",
    "zone_benefits": "User benefit by zone, in total",
    "flows_after": "Traffic with the project",
    "flows_before": "Traffic without the project",
    "zone_benefits_per_head": "User benefit by zone, per head",
    "select_link": "Routes over the selected links",
    "jobs": "The change in jobs",
    "resident_workers": "The change in resident workers",
    "rents": "The change in rents",
}
"""In the order in which they are kept when the page grows large."""
_MAP_SCRIPTS = ("web_map_views.js", "web_map_canvas.js", "web_map.js")
ROOM = 12_000_000


def images(maps: dict[str, dict[str, bytes]], room: int) -> dict[str, dict[str, str]]:
    """Return the maps as base64, as many kinds of them as there is room for."""
    kept: dict[str, dict[str, str]] = {name: {} for name in maps}
    for kind in MAPS:
        encoded = {
            name: b64encode(drawn[kind]).decode("ascii") for name, drawn in maps.items() if kind in drawn
        }
        room -= sum(map(len, encoded.values()))
        if room < 0:
            for images in kept.values() if kind == "flows_before" else ():
                images.pop("flows_after", None)  # it means little alone
            break
        for name, image in encoded.items():
            kept[name][kind] = image
    return kept


def map_assets() -> Markup:
    """Return the interactive map's style and script, which a page needs once, anywhere."""
    assets = [files(__package__) / name for name in ("web_map.css", *_MAP_SCRIPTS)]
    style, *scripts = (asset.read_text(encoding="utf-8") for asset in assets)
    script = "\n".join(scripts)
    return Markup(f'<style>{style}</style>\n<script>(() => {{\n"use strict";\n{script}}})();</script>')
