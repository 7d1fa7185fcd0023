"""Draft a study's layers, link types and projects."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fixedlink.formats.layouts import named
from fixedlink.formats.network_files import read_network
from fixedlink.formats.osm_rules import ROAD_CLASSES, road_class
from fixedlink.supply.osm_files import is_osm_graph
from fixedlink.supply.osm_tags import is_osm
from fixedlink.tools.draft.columns import texts
from fixedlink.tools.draft.files import Files, Found
from fixedlink.tools.draft.gmns import draft_gmns, read_for_draft
from fixedlink.tools.draft.links import layer_keys, link_type, mode_of, schemes, type_names
from fixedlink.tools.draft.text import Draft, new_name

HOURS_PER_YEAR = 4000
_MOST_WAYS = 100_000
_NEW_LINES = r"(?i)bypass|project|plan|propos|scheme|option|(^|[^a-z])(new|bridge|tunnel)([^a-z]|$)"


@dataclass
class Layers:
    """What the rest of the draft needs to know of the network."""

    modes: dict[str, str] = field(default_factory=dict)
    """Road, ferry or rail, by layer."""
    types: dict[str, dict[str, Any]] = field(default_factory=dict)
    schemes: list[str] = field(default_factory=list)
    added: dict[str, dict[str, Any]] = field(default_factory=dict)
    example: dict[str, Any] = field(default_factory=dict)
    """A selector of some roads."""
    zones: list[str] = field(default_factory=list)
    """Those that the network's file names."""

    def of(self, *modes: str) -> list[str]:
        return [name for mode in modes for name, own in self.modes.items() if own == mode]


def draft_network(draft: Draft, files: Files) -> Layers:
    layers = Layers()
    draft.table("network")
    draft.set("hours_per_year", HOURS_PER_YEAR, assumed="yearly traffic over this is the modelled hour's")
    lines = sorted(files.lines, key=lambda own: (mode_of(own.name) != "road", -len(own.table.cells)))
    main = [] if files.networks else lines[:1]
    new = [own for own in lines[len(main) :] if re.search(_NEW_LINES, own.name)]
    for path in files.networks[:1]:
        _network_file(draft, path, files.nodes, layers)
    for found in lines:
        if not any(found is own for own in new):
            _layer(draft, found, mode_of(found.name) if layers.modes else "road", layers)
    for found in new:
        _addition(found, layers)
    if layers.types:
        draft.table(
            "network", "link_types", remark="capacity is in passenger-car equivalents an hour, each way"
        )
    for name, keys in layers.types.items():
        draft.set(name, keys, assumed="a typical value")
    return layers


def _network_file(draft: Draft, path: Path, nodes: list[Path], layers: Layers) -> None:
    is_tntp = path.suffix.lower() in (".tntp", ".txt")
    options: dict[str, Any] = {"speed_kph": 30.0} if is_osm_graph(path) else {}
    gmns = read_for_draft(path) if path.is_dir() else None
    if is_tntp and nodes:
        network = read_network(path, nodes=nodes[0])
    else:
        network = gmns[0] if gmns else read_network(path, **options)
    layers.modes["road"], layers.zones = "road", network.zone_ids if network.zones_stated else []
    layers.example = {"link_id": list(network.link_ids[:1])}
    draft.table("network", "layers", "road")
    draft.set("file", path)
    if network.node_xy is not None and network.crs is None:
        in_degrees = bool((np.nanmax(np.abs(network.node_xy), axis=0) <= [180, 90]).all())
        if is_tntp:
            (draft.set if in_degrees else draft.example)("nodes", nodes[0])
        if in_degrees:
            draft.set("crs", "EPSG:4326", assumed="the coordinates could be degrees")
        else:
            draft.example("crs", "EPSG:...", "for maps, name the system of the coordinates")
    if gmns:
        layers.types |= draft_gmns(draft, *gmns)
        return
    units = {
        "time": None if network.hours_per_time else "minutes",
        "length": None if network.km_per_length else "miles" if is_tntp else "km",
        "toll": 0.01 if is_tntp and np.any(network.roads.toll) else None,
    }
    if any(units.values()):
        draft.set("units", units, assumed="the file does not state them")


def _layer(draft: Draft, found: Found, mode: str, layers: Layers) -> None:
    name = new_name(found.name if mode in layers.modes else mode, [*layers.modes, *layers.types], mode)
    if mode == "road" and is_osm(found.table):
        _osm_layer(draft, found, name, layers)
        return
    keys = layer_keys(found)
    draft.table("network", "layers", name)
    draft.file("file", found)
    for key, (value, assumed) in keys.items():
        draft.set(key, value, assumed=assumed)
    if mode == "ferry":
        joins = {"layer": layers.of("road")[0], "within_km": 2, "hours": 0.25}
        draft.set("joins", joins, assumed="each port joins the nearest road, with this time to board or land")
    if mode == "rail":
        draft.set("terminals", "zones", assumed="a station near each zone; or name a file of points")
    names = type_names(found.table, keys) if "type" in keys else [name]
    types = {own: link_type(own, mode, keys.get("columns", ({}, ""))[0]) for own in names}
    if all(own.get("limited_access") for own in types.values()):  # zones must be able to join some
        types = {name: own | {"limited_access": None} for name, own in types.items()}
    if not layers.modes:
        column = next((keys[key][0] for key in ("id", "type") if key in keys), None)
        layers.example = {column: texts(found.table, column)[:1]} if column else {}
    layers.modes[name] = mode
    layers.types |= {name: own for name, own in types.items() if name not in layers.types}
    layers.schemes += [own for own in schemes(found.table, keys) if own not in layers.schemes]


def _osm_layer(draft: Draft, found: Found, name: str, layers: Layers) -> None:
    """Its tags need no keys, and a link type that was written out would overrule them."""
    draft.table("network", "layers", name, remark="OpenStreetMap: its tags give directions, speeds and lanes")
    draft.file("file", found)
    column = named(found.table, "fclass", "highway") or ""
    present = {road_class(text, {}) for text in set(texts(found.table, column))}
    (draft.set if len(found.table.cells) > _MOST_WAYS else draft.example)(
        "drop_classes", ["service", "living_street", "residential"], "minor streets make a large network slow"
    )
    draft.comment("ASSUMED where no tag says otherwise. To overrule one, put it in [network.link_types]:")
    for kind, (speed, lanes, per_lane) in ROAD_CLASSES.items():
        if kind in present:
            draft.example(kind, {"speed_kph": speed, "lanes": lanes, "capacity_per_lane": per_lane})
    layers.example = layers.example or {column: [kind for kind in ROAD_CLASSES if kind in present][:1]}
    layers.modes[name] = "road"


def _addition(found: Found, layers: Layers) -> None:
    name = new_name(found.name, [*layers.added, *layers.schemes], "project")
    layer = layers.of(mode_of(found.name), "road")[0]
    kind = new_name(name, layers.types, name)
    layers.types[kind] = link_type("trunk", layers.modes[layer], ())
    layers.added[name] = {"file": found.path, "layer": layer, "type": kind}


def draft_projects(draft: Draft, layers: Layers) -> None:
    names = list(layers.added)
    for name, add in layers.added.items():
        draft.table("projects", name)
        draft.set("add", [add], assumed="these lines are a project, and join the network at their ends")
        _costs(draft)
    for scheme in layers.schemes:
        names.append(new_name(scheme, names, "project"))
        draft.table("projects", names[-1])
        draft.set("build", [scheme], assumed="these planned lines are one project")
        _costs(draft)
    if not names:
        road = layers.of("road")[0]
        links = {"layer": road, "where": layers.example or None}
        draft.table(
            "projects", "no_change", remark="ASSUMED: no file shows a project, so this changes nothing"
        )
        draft.example("change", [links | {"set": {"capacity": 4000}}], "widen a road")
        draft.example("close", [links])
        kind = next(iter(layers.types), None)
        draft.example("add", [{"file": "bypass.shp", "layer": road, "type": kind}], "new lines")
        _costs(draft)
    draft.table("appraisal")
    draft.set("discount_rate", 0.035, assumed="use your ministry's")
    draft.set("operating_years", 40, assumed="likewise")


def _costs(draft: Draft) -> None:
    draft.example("cost", 10_000_000, "to build it; a benefit-cost ratio needs this")
    draft.example("maintenance_per_year", 100_000)
