"""The models of time. To add one, write a module with these three functions, and give it a row."""

from typing import Protocol

from fixedlink.economy import Benchmark, EconomyData
from fixedlink.economy.dynamic.path import Dynamics
from fixedlink.economy.shocks import Shocks
from fixedlink.errors import Log
from fixedlink.exchange import Array
from fixedlink.models.dynamics import growth, saving
from fixedlink.models.inputs import Inputs


class TimeModel(Protocol):
    def check(self, inputs: Inputs, data: EconomyData, capital: int, shocks: Shocks) -> None:
        """Raise what shows before the base year is solved."""

    def memory(self, years: int, regions: int, sectors: int, classes: int) -> int:
        """Return the bytes that a path needs. It is solved as one system, so all its years count."""

    def build(
        self, inputs: Inputs, benchmark: Benchmark, investment: Array, capital: int, log: Log
    ) -> Dynamics:
        """`investment` is by good its share of households' demand, and `capital` a factor's position."""


MODELS: dict[str, TimeModel] = {"myopic": saving, "foresight": saving, "growth": growth}
