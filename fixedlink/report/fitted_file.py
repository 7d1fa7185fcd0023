"""`fitted.toml`: the values that a calibration found, as overrides that a later run can reuse."""

import json
from collections.abc import Mapping

import pandas as pd

from fixedlink.keys.overrides import dotted_key

_HEADING = (
    "# Values fitted by fixedlink. To reuse them without fitting again, name a copy in calibration.fitted."
)
_HOLD_OUT = ("calibration.hold_out", "calibration.area_km", "calibration.seed")


def fitted_toml(tables: Mapping[str, pd.DataFrame]) -> str:
    fitted = tables["fitted"]
    values = zip(fitted["key"], fitted["value"], strict=True)
    lines = [_HEADING, *(f"{_quoted(key)} = {float(value)!r}" for key, value in values)]
    # A later run must call the same counts held out, whatever its study says by then.
    given = tables["parameters"].set_index("key")["value"]
    lines += [
        f"{_quoted(key)} = {given.get(key, 0)}" for key in _HOLD_OUT if key in given or key == _HOLD_OUT[0]
    ]
    if (factors := tables.get("trip_end_factors")) is not None:
        for users, zones in factors.groupby("users", sort=False):
            lines += ["", f"[{_quoted(dotted_key(['users', str(users), 'demand', 'trip_end_factors']))}]"]
            lines += [
                f"{_quoted(row.zone)} = [{float(row.origin_factor)!r}, {float(row.destination_factor)!r}]"
                for row in zones.itertuples()
            ]
    return "\n".join([*lines, ""])


def _quoted(key: object) -> str:
    """TOML's escapes are JSON's, but for the delete character."""
    return json.dumps(str(key), ensure_ascii=False).replace("\x7f", "\\u007f")
