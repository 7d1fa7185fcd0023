from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.sparse import csr_array

from fixedlink.economy import EconomyData, calibrate, equivalent_variation, estimate_trade
from fixedlink.economy.calibration import uniqueness
from fixedlink.economy.ces import Nest
from fixedlink.economy.data import (
    NO_CLASS,
    Agents,
    HouseholdTypes,
    Labels,
    NationalAccounts,
    Substitution,
    Traffic,
    firm_nest,
)
from fixedlink.economy.shocks import Shock, Shocks, Tax
from fixedlink.economy.static.equilibrium import household_variation
from fixedlink.economy.static.households import worth_of_moving
from fixedlink.economy.static.system import standard_blocks
from fixedlink.errors import InputError, Log
from fixedlink.exchange import pair_price
from tests.economy.generated import (
    calibrated,
    improved,
    random_data,
    random_distance_km,
    random_skims,
    solve_with,
)

LABOUR, CAPITAL, FIRST = (0,), (1,), (0,)
TYPES = HouseholdTypes(np.array([0.4, 0.6]), np.array([[0.7, 0.1], [0.3, 0.9]]), np.ones((2, 4)))


def simple(agents, regions=1, sectors=1, *, labour=0.6, own_use=0.0, origins=5.0, decay=1.0, log=None):
    """Equal regions, each adding a value of 100 in each sector. Factors and tastes are Cobb-Douglas."""
    added, none = np.full(sectors, 100.0 * regions), np.zeros(sectors)
    bought = np.diag(added * own_use / (1 - own_use))
    data = EconomyData(
        Labels(tuple(f"r{r}" for r in range(regions)), tuple("abc"[:sectors]), ("labour", "capital"), ()),
        NationalAccounts(bought, np.outer([labour, 1 - labour], added), none, added, none, none, none),
        np.ones((regions, sectors)),
        Substitution(
            none + origins, none, none, firm_nest(sectors, 2, 1.0), Nest(1.0, tuple(range(sectors)))
        ),
        Traffic(np.full(sectors, NO_CLASS), none, None),
        "power",
        none + decay,
        agents=agents,
    )
    skims = random_skims(0, regions, 0)
    trade = estimate_trade(data, skims.logsum, 2 - np.eye(regions), Log())
    return calibrate(data, trade, skims, log or Log())


def rich(agents, seed=5, **options):
    data = random_data(seed, **options)
    labels = replace(data.labels, households=("workers", "owners")) if agents.types else data.labels
    data = replace(data, agents=agents, labels=labels)
    return calibrated(data, random_skims(seed, 4), random_distance_km(seed, 4)).benchmark


def shocked(benchmark, skims=None, **shocks):
    found = solve_with(
        benchmark, skims or benchmark.skims, standard_blocks(benchmark, shocks=Shocks(**shocks))
    )
    assert abs(found.walras_residual) < 1e-10
    return found


def gain(benchmark, skims=None, **shocks):
    return equivalent_variation(shocked(benchmark), shocked(benchmark, skims, **shocks))


def road(benchmark):
    return improved(benchmark.skims, 0.5)


def warnings(*arguments, **options):
    log = Log()
    simple(*arguments, **options, log=log)
    return " ".join(note.text for note in log.notes if note.kind == "warning")


@pytest.mark.parametrize(
    "agents",
    [
        Agents(varieties=np.full(4, 1e9)),
        Agents(migration=np.array([1e-9, 0])),
        Agents(subsistence=np.full((1, 4), 1e-9)),
        Agents(types=HouseholdTypes(TYPES.share, np.tile(TYPES.share, (2, 1)).T, TYPES.tastes)),
        Agents(ownership=csr_array(np.kron(np.eye(4), np.ones((1, 2))))),
    ],
)
def test_each_option_has_the_plain_model_as_a_limit(agents):
    plain = rich(Agents())
    assert_allclose(gain(rich(agents), road(plain)), gain(plain, road(plain)), rtol=1e-6)


def test_a_larger_economy_has_more_firms_of_the_same_size_as_in_krugman():
    after = shocked(simple(Agents(varieties=np.array([5.0]))), endowments=(Shock(1.5),))
    assert after.varieties == pytest.approx(1.5)
    assert after.output == pytest.approx(150)
    assert after.utility == pytest.approx(100 * 1.5**1.25)
    assert after.price / after.factor_price[:, :1] == pytest.approx(1)
    assert after.trade_value.sum() == pytest.approx(after.income.sum())


def test_two_regions_match_krugmans_wage_equation_and_the_larger_pays_more():
    benchmark = simple(Agents(varieties=np.array([5.0])), 2, labour=1)
    after, firms = shocked(benchmark, endowments=(Shock(2.0, FIRST),)), np.array([2.0, 1])

    def deficit(wage):
        wages = np.array([wage, 1])
        pull = (firms * wages**-4)[:, None] * benchmark.trade[0]
        flows = pull / pull.sum(axis=0) * wages * firms
        return flows[1, 0] - flows[0, 1]

    expected = brentq(deficit, 0.5, 2)
    assert expected > 1
    assert after.factor_price[0, 0] / after.factor_price[1, 0] == pytest.approx(expected)


def test_varieties_add_to_a_roads_worth():
    plain = rich(Agents(), foreign=False, taxes=False)
    varied = rich(Agents(varieties=np.array([7.0, 7, np.inf, np.inf])), foreign=False, taxes=False)
    assert gain(varied, road(plain)).sum() > 1.02 * gain(plain, road(plain)).sum()


def test_the_warning_follows_allen_and_arkolakis_bound_and_the_black_hole():
    def agents(varieties, migration=0.0):
        return Agents(np.array([varieties]), migration=np.array([migration, 0]) if migration else None)

    assert not warnings(agents(5.0, 3.9), 2, labour=1)
    assert "Lower economy.migration below 4" in warnings(agents(5.0, 4.1), 2, labour=1)
    assert "below that between origins" in warnings(agents(3.0), 2)
    assert "makes 1.06% more" in warnings(agents(5.0), 2, own_use=0.85)


@pytest.mark.parametrize("regions", [2, 20])
def test_linkages_that_break_the_symmetry_are_warned_of(regions):
    agents = Agents(varieties=np.full(2, 5.0))
    assert not warnings(agents, regions, 2, own_use=0.1, decay=8.0)
    assert "unstable" in warnings(agents, regions, 2, own_use=0.5, decay=1.0)


def test_an_unstable_base_year_answers_a_push_with_the_wrong_sign():
    def entry(**options):
        benchmark = simple(Agents(varieties=np.full(2, 5.0)), 2, 2, **options)
        after = shocked(benchmark, productivity=(Shock(1.0001, FIRST, FIRST),))
        return after.varieties[0, 0] - 1, uniqueness._is_unstable(benchmark, benchmark.agents.varieties)

    for decay in (1.0, 2.0, 4.0, 8.0):
        change, warning = entry(own_use=0.4, decay=decay)
        assert (change < 0) == bool(warning)


def test_mobile_capital_earns_one_price_and_follows_the_value_of_output():
    benchmark = simple(Agents(mobile=CAPITAL), 3)
    after = shocked(benchmark, productivity=(Shock(1.2, FIRST),))
    value = (after.price * after.output)[:, 0]
    assert_allclose(after.factor_use[:, 1], 120 * value / value.sum())
    assert after.factor_use[0, 1] > 40
    assert_allclose(after.income, 0.6 * value + 0.4 * value.mean())


def test_a_fixed_real_wage_holds_until_unemployment_runs_out():
    benchmark = simple(Agents(unemployment=np.array([[0.1, 0]])))
    some, all_ = (shocked(benchmark, productivity=(Shock(size),)) for size in (1.02, 1.2))
    assert some.factor_price[0, 0] == pytest.approx(1)
    assert some.factor_use[0, 0] == pytest.approx(60 * 1.02 ** (1 / 0.4))
    assert some.unemployment[0, 0] == pytest.approx(1 - 0.9 * 1.02 ** (1 / 0.4))
    assert all_.unemployment[0, 0] == pytest.approx(0, abs=1e-11)
    assert all_.factor_price[0, 0] == pytest.approx(1.2 * 0.9**0.4)


def test_unemployment_adds_to_a_roads_worth():
    plain, idle = rich(Agents()), rich(Agents(unemployment=np.tile([0.08, 0], (4, 1))))
    assert gain(idle, road(plain)).sum() > 1.3 * gain(plain, road(plain)).sum()


@pytest.mark.parametrize("elasticity", [2.0, 500.0])
def test_people_follow_real_wages_and_their_gain_stays_with_their_origin(elasticity):
    benchmark = simple(Agents(migration=np.array([elasticity, 0])), 3, labour=1)
    before, after = shocked(benchmark), shocked(benchmark, productivity=(Shock(1.1, FIRST),))
    real = after.factor_price[:, 0] / after.consumer_price[:, 0]
    assert_allclose(after.factor_use[:, 0], 300 * real**elasticity / np.sum(real**elasticity))
    assert after.factor_use[0, 0] > 100
    ev = equivalent_variation(before, after)
    assert ev[0] == pytest.approx(100 * (real[0] - 1))
    assert 100 * (real[1] - 1) < ev[1] < ev[0]


def test_the_worth_of_moving_matches_a_simulated_crowd():
    people, ratio, elasticity = np.array([5.0, 0, 3, 2]), np.array([0.7, 9, 1.1, 1.6]), 3.0
    taste = (people / np.random.default_rng(0).exponential(size=(400_000, 4))) ** (1 / elasticity)
    origin, felt = taste.argmax(axis=1), (taste * ratio).max(axis=1) / taste.max(axis=1)
    expected = [felt[origin == r].mean() - ratio[r] for r in (0, 2, 3)]
    assert_allclose(worth_of_moving(people, ratio, elasticity)[[0, 2, 3]], expected, atol=2e-3)


@pytest.mark.parametrize(
    "agents",
    [
        Agents(migration=np.array([4.0, 0]), mobile=CAPITAL),
        Agents(migration=np.array([4.0, 1]), types=TYPES, subsistence=np.tile([0.6, 0.1, 0, 0.3], (2, 1))),
    ],
)
def test_ev_is_still_the_direct_benefit_to_first_order_when_people_move(agents):
    benchmark, growth = rich(agents, foreign=False, taxes=False), (Shock(1.3, FIRST),)
    old, new = benchmark.skims, improved(benchmark.skims, 1e-4)
    before, after = (shocked(benchmark, skims, productivity=growth) for skims in (old, new))
    saving = old.logsum - new.logsum + (pair_price(before.carrier_price) - 1) * (old.carrier - new.carrier)
    direct = np.sum(saving * before.shipments) + after.toll_revenue - before.toll_revenue
    assert equivalent_variation(before, after).sum() == pytest.approx(direct, rel=1e-4)


def test_a_linear_expenditure_system_matches_stone_and_geary():
    benchmark = simple(Agents(subsistence=np.array([[0.5, 0]])), sectors=2)
    after = shocked(benchmark, productivity=(Shock(1.5, sectors=FIRST),))
    # Resources are 200, the prices 1/1.5 and 1, and the marginal shares 1/3 and 2/3.
    spare = 200 - 50 / 1.5
    assert_allclose(after.output[0], [50 + spare / 3 * 1.5, spare * 2 / 3])
    assert equivalent_variation(shocked(benchmark), after)[0] == pytest.approx(spare * 1.5 ** (1 / 3) - 150)


def test_owners_gain_from_their_own_factor_wherever_it_lies():
    ownership = csr_array(np.array([[1.0, 1, 0, 1], [0, 0, 1, 0]]))
    after = shocked(simple(Agents(ownership=ownership), 2), endowments=(Shock(2.0, (1,), factors=CAPITAL),))
    paid = after.factor_price * after.factor_use
    assert_allclose(after.income, [paid[0].sum() + paid[1, 1], paid[1, 0]])


def test_a_households_endowment_grows_alone():
    benchmark = rich(Agents(types=TYPES))
    before, after = (
        shocked(benchmark),
        shocked(benchmark, endowments=(Shock(1.1, None, None, CAPITAL, (1,)),)),
    )
    assert_allclose(after.factor_use / before.factor_use, np.tile([1, 1.09], (4, 1)))
    assert (household_variation(before, after) @ [-1, 1] > 0).all()


def test_a_factors_productivity_is_as_good_as_more_of_it():
    benchmark, more = rich(Agents()), (Shock(1.2, FIRST, factors=LABOUR),)
    assert_allclose(gain(benchmark, productivity=more), gain(benchmark, endowments=more), rtol=1e-9)


def test_a_transfer_moves_its_amount():
    assert_allclose(gain(simple(Agents(), 2, decay=0, origins=2), transfers=(Shock(10.0, FIRST),)), [5, -5])


@pytest.mark.parametrize("on", ["lump_sum", "income", "factors", "output", "consumption"])
def test_a_tax_that_nobody_can_avoid_costs_what_it_raises(on):
    benchmark = simple(Agents(), 2, 2)
    after = shocked(benchmark, funding=Tax(40.0, on=on))
    assert equivalent_variation(shocked(benchmark), after).sum() == pytest.approx(-after.project_spending)
    assert after.project_spending == 40
    assert after.funding_rate == pytest.approx(1 / 9 if on in ("factors", "consumption") else 0.1)


@pytest.mark.parametrize(("on", "wedge"), [("consumption", 1.25), ("output", 1 / 0.75)])
def test_a_tax_on_one_good_loses_harbergers_triangle(on, wedge):
    taxed = 200 / (1 + wedge)
    found = gain(simple(Agents(), 1, 2), taxes=(Tax(0.25, sectors=FIRST, on=on),))
    assert found[0] == pytest.approx(2 * np.sqrt(taxed * (200 - taxed)) - 200)


def test_a_payroll_tax_costs_jobs_at_a_fixed_wage():
    benchmark = simple(Agents(unemployment=np.array([[0.1, 0]])))
    after = shocked(benchmark, funding=Tax(1.0, factors=LABOUR, on="factors"))
    assert after.factor_use[0, 0] == pytest.approx(60 * (1 + after.funding_rate) ** (-1 / 0.4))
    assert equivalent_variation(shocked(benchmark), after)[0] < -2


def test_income_below_subsistence_is_an_error():
    benchmark = simple(Agents(subsistence=np.array([[0.8]])), 2, decay=0)
    with pytest.raises(
        InputError, match=r"households in r1, above subsistence, would be negative.* 10 a year"
    ):
        shocked(benchmark, funding=Tax(30.0, (1,)))


def test_funding_needs_something_to_tax():
    with pytest.raises(InputError, match="what it taxes comes to only 0"):
        shocked(simple(Agents(), labour=1), funding=Tax(1.0, factors=CAPITAL, on="income"))
