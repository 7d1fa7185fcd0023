"""Make the myopic or the foresight model from the keys of `[dynamics]`."""

from fixedlink.economy import Benchmark, EconomyData
from fixedlink.economy.dynamic.path import Dynamics
from fixedlink.economy.dynamic.saving import SavingEconomy
from fixedlink.economy.dynamic.saving_calibration import Habits, refuse_options, steady_base
from fixedlink.economy.dynamic.saving_period import refuse_gifts
from fixedlink.economy.dynamic.saving_stack import MOST_DENSE
from fixedlink.economy.shocks import Shocks
from fixedlink.errors import InputError, Log
from fixedlink.exchange import Array
from fixedlink.models.inputs import Inputs


def check(inputs: Inputs, data: EconomyData, capital: int, shocks: Shocks) -> None:
    keys = inputs.study.dynamics
    assert keys is not None
    if not keys.investment and keys.depreciation is None:
        raise InputError(
            "dynamics.investment is missing, so the accounts give no rate of depreciation. Name the table's "
            "investment columns, or give dynamics.depreciation."
        )
    refuse_gifts(data.labels, capital, shocks)


def memory(years: int, regions: int, sectors: int, classes: int) -> int:
    unknowns = 5 * regions * sectors
    once = 24 * min(unknowns, MOST_DENSE) ** 2 + 128 * regions**2 * sectors
    return once + years * (500 * unknowns + (16 * sectors + 170 * classes) * regions**2)


def build(inputs: Inputs, benchmark: Benchmark, investment: Array, capital: int, log: Log) -> Dynamics:
    keys = inputs.study.dynamics
    assert keys is not None
    habits = Habits(
        foresight=keys.model == "foresight",
        per_head=keys.savers == "representative",
        common_market=keys.capital_market == "common",
        curvature=1 / keys.intertemporal_elasticity,
    )
    refuse_options(benchmark, capital, habits)
    base = steady_base(benchmark, investment, capital, keys.time_preference, keys.depreciation, log)
    return SavingEconomy(base, habits, settled_start=keys.start_from == "steady_state")
