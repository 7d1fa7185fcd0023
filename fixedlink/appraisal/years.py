"""Carbon dioxide and accidents, from the change in vehicle-km."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.appraisal.account import Account
from fixedlink.appraisal.appraisal import External
from fixedlink.appraisal.cash_flow import Benefits
from fixedlink.appraisal.local_traffic import local_class
from fixedlink.appraisal.user_benefits import PARTS, split_user_benefits
from fixedlink.coupling.routing import loading
from fixedlink.coupling.system import State
from fixedlink.errors import Log, listing
from fixedlink.exchange import Array
from fixedlink.keys.study import Study
from fixedlink.network.audit import vehicle_km
from fixedlink.study.prepare import Prepared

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


# MERGED One modelled year's account, with its parts and its external effects.


@dataclass(frozen=True)
class YearAccount:
    """One modelled year's account, for each unit of base-year demand."""

    account: Account
    by_mode: pd.DataFrame | None
    external: External | None

    @property
    def external_benefit(self) -> float | None:
        return self.external.benefit if self.external else None

    @property
    def benefits(self) -> Benefits:
        time = 0.0 if self.by_mode is None else float(self.by_mode["time"].sum())
        return Benefits(
            time,
            self.account.direct_benefit - time,
            self.external_benefit or 0.0,
            self.account.wider_impact or 0.0,
        )


def year_of(
    prepared: Prepared, project: str, before: State[Any], after: State[Any], account: Account, log: Log
) -> YearAccount:
    study = prepared.inputs.study
    if study.network is None:
        return YearAccount(account, None, None)
    old, new = loading(before), loading(after)
    keys = [(name, mode) for name, users in study.users.items() for mode in users.modes]
    splits = split_user_benefits(old, new, account.mean_trips)
    if local := account.classes.get(local_class(old)):
        keys.append((local_class(old), "road"))
        splits.append(np.array([[local.user_benefit if part == "time" else 0.0 for part in PARTS]]))
    by_mode = pd.DataFrame(keys, columns=["users", "mode"])
    by_mode[list(PARTS)] = parts = np.concatenate(splits)
    lines = prepared.supplies[project].links
    types = lines["type"].where(lines["kind"] == "line", ACCESS).tolist()
    external = external_effects(study, types, vehicle_km(new) - vehicle_km(old), log)
    return YearAccount(account, by_mode.assign(user_benefit=parts.sum(axis=1)), external)
