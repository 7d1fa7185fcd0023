"""The second method for a screen's values: differences of whole runs, in which one line changes."""

import numpy as np
import pandas as pd

import fixedlink
from fixedlink.errors import Log
from fixedlink.study.prepare import prepare

MEASURES = {"per_minute": ("delay_hours", -60), "per_capacity": ("capacity", 1), "per_toll": ("toll", 1)}
PARTS = {
    "": "annual_benefit",
    "_direct": "direct_benefit",
    "_wider": "wider_impact",
    "_external": "external_benefit",
}


def by_line(values, layer, link_id):
    """A line's delay and toll are spread along it, and its capacity is that of every piece."""
    rows = values[(values.layer == layer) & (values.link_id == link_id)]
    ways = 1 + (len(rows) > len({frozenset(ends) for ends in zip(rows.from_node, rows.to_node, strict=True)}))
    part = ways * rows.length_km / rows.length_km.sum()
    columns = [column for column in rows if column.startswith("benefit_")]
    return {name: (rows[name] * (1 if "capacity" in name else part)).sum(min_count=1) for name in columns}


def compare(study, values, lines, overrides, steps, measures=tuple(MEASURES), id_column="id"):
    """Return each derivative beside its difference, which is central unless the key is 0."""
    inputs = fixedlink.read(study, overrides)
    supply, projects, rows = prepare(inputs, Log()).supply, {}, []
    for layer, link_id in lines:
        line = supply.layout.line[
            np.argmax((supply.links.layer == layer) & (supply.links.link_id == link_id).fillna(False))
        ]
        for measure in measures:
            key, per_unit = MEASURES[measure]
            now, names = supply.baseline_state.values[key][..., 0, line], {}
            if not np.isfinite(now).all():
                continue
            step = steps[measure] * (now if key == "capacity" else 1)
            for way in (1, -1) if np.min(now) >= step else (1,):
                value = (now + way * step).tolist()
                value = dict(zip(inputs.study.vehicles, value, strict=True)) if key == "toll" else value
                names[way] = f"p{len(projects)}"
                projects[names[way]] = {
                    "change": [{"layer": layer, "where": {id_column: link_id}, "set": {key: value}}]
                }
            rows.append((layer, link_id, measure, names, len(names) * step * per_unit))
    solved, table = fixedlink.run(study, overrides=overrides | {"projects": projects}).projects, []
    for layer, link_id, measure, names, length in rows:
        for part, key in PARTS.items():
            figures = [solved[name].summary[key] for name in names.values()]
            difference = np.nan if figures[0] is None else (figures[0] - sum(figures[1:])) / length
            derivative = by_line(values, layer, link_id)[f"benefit_{measure}{part}"]
            table.append((layer, link_id, measure, part.strip("_") or "all", derivative, difference))
    return pd.DataFrame(table, columns=["layer", "link_id", "measure", "part", "derivative", "difference"])
