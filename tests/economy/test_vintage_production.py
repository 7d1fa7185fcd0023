"""Vintages in place of the static economy's firms."""

from dataclasses import replace

import numpy as np
import pytest

from fixedlink.economy import StaticEconomy, equivalent_variation, solve
from fixedlink.economy.calibration.vintages import RESERVE, split_benchmark
from fixedlink.economy.data import Agents, ListedPlants, Split
from fixedlink.economy.shocks import Shock, Shocks, Tax
from fixedlink.economy.static.system import standard_blocks
from fixedlink.errors import InputError, Log
from tests.economy.generated import improved, random_case, solve_with

SHOCKS = Shocks(
    productivity=(Shock(1.3, (0,), (0,)), Shock(1.05, (1,), factors=(0,)), Shock(1.1, (2,), factors=(1,))),
    endowments=(Shock(1.1, (1,), factors=(1,)),),
    taxes=(Tax(0.3, (2,), (1,), on="output"), Tax(0.05, on="inputs"), Tax(0.1, (0,), on="factors")),
    funding=Tax(1e6, on="output"),
)


def with_vintages(benchmark, count=3, log=None, **keys):
    split = Split(count, 1, **keys)
    found = split_benchmark(benchmark, split, log or Log())
    return replace(benchmark, agents=Agents(vintages=split), vintages=found)


def assert_complementary(state):
    plants, fared = state.vintages
    size = state.output[plants.region, plants.sector]
    level = fared.output / size
    best = np.clip(level + fared.price - fared.unit_cost, 0, plants.capacity / size)
    assert np.abs(best - level).max() < 1e-9
    made, rents = np.zeros(state.output.shape), np.zeros(len(state.output))
    np.add.at(made, (plants.region, plants.sector), fared.output)
    np.add.at(rents, plants.region, fared.output * fared.quasi_rent)
    assert made == pytest.approx(state.output, rel=1e-9)
    assert abs(state.walras_residual) < 1e-9
    assert state.carriage_sales == pytest.approx(state.carriage_bought, rel=1e-9)
    return rents


def assert_reproduces(benchmark):
    economy, accounts = StaticEconomy(benchmark), benchmark.accounts
    assert np.abs(economy.at(economy.start(), benchmark.skims).residual).max() < 1e-11
    state = economy.equilibrium(economy.start(), benchmark.skims)
    assert_complementary(state)
    (plants, fared), paid = state.vintages, np.zeros(accounts.factors.shape)
    np.add.at(
        paid, (plants.region, plants.sector), np.column_stack([fared.jobs, fared.output * fared.quasi_rent])
    )
    assert paid == pytest.approx(accounts.factors, rel=1e-9, abs=1e-4)
    assert not fared.output[plants.new].any() and benchmark.vintages.inputs.min() > -1e-12
    return state


@pytest.mark.parametrize(("count", "spread"), [(2, 3), (3, 1.2), (3, 3), (7, 10)])
def test_the_benchmark_is_reproduced_and_rents_are_capital_income(count, spread):
    assert_reproduces(with_vintages(random_case(count, awkward=True).benchmark, count, spread=spread))


def test_the_stated_spread_holds_unless_a_change_is_reported():
    benchmark, log = random_case(awkward=True).benchmark, Log()
    labour = with_vintages(benchmark, log=log, spread=8).vintages.inputs[..., 4]
    split = labour[3] > 0
    assert labour[3][split] / labour[1][split] == pytest.approx(8)
    assert ["(good1), there is no capital income" in note.text for note in log.notes] == [True]
    with_vintages(benchmark, log=log, spread=1.1)
    assert "was widened" in log.notes[-1].text


@pytest.mark.parametrize("seed", [0, 6, 8])
def test_large_shocks_close_vintages_and_bring_entry(seed):
    case = random_case(seed)
    benchmark = with_vintages(case.benchmark)
    after = solve_with(benchmark, improved(case.skims, 0.8), standard_blocks(benchmark, shocks=SHOCKS))
    rents, (plants, fared) = assert_complementary(after), after.vintages
    assert (fared.output[~plants.new] == 0).any() and (fared.output[plants.new] > 0).any()
    taxed = np.array([1.1, 1, 1, 1])
    assert rents == pytest.approx(taxed * after.factor_price[:, 1] * after.factor_use[:, 1], rel=1e-8)


def test_real_results_do_not_depend_on_the_numeraire():
    benchmark = with_vintages(random_case().benchmark)
    one, other = (
        solve_with(benchmark, benchmark.skims, standard_blocks(benchmark, *numeraire, shocks=SHOCKS))
        for numeraire in ([], [lambda ledger: ledger["factor_price"][0, 0] / 3])
    )
    assert one.utility == pytest.approx(other.utility, rel=1e-9)
    assert one.vintages[1].quasi_rent == pytest.approx(other.vintages[1].quasi_rent, abs=1e-9)


def test_a_small_project_is_worth_what_the_static_economy_finds():
    case = random_case(foreign=False, taxes=False, tolls=False)

    def gain(benchmark, size):
        states = (solve(benchmark, skims) for skims in (case.skims, improved(case.skims, size)))
        return equivalent_variation(*states).sum()

    gaps = [abs(gain(with_vintages(case.benchmark), s) / gain(case.benchmark, s) - 1) for s in (0.1, 0.01)]
    assert gaps[1] < 0.15 * gaps[0] < 1e-3


def test_derivatives_agree_with_finite_differences():
    benchmark, rng = with_vintages(random_case(awkward=True).benchmark), np.random.default_rng(0)
    economy = StaticEconomy(benchmark, standard_blocks(benchmark, shocks=SHOCKS))
    for size in (0, 0.02):
        at, direction = rng.normal(size=(2, economy.layout.size)) * [[size], [1]]
        up, down = (economy.at(at + step * direction, benchmark.skims).residual for step in (1e-7, -1e-7))
        found = economy.at(at, benchmark.skims).jvp(direction, None)[0]
        assert found == pytest.approx((up - down) / 2e-7, rel=1e-5, abs=1e-6)


def random_plants(benchmark, seed):
    """Up to five plants in every market, some far from the benchmark."""
    rng, accounts = np.random.default_rng(seed), benchmark.accounts
    markets = np.argwhere(accounts.output > 0)
    region, sector = rng.permutation(np.repeat(markets, rng.integers(1, 6, len(markets)), axis=0)).T
    size = accounts.output[region, sector]
    inputs = np.full((size.size, 6), np.nan)
    inputs[:, 4] = accounts.factors[region, sector, 0] / size * rng.lognormal(0, 0.6, size.size)
    inputs[:, 0] = accounts.intermediate[region, sector, 0] / size * rng.lognormal(0, 0.2, size.size)
    names = tuple(map(str, range(size.size)))
    return ListedPlants("plants.csv", region, sector, names, size * rng.uniform(0.1, 0.6, size.size), inputs)


@pytest.mark.parametrize("seed", range(2))
def test_listed_plants_are_reconciled_and_keep_their_order(seed):
    case, log = random_case(seed), Log()
    listed = random_plants(case.benchmark, seed)
    benchmark = with_vintages(case.benchmark, log=log, listed=listed)
    plants = assert_reproduces(benchmark).vintages[0]
    assert plants.name[: len(listed.name)] == listed.name and RESERVE in plants.name
    assert "were adjusted" in log.notes[0].text and RESERVE in log.notes[1].text
    assert_complementary(solve_with(benchmark, case.skims, standard_blocks(benchmark, shocks=SHOCKS)))


def test_plants_that_fit_the_benchmark_are_left_alone():
    benchmark, log = random_case().benchmark, Log()
    vintages = with_vintages(benchmark).vintages
    old = vintages.cells[0] > 0
    cells = tuple(axis[old] for axis in vintages.cells)
    capacity = vintages.capacity[cells] * benchmark.accounts.output[cells[1:]]
    listed = ListedPlants(
        "plants.csv", *cells[1:], tuple(np.array(vintages.names)[old]), capacity, vintages.inputs[cells]
    )
    assert with_vintages(benchmark, log=log, listed=listed).vintages.output == pytest.approx(vintages.output)
    assert not log.notes


@pytest.mark.parametrize(("sector", "message"), [(0, "makes nothing"), (1, "has no capital income")])
def test_plants_that_cannot_fit_are_refused(sector, message):
    places = np.zeros(2, int), np.full(2, sector)
    listed = ListedPlants("plants.csv", *places, ("a", "b"), np.ones(2), np.full((2, 6), np.nan))
    with pytest.raises(InputError, match=message):
        with_vintages(random_case(awkward=True).benchmark, listed=listed)
