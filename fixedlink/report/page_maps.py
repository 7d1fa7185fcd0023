"""The maps that a page has room for, and the assets of its interactive ones."""

from base64 import b64encode
from importlib.resources import files
from io import BytesIO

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
    "rents": "The change in rents",
    "resident_workers": "The change in resident workers",
}
"""In the order in which they are kept when the page grows large."""
_MAP_SCRIPTS = ("web_map_views.js", "web_map_canvas.js", "web_map.js")
ROOM = 12_000_000


def images(maps: dict[str, dict[str, bytes]], room: int) -> dict[str, dict[str, str]]:
    """Return the maps as base64, as many kinds of them as there is room for."""
    kept: dict[str, dict[str, str]] = {name: {} for name in maps}
    is_tight = 4 / 3 * sum(len(png) for drawn in maps.values() for png in drawn.values()) > room
    for kind in MAPS:
        encoded = {
            name: b64encode(_with_palette(drawn[kind]) if is_tight else drawn[kind]).decode("ascii")
            for name, drawn in maps.items()
            if kind in drawn
        }
        room -= sum(map(len, encoded.values()))
        if room < 0:
            for images in kept.values() if kind == "flows_before" else ():
                images.pop("flows_after", None)  # it means little alone
            break
        for name, image in encoded.items():
            kept[name][kind] = image
    return kept


def _with_palette(png: bytes) -> bytes:
    """Return a map in 256 colours, which takes about a third of the room."""
    from PIL import Image  # few pages need it

    image = Image.open(BytesIO(png)).quantize(method=Image.Quantize.FASTOCTREE)
    palette, paper = image.getpalette() or [], 3 * image.crop((0, 0, 1, 1)).tobytes()[0]
    palette[paper : paper + 3] = 255, 255, 255  # or the margin would take the tint of the land
    image.putpalette(palette)
    image.save(smaller := BytesIO(), "png")
    return smaller.getvalue()


def map_assets() -> Markup:
    """Return the interactive map's style and script, which a page needs once, anywhere."""
    assets = [files(__package__) / name for name in ("web_map.css", *_MAP_SCRIPTS)]
    style, *scripts = (asset.read_text(encoding="utf-8") for asset in assets)
    script = "\n".join(scripts)
    return Markup(f'<style>{style}</style>\n<script>(() => {{\n"use strict";\n{script}}})();</script>')
