"""Draft the keys that a GMNS network needs beside its files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.formats.gmns import GmnsNetwork, read_network
from fixedlink.formats.gmns_options import Options
from fixedlink.formats.gmns_units import USUAL_SPEED
from fixedlink.tools.draft.links import link_type
from fixedlink.tools.draft.text import Draft

_LAYER = "network.layers.road"


def read_for_draft(folder: Path) -> tuple[GmnsNetwork, dict[str, Any]]:
    """Return the network, and the keys of `gmns` with which it is read."""
    network = read_network(folder, options=Options(layer=_LAYER, zero="blank"))
    amounts = network.cells.reindex(columns=["capacity", "lanes"]).apply(pd.to_numeric, errors="coerce")
    zero = (amounts == 0).any(axis=1).to_numpy()[~network.closed]
    keys: dict[str, Any] = {"one_way": True} if network.twinned else {}
    if 2 * zero.sum() > zero.size:
        keys["zero"] = "blank"
    return read_network(folder, options=Options(layer=_LAYER, **keys)), keys


def draft_gmns(draft: Draft, network: GmnsNetwork, keys: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Write the layer's keys, and return the link types that fill in its blanks."""
    reasons = {"one_way": "each row is one direction, as most have a row back", "zero": "0 means not known"}
    for key, value in keys.items():
        draft.set(("gmns", key), value, assumed=reasons[key])
    if not network.units.in_config:
        length = network.units.likely_length
        doubt = "no config.csv states them" + ("; the length fits the coordinates" if length else "")
        draft.set("units", {"length": length or "km", "speed": USUAL_SPEED[length or "km"]}, assumed=doubt)
    roads, is_open = network.roads, ~network.closed
    untimed = np.isnan(roads.free_time[is_open]).any()
    if not (untimed or np.isinf(roads.by_link(roads.capacity)[is_open]).mean() > 0.5):
        return {}
    names = list(dict.fromkeys(np.array(network.link_types, object)[is_open]))
    if all(names):
        draft.set("type", "link_type", assumed="these types fill in the speeds and capacities that are blank")
    types = {name: link_type(name, "road", ["lanes"]) for name in (names if all(names) else ["road"])}
    for name, own in types.items():
        unwanted = ["limited_access"] + ([] if untimed else ["speed_kph"])
        unwanted += ["lanes", "capacity_per_lane"] if "connector" in name.casefold() else []
        types[name] = {key: value for key, value in own.items() if key not in unwanted}
    return types
