"""The myopic and the foresight model on generated economies, with freight, tolls and foreign trade."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

from fixedlink.economy import StaticEconomy, equivalent_variation, solve
from fixedlink.economy.data import Agents
from fixedlink.economy.dynamic.path import ExogenousPath
from fixedlink.economy.dynamic.saving import SavingEconomy, Stack, StationaryInverse
from fixedlink.economy.dynamic.saving_equations import (
    SavingBehaviour,
    between_years,
    refuse_options,
    steady_base,
    year_economy,
)
from fixedlink.economy.shocks import NO_SHOCKS, Shock, Shocks, Tax
from fixedlink.economy.static.system import FixedRoutesPoint
from fixedlink.errors import ConvergenceError, InputError, Log
from tests.economy.generated import improved, random_case
from tests.economy.test_agents import TYPES, rich
from tests.economy.test_gateways import port_case

INVESTED, CAPITAL = np.array([0.6, 0.3, 0.2, 0.0]), 1
FORESIGHT, MYOPIC, COMMON = (
    SavingBehaviour(),
    SavingBehaviour(foresight=False),
    SavingBehaviour(common_market=True),
)
POLICY = Shocks(
    productivity=(Shock(1.02, regions=(2,)),),
    endowments=(Shock(1.05, regions=(0,), factors=(0,)),),
    taxes=(
        Tax(0.05, on="inputs", national=True),
        Tax(0.1, sectors=(0,), on="consumption"),
        Tax(0.05, factors=(CAPITAL,), on="income", national=True),
    ),
    transfers=(Shock(1e5, regions=(1,)),),
    funding=Tax(1e6, on="consumption"),
)


def owned_elsewhere():
    shares = np.kron(np.eye(4), [[1, 0]]) + np.kron(0.6 * np.eye(4) + 0.1, [[0, 1]])
    return rich(Agents(ownership=csr_array(shares)))


ECONOMIES = {
    "freight": lambda: random_case(1).benchmark,
    "awkward": lambda: random_case(2, awkward=True).benchmark,
    "gateways and icebergs": lambda: port_case(3, "exponential").benchmark,
    "varieties and mobile labour": lambda: rich(Agents(np.array([12, np.inf, 12, np.inf]), mobile=(0,))),
}


def saving(benchmark, behaviour=FORESIGHT, rates=(0.2, 0.3)):
    """By default capital turns over quickly, so that a short horizon is enough."""
    refuse_options(benchmark, CAPITAL, behaviour)
    return SavingEconomy(steady_base(benchmark, INVESTED, CAPITAL, *rates, Log()), behaviour)


def course(model, cut=0.0, shocks=NO_SHOCKS, *, horizon=8, announced=0, opens=3):
    before, later = StaticEconomy(model.base.benchmark).base_skims, horizon + 1 - opens
    after = improved(before, cut, (0, before.logsum.shape[1] - 1)) if cut else before
    return ExogenousPath(
        [before] * opens + [after] * later, [NO_SHOCKS] * opens + [shocks] * later, announced
    )


@pytest.mark.parametrize("behaviour", [FORESIGHT, MYOPIC, COMMON])
@pytest.mark.parametrize("name", ECONOMIES)
def test_with_no_shock_nothing_moves_and_traffic_is_the_static_models(name, behaviour):
    model = saving(benchmark := ECONOMIES[name](), behaviour, (0.04, 0.06))
    path = model.solve(course(model, horizon=100))
    assert not path.state["unknowns"].any()
    assert_allclose(
        path.consumption + path.investment, [benchmark.accounts.consumption.sum(axis=(1, 2))] * 101
    )
    static = StaticEconomy(benchmark)
    assert_allclose(path.shipments[-1], static.at(static.start(), static.base_skims).shipments, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "behaviour"),
    [*((name, FORESIGHT) for name in ECONOMIES), ("freight", MYOPIC)],
)
def test_budgets_hold_and_the_long_run_is_the_new_steady_state(name, behaviour):
    model = saving(ECONOMIES[name](), replace(behaviour, curvature=0.7), (0.3, 0.45))
    faced = course(model, 0.3, POLICY, horizon=38 if behaviour.foresight else 44)
    path, steady = model.solve(faced), model.steady_state(faced.skims[-1], POLICY)
    assert max(path.residual, *path.errors.values()) < 1e-11
    assert_allclose(path.capital[1:], 0.55 * path.capital[:-1] + path.investment[:-1], rtol=1e-11)
    assert np.abs(path.capital[-1] / path.capital[0] - 1).max() > 0.01
    for figure in ("consumption", "capital", "investment", "shipments", "carrier_price"):
        assert_allclose(getattr(path, figure)[-1], steady[figure], rtol=1e-6)


def test_nobody_gains_by_saving_a_little_more_for_one_year():
    """A unit of capital costs as much utility as its rent and what is left of it bring a year later."""
    model = saving(ECONOMIES["freight"](), replace(FORESIGHT, curvature=2.0))
    path, base = model.solve(course(model, 0.3, horizon=4)), model.base
    utility_of_money = path.consumption**-2.0 / path.more["consumer_price"]
    price, rent = path.more["investment_price"], path.more["rent"]
    returned = base.discount_factor * utility_of_money * (rent + (1 - base.depreciation) * price)
    assert_allclose((utility_of_money * price)[:-1], returned[1:], rtol=1e-9)


def test_a_common_market_has_one_rent_and_allows_owners_elsewhere():
    model = saving(owned_elsewhere(), COMMON)
    assert not model.solve(course(model)).state["unknowns"].any()
    path = model.solve(course(model, 0.3, POLICY))
    assert_allclose(path.more["rent"], path.more["rent"][:, [0] * 4], rtol=1e-11)
    assert_allclose(path.more["capital_used"].sum(axis=1), path.capital.sum(axis=1), rtol=1e-11)
    assert max(path.errors.values()) < 1e-11


@pytest.mark.parametrize(("behaviour", "first_move"), [(FORESIGHT, 1), (MYOPIC, 3)])
def test_only_foresight_moves_at_the_announcement(behaviour, first_move):
    model = saving(ECONOMIES["freight"](), behaviour)
    before = model.solve(course(model))
    after = model.solve(course(model, 0.3, announced=1), before)
    assert np.argmax(np.abs(after.consumption / before.consumption - 1).max(axis=1) > 1e-10) == first_move


@pytest.mark.parametrize("behaviour", [FORESIGHT, MYOPIC, COMMON])
def test_the_stack_has_exact_derivatives_and_an_exact_inverse_at_rest(behaviour):
    base = saving(ECONOMIES["freight"](), behaviour).base
    economy, inverse = year_economy(base, behaviour, NO_SHOCKS), StationaryInverse(base, behaviour)
    between = partial(between_years, people=np.ones(1), opening=base.wealth, base=base, behaviour=behaviour)

    def at(unknowns):
        years = [FixedRoutesPoint.at(economy, year, economy.base_skims) for year in unknowns.reshape(5, -1)]
        return Stack(years, base, between, inverse)

    place, direction = np.random.default_rng(0).normal(size=(2, 5 * economy.layout.size))
    difference = (
        at(0.01 * place + 1e-6 * direction).residual - at(0.01 * place - 1e-6 * direction).residual
    ) / 2e-6
    assert_allclose(at(0.01 * place).jvp(direction), difference, atol=1e-7)
    rest = at(0 * place)
    assert_allclose(rest.precondition(rest.jvp(direction)), direction, atol=1e-5)


def test_an_economy_too_large_for_a_dense_matrix_has_the_same_path(monkeypatch):
    dense, large = (saving(ECONOMIES["freight"]()) for _ in range(2))
    expected = dense.solve(course(dense, 0.3, horizon=4))
    monkeypatch.setattr("fixedlink.economy.dynamic.saving.MOST_DENSE", 0)
    assert_allclose(large.solve(course(large, 0.3, horizon=4)).consumption, expected.consumption, rtol=1e-10)


@pytest.mark.parametrize("behaviour", [FORESIGHT, MYOPIC])
def test_without_distortions_a_small_project_is_worth_its_discounted_static_benefit(behaviour):
    """The envelope theorem: extra capital earns just what waiting for it costs."""
    benchmark = random_case(4, foreign=False, taxes=False, tolls=False).benchmark
    model = saving(benchmark, behaviour)
    before, faced = model.solve(course(model)), course(model, 1e-4, announced=1)
    worth = model.welfare(before, model.solve(faced, before), 1)
    yearly = equivalent_variation(solve(benchmark, benchmark.skims), solve(benchmark, faced.skims[-1])).sum()
    assert worth.present_value.sum() == pytest.approx(
        yearly * worth.discount_factor**2 * worth.perpetuity, 1e-4
    )


@pytest.mark.parametrize("curvature", [1.0, 2.0])
def test_the_equivalent_share_gives_the_same_utility_tail_included(curvature):
    model, growth = saving(ECONOMIES["freight"](), SavingBehaviour(curvature=curvature)), POLICY.endowments
    before = model.solve(course(model, shocks=Shocks(endowments=growth)))
    after = model.solve(course(model, 0.3, POLICY, announced=2), before)
    worth, years = model.welfare(before, after, 2), np.minimum(np.arange(2, 300), 8)

    def utility(consumption):
        people = before.more["population"][years]
        per_head = consumption[years] / people / before.consumption[0]
        felicity = np.log(per_head) if curvature == 1 else -1 / per_head
        return 1.2 ** -np.arange(len(years)) @ (people * felicity)

    assert_allclose(utility((1 + worth.share) * before.consumption), utility(after.consumption), atol=1e-12)
    assert list(worth.spent) == [0] * 3 + [1e6] * 6


@pytest.mark.parametrize("rates", [(None, None), (0.03, None), (None, 0.1), (0.01, 0.2), (0.2, 0.01)])
def test_calibration_keeps_demand_and_reports_what_it_moves(rates):
    benchmark, log = ECONOMIES["freight"](), Log()
    base, bought = (
        steady_base(benchmark, INVESTED, CAPITAL, *rates, log),
        benchmark.accounts.consumption[:, 0],
    )
    assert (base.invested >= 0).all() and (base.invested <= bought).all()
    assert_allclose(base.rent * base.wealth, benchmark.accounts.factors[..., CAPITAL].sum(axis=1))
    assert_allclose(base.moved, base.invested.sum(axis=1) - bought @ INVESTED)
    assert all(
        given in (None, used)
        for given, used in zip(rates, (base.time_preference, base.depreciation), strict=True)
    )
    assert (abs(base.moved.sum()) < 1e-6) == (None in rates)
    assert [note.kind for note in log.notes] == ["note", "repair"] + ["warning"] * (None not in rates)


@pytest.mark.parametrize(("share", "message"), [(0, "names no column"), (0.9, "no steady state")])
def test_accounts_that_give_no_rates_are_refused(share, message):
    with pytest.raises(InputError, match=message):
        steady_base(ECONOMIES["freight"](), np.full(4, share), CAPITAL, None, None, Log())


@pytest.mark.parametrize(
    ("key", "benchmark"),
    [
        ("household_types", lambda: rich(Agents(types=TYPES))),
        ("subsistence", lambda: rich(Agents(subsistence=np.full((1, 4), 0.2)))),
        ("migration", lambda: rich(Agents(migration=np.array([1.0, 0])))),
        ("unemployment", lambda: rich(Agents(unemployment=np.tile([0.05, 0], (4, 1))))),
        ("mobile_factors", lambda: rich(Agents(mobile=(CAPITAL,)))),
        ("ownership", owned_elsewhere),
    ],
)
def test_options_without_a_rule_for_saving_are_refused_by_name(key, benchmark):
    with pytest.raises(InputError, match=f"economy.{key}"):
        saving(benchmark())


def test_a_gift_of_capital_is_refused():
    model = saving(ECONOMIES["freight"]())
    with pytest.raises(InputError, match="multiplies capital"):
        model.solve(course(model, shocks=Shocks(endowments=(Shock(1.1),))))


def test_a_path_that_is_not_found_names_its_worst_equation():
    """Myopic households have no plan once capital's rent after tax is below its wear."""
    model, tax = saving(ECONOMIES["freight"](), MYOPIC), Tax(0.9, (2,), factors=(CAPITAL,), on="income")
    with pytest.raises(ConvergenceError, match="the saving of region2, 3 years in"):
        model.solve(course(model, shocks=Shocks(taxes=(tax,))))
