"""The kinds of economy. To add one, write a module with a `Model`, and name it in `KINDS`."""

from collections.abc import Mapping
from typing import Any

from fixedlink.coupling.system import FixedShipments
from fixedlink.errors import Log
from fixedlink.keys.study import Study
from fixedlink.models.base import NO_TRANSPORT, Model, Option
from fixedlink.models.input_output.model import InputOutput
from fixedlink.models.plants.model import PhysicalEconomy


class NoEconomy(Model):
    """A conventional appraisal, in which every class has a demand of its own."""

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

    def build(self, log: Log) -> None:
        self.base_economy = FixedShipments.no_trade(len(self.inputs.study.trade_classes), self.places)


def _needs_one(key: str) -> str:
    return f"economy is missing, and {key} can act on nothing else. Add [economy], or delete {key}."


KINDS: list[type[Model]] = [PhysicalEconomy, InputOutput]
"""The first that claims an `[economy]` gets it, and the last claims any."""


def kind_claiming(economy: Any) -> type[Model]:
    """Tell the kind from the `[economy]` as it is written."""
    return next(kind for kind in KINDS if kind.claims(economy if isinstance(economy, dict) else {}))


def kind_of(study: Study) -> type[Model]:
    return next((kind for kind in KINDS if type(study.economy) is kind.keys), NoEconomy)
