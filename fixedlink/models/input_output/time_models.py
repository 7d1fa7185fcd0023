"""The models of time, built from the keys of `[dynamics]`. To add one, give it a row in `MODELS`."""

from collections.abc import Callable
from typing import NamedTuple

from fixedlink.economy import Benchmark, EconomyData
from fixedlink.economy.dynamic.growth.accounts import GrowthOptions, from_benchmark
from fixedlink.economy.dynamic.growth.model import refuse_shocks
from fixedlink.economy.dynamic.path import Dynamics
from fixedlink.economy.dynamic.saving import MOST_DENSE, SavingEconomy
from fixedlink.economy.dynamic.saving_calibration import SavingBehaviour, refuse_options, steady_base
from fixedlink.economy.dynamic.saving_equations import refuse_gifts
from fixedlink.economy.shocks import Shocks
from fixedlink.errors import Faults, InputError, Log, listing
from fixedlink.exchange import Array
from fixedlink.keys.economy import EconomyKeys
from fixedlink.models.input_output.agents import positions
from fixedlink.models.inputs import Inputs

# These change the economy that the static model describes, and have no counterpart here.
_REFUSED = ("migration", "unemployment", "subsistence")
# The growth model has its own rule for these.
_REPLACED = {
    "monopolistic": "all tradables are varieties",
    "mobile_factors": "capital moves by investment, and other factors stay",
    "household_types": "each region has one household",
    "fixed_demand": "all final demand is consumed or invested",
}


def _check_growth(inputs: Inputs, data: EconomyData, capital: int, shocks: Shocks) -> None:
    keys, economy, faults = inputs.study.dynamics, inputs.study.economy_as(EconomyKeys), Faults()
    assert keys is not None
    for key in _REFUSED:
        if getattr(economy, key):
            faults.add(
                f'dynamics.model is "growth", which has no counterpart of economy.{key}. Delete it, or '
                "choose another model."
            )
    if keys.portfolio is not None and economy.ownership:
        faults.add("dynamics.portfolio and economy.ownership both say who owns capital. Delete one.")
    with faults.gather():
        refuse_shocks(data, capital, shocks)
    faults.raise_any()


def _growth_bytes(years: int, regions: int, sectors: int, classes: int) -> int:
    return 1_500 * regions**2 + years * (13_000 * regions + 60 * classes * regions**2)


def _build_growth(
    inputs: Inputs, benchmark: Benchmark, investment: Array, capital: int, log: Log
) -> Dynamics:
    keys, economy, faults = inputs.study.dynamics, inputs.study.economy_as(EconomyKeys), Faults()
    assert keys is not None
    local = keys.local_goods
    choices = GrowthOptions(
        variety_elasticity=keys.variety_elasticity,
        adjustment_cost=keys.adjustment_cost,
        technical_progress=keys.technical_progress,
        intertemporal_elasticity=keys.intertemporal_elasticity,
        time_preference=keys.time_preference,
        depreciation=keys.depreciation,
        local_goods=None
        if local is None
        else positions(local, "dynamics.local_goods", "sector", benchmark.labels, faults),
        local_ownership=float(keys.portfolio == "local")
        if isinstance(keys.portfolio, str)
        else keys.portfolio,
        end_condition=keys.end_condition,
    )
    faults.raise_any()
    if replaced := [f"economy.{key} ({rule})" for key, rule in _REPLACED.items() if getattr(economy, key)]:
        log.note(
            f"Only the static model uses these, since the growth model has its own rule: {listing(replaced)}."
        )
    return from_benchmark(benchmark, investment, capital, choices, log)


def _check_saving(inputs: Inputs, data: EconomyData, capital: int, shocks: Shocks) -> None:
    keys = inputs.study.dynamics
    assert keys is not None
    if not keys.investment and keys.depreciation is None:
        raise InputError(
            "dynamics.investment is missing, so the accounts give no rate of depreciation. Name the table's "
            "investment columns, or give dynamics.depreciation."
        )
    refuse_gifts(data.labels, capital, shocks)


def _saving_bytes(years: int, regions: int, sectors: int, classes: int) -> int:
    unknowns = 5 * regions * sectors
    once = 24 * min(unknowns, MOST_DENSE) ** 2 + 128 * regions**2 * sectors
    return once + years * (500 * unknowns + (16 * sectors + 170 * classes) * regions**2)


def _build_saving(
    inputs: Inputs, benchmark: Benchmark, investment: Array, capital: int, log: Log
) -> Dynamics:
    keys = inputs.study.dynamics
    assert keys is not None
    habits = SavingBehaviour(
        foresight=keys.model == "foresight",
        per_head=keys.savers == "representative",
        common_market=keys.capital_market == "common",
        curvature=1 / keys.intertemporal_elasticity,
    )
    refuse_options(benchmark, capital, habits)
    base = steady_base(benchmark, investment, capital, keys.time_preference, keys.depreciation, log)
    return SavingEconomy(base, habits, settled_start=keys.start_from == "steady_state")


class TimeModel(NamedTuple):
    check: Callable[[Inputs, EconomyData, int, Shocks], None]
    """Raises what shows before the base year is solved, given the position of capital among the factors."""
    memory: Callable[[int, int, int, int], int]
    """The bytes that a path needs. It is solved as one system, so all its years count."""
    build: Callable[[Inputs, Benchmark, Array, int, Log], Dynamics]
    """Its array is, by good, investment's share of households' demand."""


_SAVING = TimeModel(_check_saving, _saving_bytes, _build_saving)
MODELS = {
    "myopic": _SAVING,
    "foresight": _SAVING,
    "growth": TimeModel(_check_growth, _growth_bytes, _build_growth),
}
