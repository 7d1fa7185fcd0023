"""`fitted.toml`: the values that a calibration found, as overrides that a later run can reuse."""

from collections.abc import Mapping

import pandas as pd

from fixedlink.keys.overrides import dotted_key, toml_string

_HEADING = (
    "# Values fitted by fixedlink. To reuse them without fitting again, name a copy in calibration.fitted."
)


def fitted_toml(tables: Mapping[str, pd.DataFrame]) -> str:
    fitted = tables["fitted"]
    values = zip(fitted["key"], fitted["value"], strict=True)
    lines = [_HEADING, *(f"{toml_string(key)} = {float(value)!r}" for key, value in values)]
    if unsettled := fitted.loc[fitted["unsettled"], "key"].tolist():
        lines.append(f'"calibration.unsettled" = {_listed(unsettled)}')
    # A later run must call the same counts held out, whatever its study says by then.
    if (counts := tables.get("fit_counts")) is not None:
        areas = sorted(set(counts.loc[counts["held_out"], "area"]))
        lines.append(f'"calibration.held_out_areas" = {_listed(areas)}')
        if side_km := tables["parameters"].set_index("key")["value"].get("calibration.area_km"):
            lines.append(f'"calibration.area_km" = {side_km}')
    if (factors := tables.get("trip_end_factors")) is not None:
        for users, zones in factors.groupby("users", sort=False):
            lines += ["", f"[{toml_string(dotted_key(['users', str(users), 'demand', 'trip_end_factors']))}]"]
            lines += [
                f"{toml_string(str(row.zone))} = [{float(row.origin_factor)!r}, "
                f"{float(row.destination_factor)!r}]"
                for row in zones.itertuples()
            ]
    return "\n".join([*lines, ""])


def _listed(texts: list[str]) -> str:
    return f"[{', '.join(toml_string(str(text)) for text in texts)}]"
