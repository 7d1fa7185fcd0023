"""Build the growth model from a study's keys and its benchmark."""

from fixedlink.economy import Benchmark, EconomyData
from fixedlink.economy.dynamic.growth.accounts import Choices, from_benchmark
from fixedlink.economy.dynamic.growth.costs import refuse_shocks
from fixedlink.economy.dynamic.path import Dynamics
from fixedlink.economy.shocks import Shocks
from fixedlink.errors import Faults, Log, listing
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


def check(inputs: Inputs, data: EconomyData, capital: int, shocks: Shocks) -> None:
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


def memory(years: int, regions: int, sectors: int, classes: int) -> int:
    return 1_500 * regions**2 + years * (13_000 * regions + 60 * classes * regions**2)


def build(inputs: Inputs, benchmark: Benchmark, investment: Array, capital: int, log: Log) -> Dynamics:
    keys, economy, faults = inputs.study.dynamics, inputs.study.economy_as(EconomyKeys), Faults()
    assert keys is not None
    local = keys.local_goods
    choices = Choices(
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
