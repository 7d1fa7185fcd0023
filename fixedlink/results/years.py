"""One modelled year's account, with its parts and its external effects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fixedlink.appraisal.account import Account
from fixedlink.appraisal.cash_flow import Benefits
from fixedlink.appraisal.local_traffic import local_class
from fixedlink.appraisal.user_benefits import PARTS, split_user_benefits
from fixedlink.coupling.routing import loading
from fixedlink.coupling.system import State
from fixedlink.errors import Log
from fixedlink.network.audit import vehicle_km
from fixedlink.results.externalities import ACCESS, External, external_effects
from fixedlink.study.prepare import Prepared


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
