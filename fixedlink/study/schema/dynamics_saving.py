"""The keys of `[dynamics]` that only the myopic and the foresight model read."""

from typing import Literal

from fixedlink.study.schema.base import Section


class SavingKeys(Section):
    savers: Literal["representative", "aggregate"] = "representative"
    capital_market: Literal["regional", "common"] = "regional"
    start_from: Literal["accounts", "steady_state"] = "accounts"
