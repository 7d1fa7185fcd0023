"""The model calibrated to a static benchmark."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fixedlink.economy import StaticEconomy, equivalent_variation, solve
from fixedlink.economy.data import Barrier
from fixedlink.economy.dynamic.growth.model import GrowthOptions, from_benchmark
from fixedlink.economy.dynamic.path import ExogenousPath
from fixedlink.economy.shocks import NO_SHOCKS, Shock, Shocks, Tax
from fixedlink.economy.static.system import standard_blocks
from fixedlink.errors import InputError, Log
from tests.economy.generated import improved, random_case, solve_with
from tests.economy.test_gateways import port_case, to_port
from tests.economy.test_margins import CROSSES, melting

SMALL = 1e-5


def growth(benchmark, invested=0.2, log=None, **changes):
    choices = replace(GrowthOptions(12, 4, 0.01, 0.5), **changes)
    return from_benchmark(benchmark, np.full(4, invested), 1, choices, log or Log())


def course(skims, shocks=NO_SHOCKS, horizon=30):
    return ExogenousPath([skims] * (horizon + 1), [shocks] * (horizon + 1))


def cheaper(skims, pair=(0, 1), size=SMALL):
    return replace(skims, logsum=improved(skims, size, pair).logsum)


def saving(model, skims, shocks=NO_SHOCKS):
    base, conditions = model.solver.base, model.costs.conditions(skims, shocks)
    return base.output @ conditions.productivity - np.sum(base.trade * conditions.iceberg)


def closed():
    """Here the static model's gain is the money saved, and nothing else."""
    return random_case(foreign=False, taxes=False, tolls=False).benchmark


@pytest.mark.parametrize(
    ("link", "shocks"),
    [
        (True, NO_SHOCKS),
        (False, Shocks(productivity=(Shock(1 + SMALL, regions=(1,), sectors=(0, 2)),))),
        (False, Shocks(productivity=(Shock(1 + SMALL, regions=(2,), factors=(1,)),))),
        (False, Shocks(endowments=(Shock(1 + SMALL, regions=(0, 3), factors=(0,)),))),
    ],
)
def test_a_small_change_saves_as_much_as_in_the_static_model(link, shocks):
    benchmark = closed()
    skims = cheaper(benchmark.skims) if link else benchmark.skims
    after = solve_with(benchmark, skims, standard_blocks(benchmark, shocks=shocks))
    static = equivalent_variation(solve(benchmark, benchmark.skims), after).sum()
    assert saving(growth(benchmark), skims, shocks) == pytest.approx(static, rel=1e-3)


@pytest.mark.parametrize("kept", [1, 1 - SMALL])
@pytest.mark.parametrize("margin", [None, "power", "exponential", "linear"])
def test_margins_and_barriers_save_what_the_static_models_deliveries_do_at_base_prices(margin, kept):
    benchmark, shocks = melting(margin), Shocks(barrier_kept=kept)
    static, skims = (
        StaticEconomy(benchmark, standard_blocks(benchmark, shocks=shocks)),
        cheaper(benchmark.skims),
    )
    fall = -np.sum(benchmark.deliveries * static.at(static.start(), skims).ledger["log_delivered_price"])
    assert saving(growth(benchmark), skims, shocks) == pytest.approx(fall, rel=1e-4)


@pytest.mark.parametrize("form", [None, "exponential"])
def test_a_cheaper_way_to_a_gateway_saves_its_bill(form):
    case = port_case(form=form)
    flows, skims = case.benchmark.gateways.flows, cheaper(case.skims, (0, 4))
    fall = case.skims.logsum - skims.logsum
    expected = np.sum(case.trade.shipments * fall)
    if form:
        paid, traffic = case.skims.carrier + case.skims.toll, case.data.traffic
        expected = sum(
            0.004 * value[good, 0, 0] * (1 + traffic.per_money[good] * paid[users][pair]) * fall[users][pair]
            for value, pair in ((flows.exports, (0, 4)), (flows.imports, (4, 0)))
            for good, users in enumerate(traffic.users[:2])
        )
    assert saving(growth(case.benchmark), skims) == pytest.approx(expected, rel=1e-4)


def test_with_little_gain_from_variety_welfare_is_the_money_saved():
    benchmark = closed()
    model, skims = growth(benchmark, variety_elasticity=1000), cheaper(benchmark.skims)
    before = model.solve(course(benchmark.skims))
    gain = model.welfare(before, model.solve(course(skims), before), 0)
    assert gain.present_value.sum() / gain.perpetuity == pytest.approx(saving(model, skims), rel=3e-3)
    assert gain.perpetuity == pytest.approx(-1 / np.log(gain.discount_factor))


def test_shipments_start_at_the_base_years_and_follow_trade():
    case = port_case()
    model, static = growth(case.benchmark), StaticEconomy(case.benchmark)
    before = model.solve(course(static.base_skims))
    assert_allclose(
        before.shipments, np.broadcast_to(case.trade.shipments, before.shipments.shape), rtol=1e-12
    )
    assert before.consumption[30, 0] / before.consumption[0, 0] == pytest.approx(before.trend[30])
    skims = to_port(improved(case.skims))
    after = model.solve(ExogenousPath([case.skims] * 5 + [skims] * 26, [NO_SHOCKS] * 31, 2, (5,)), before)
    assert_allclose(after.shipments[:2], before.shipments[:2])
    # Valued at delivered prices, what each region receives is its spending on tradables.
    at, base, moved = (
        after.state.yearly,
        model.solver.base,
        after.shipments[9, 0, :4, :4] / before.shipments[9, 0, :4, :4],
    )
    price = np.exp(at.log_mill[9, :, None] + model.costs.conditions(skims, NO_SHOCKS).iceberg)
    assert_allclose(np.sum(base.trade * moved * price, axis=0), at.demand[9], rtol=1e-10)
    assert after.shipments[9, 0, 0, 4] > before.shipments[9, 0, 0, 4]


@pytest.mark.parametrize("given", [{}, {"time_preference": 0.03}, {"depreciation": 0.07}])
def test_a_free_rate_makes_investment_the_tables(given):
    benchmark = random_case().benchmark
    model = growth(benchmark, **given)
    path = model.solve(course(benchmark.skims))
    invested = path.investment[0].sum() + path.more["adjustment_cost"][0].sum()
    table = 0.2 * benchmark.accounts.consumption.sum() / benchmark.income.sum()
    assert invested / (invested + path.consumption[0].sum()) == pytest.approx(table)
    assert given.items() <= model.calibration.items()
    accounts = benchmark.accounts
    assert_allclose(
        path.more["value_added"][0], accounts.output.sum(axis=1) - accounts.intermediate.sum(axis=(1, 2))
    )


def test_adjustments_are_reported():
    log = Log()
    growth(random_case().benchmark, log=log, time_preference=0.03, depreciation=0.05)
    (repair,) = (note.text for note in log.notes if note.kind == "repair")
    for words in ("exports of", "imports of", "taxes on output", "investment goes from", "of trade moves"):
        assert words in repair


def test_investment_beyond_capitals_income_is_refused():
    with pytest.raises(InputError, match="No time_preference"):
        growth(random_case().benchmark, 0.8)


@pytest.mark.parametrize(
    ("shocks", "key"),
    [
        (Shocks(taxes=(Tax(0.1, on="output"),)), "taxes"),
        (Shocks(transfers=(Shock(1.0),)), "transfers"),
        (Shocks(funding=Tax(1.0)), "funding"),
        (Shocks(endowments=(Shock(1.1),)), "endowments of capital"),
        (Shocks(barrier_kept=0.5), "barrier_kept"),
    ],
)
def test_shocks_without_a_meaning_are_refused(shocks, key):
    benchmark = replace(closed(), barrier=Barrier("preference", CROSSES, 1.3))
    with pytest.raises(InputError, match=f"cannot take the {key}"):
        growth(benchmark).solve(course(benchmark.skims, shocks))


def test_a_saving_larger_than_the_goods_is_refused():
    benchmark = closed()
    with pytest.raises(InputError, match="from region0 to region1"):
        growth(benchmark).solve(course(cheaper(benchmark.skims, size=1e3)))
