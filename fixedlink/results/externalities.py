"""Carbon dioxide and accidents, from the change in vehicle-km."""

from collections.abc import Mapping, Sequence

import numpy as np

from fixedlink.appraisal.appraisal import External
from fixedlink.errors import Log, listing
from fixedlink.exchange import Array
from fixedlink.keys.study import Study

ACCESS = "connector"
"""Stands for a link type on connectors, joins and terminals' spurs, and within zones."""


def external_effects(study: Study, link_types: Sequence[str], more_km: Array, log: Log) -> External:
    """`more_km` is by (vehicle, link), with a last column for trips within zones."""
    given, vehicles = study.externalities, list(study.vehicles)
    types, place = np.unique([*link_types, ACCESS], return_inverse=True)
    tonnes = _total(given.co2_grams_per_km, vehicles, more_km.sum(axis=1), "co2_grams_per_km", log)
    by_type = np.bincount(place, more_km.sum(axis=0)).astype(float)
    accidents = _total(
        given.accidents_per_million_km, types.tolist(), by_type, "accidents_per_million_km", log
    )
    return External(
        dict(zip(vehicles, more_km.sum(axis=1).tolist(), strict=True)),
        tonnes,
        _worth(tonnes, given.co2_price_per_tonne),
        accidents,
        _worth(accidents, given.cost_per_accident),
    )


def _total(
    rate: float | Mapping[str, float] | None, names: list[str], km: Array, key: str, log: Log
) -> float | None:
    """Both rates are per million: grams to a tonne, or km."""
    if not isinstance(rate, Mapping):
        return None if rate is None else rate * float(km.sum()) / 1e6
    if missing := [name for name, change in zip(names, km, strict=True) if change and name not in rate]:
        log.warn(
            f"externalities.{key} does not list {listing(missing)}, whose traffic changes. That part is not "
            "assessed."
        )
    return float(km @ [rate.get(name, 0.0) for name in names]) / 1e6


def _worth(amount: float | None, price: float | None) -> float | None:
    return None if amount is None or price is None else 0.0 - amount * price
