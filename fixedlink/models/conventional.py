"""A conventional appraisal, in which every class has a demand of its own."""

from collections.abc import Mapping
from typing import Any

from fixedlink.coupling.sources import Source, no_trade
from fixedlink.errors import Log
from fixedlink.keys.study import Study
from fixedlink.models.base import NO_TRANSPORT, Kind, Option


class NoEconomy(Kind):
    name = "a study with no [economy]"
    takes = frozenset({"scaled years", "fitting"})

    @classmethod
    def claims(cls, economy: Mapping[str, Any]) -> bool:
        return False

    @classmethod
    def faults(cls, study: Study) -> list[str]:
        if study.network is None:
            return [_needs_one("skims") if study.skims else NO_TRANSPORT]
        return super().faults(study) + [
            f"users.{name}.demand is missing, and there is no [economy] to generate its traffic. "
            'Add demand = { matrix = "trips.csv" }.'
            for name in study.trade_classes
        ]

    @classmethod
    def refusal(cls, option: Option, key: str) -> str:
        return super().refusal(option, key) if option == "plant capacity" else _needs_one(key)

    def source(self, log: Log) -> Source:
        return no_trade(self.places, len(self.inputs.study.trade_classes))


def _needs_one(key: str) -> str:
    return f"economy is missing, and {key} can act on nothing else. Add [economy], or delete {key}."
