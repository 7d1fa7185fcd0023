"""The compiled trade block against the plain equations, in values and derivatives."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fixedlink.economy import StaticEconomy, armington
from fixedlink.economy.blocks import STEP
from fixedlink.economy.ces import ratio
from fixedlink.economy.data import NO_CLASS, Barrier, Countries, Margin
from fixedlink.economy.margins import barrier_change, barrier_taste, log_margin
from fixedlink.economy.shocks import Shocks
from fixedlink.economy.static import trade_kernels
from fixedlink.economy.static.trade_kernels import BenchmarkTrade, DeliveryTerms, FlowSums
from fixedlink.exchange import Skims
from tests.economy.generated import calibrated, random_data, random_distance_km, random_skims

REGIONS, SECTORS = 5, 4
ELASTICITY = np.array([0.0, 0.6, 1.0, 1.001, 4.0, 12.0])
RATES = {"power": 0.1, "exponential": 0.004, "linear": 0.004, "inverse": 0.05}


def plain(base_trade, elasticity, per_money, base_bill, mill_price, melt, charge, demand):
    """Return the flows, the log of the home price and the sales. Prices and demand are by (good, region)."""
    per_money, elasticity = per_money[:, None, None], elasticity[:, None, None]
    price = armington.delivered_price(mill_price[:, :, None], melt, per_money, charge, base_bill)
    choice = price, base_trade, armington.benchmark_markup(per_money, base_bill), elasticity
    trade = armington.trade_flows(*choice, demand[:, None])
    return trade, np.log(armington.home_price(*choice)[:, 0]), armington.mill_sales(trade, melt)


def test_the_equations_give_a_case_worked_by_hand():
    """Two origins, of which the second pays 2 a tonne for a quarter of a tonne, and then nothing."""
    base_trade, per_money, base_bill = np.array([[3.0], [2.0]]), np.array(0.25), np.array([[0.0], [2.0]])
    markup = armington.benchmark_markup(per_money, base_bill)
    price = armington.delivered_price(np.ones((2, 1)), np.ones(1), per_money, 0 * base_bill, base_bill)
    assert_allclose(np.hstack([markup, price]), [[1, 1], [1.5, 2 / 3]])
    assert_allclose(armington.home_price(price, base_trade, markup, np.array(2.0)), [[0.8]])
    trade = armington.trade_flows(price, base_trade, markup, np.array(2.0), np.ones(1))
    assert_allclose(trade, [[3 * 0.64], [2 * 1.44]])
    assert_allclose(armington.mill_sales(trade, np.array([[1.0], [1.1]])), [1.92, 3.168])


@pytest.mark.parametrize("strip", [448, 1])
@pytest.mark.parametrize("spread", [0.002, 0.4], ids=["by series", "by library"])
@pytest.mark.parametrize("melts", [False, True])
@pytest.mark.parametrize("freight", [False, True])
def test_the_kernels_match_the_equations(freight, melts, spread, strip, monkeypatch):
    monkeypatch.setattr(trade_kernels, "_STRIP", strip)
    rng, goods = np.random.default_rng(0), len(ELASTICITY)
    flows, by_region = (goods, REGIONS, REGIONS), (goods, REGIONS)
    pairs, melting = (REGIONS if freight else 1, REGIONS), flows if melts else (1, 1, REGIONS)
    base_trade = rng.lognormal(size=flows) * (rng.random(flows) < 0.8)
    base_trade[1, :, 2] = 0  # a destination that buys nothing
    per_money, base_bill = freight * rng.uniform(0, 0.1, goods), freight * rng.uniform(1, 5, pairs)
    mill_price, demand = rng.lognormal(0, spread, (2, *by_region))
    melt, charge = rng.lognormal(0, spread * melts, melting), base_bill * rng.lognormal(0, spread, pairs)
    terms = DeliveryTerms(mill_price, melt, charge)
    change = DeliveryTerms(*(rng.normal(size=term.shape) for term in terms))
    d_log_demand = rng.normal(size=by_region)

    def expected(step):
        moved = (term + step * d_term for term, d_term in zip(terms, change, strict=True))
        wanted = demand * (1 + step * d_log_demand)
        trade, log_index, sales = plain(base_trade, ELASTICITY, per_money, base_bill, *moved, wanted)
        return trade, log_index, np.tensordot(per_money, trade, 1)[: pairs[0]], sales

    market = BenchmarkTrade(base_trade, np.arange(goods), ELASTICITY, per_money, base_bill)
    sums, d_sums = (FlowSums(np.zeros(by_region), np.zeros(pairs)) for _ in range(2))
    filled = np.empty(flows), np.empty(by_region)
    sold = trade_kernels.by_strips(trade_kernels.allocate, REGIONS, market, terms, demand, *filled, sums)
    d_sold = trade_kernels.by_strips(
        trade_kernels.d_allocate, REGIONS, market, terms, *filled, change, d_log_demand, d_sums
    )
    paid = armington.delivered_cost(mill_price[:, :, None], melt, per_money[:, None, None], charge)
    values = expected(0)
    assert_allclose(filled[1], np.sum(values[0] * paid, axis=1), rtol=1e-12)
    for value, exact in zip((filled[0], *sums, sold), values, strict=True):
        assert_allclose(value, exact, rtol=1e-12, atol=1e-14, equal_nan=False)
    for derivative, step in zip((*d_sums, d_sold), expected(1j * STEP)[1:], strict=True):
        assert_allclose(derivative, step.imag / STEP, rtol=1e-10, atol=1e-12, equal_nan=False)


def economy_with(margin, barrier):
    data, country = random_data(0, REGIONS, SECTORS), np.arange(REGIONS) % 2
    if margin:
        data = replace(data, margin=Margin(margin, np.full(SECTORS, RATES[margin])))
    if barrier:
        countries, crosses = Countries(("here", "there"), country), country[:, None] != country
        data = replace(data, countries=countries, barrier=Barrier(barrier, crosses, 1.2))
    return calibrated(data, random_skims(0, REGIONS), random_distance_km(0, REGIONS)).benchmark


def plain_entries(benchmark, shocks, ledger):
    """Return the trade block's entries, from a ledger's prices and skims."""
    old, new, traffic = benchmark.skims, ledger.skims, benchmark.traffic
    users, per_money = traffic.users, traffic.per_money * (traffic.users != NO_CLASS)
    base_bill, sigma = (old.carrier + old.toll)[users], benchmark.substitution.origins
    charge = ledger["basket_price"] * (new.logsum - (old.logsum - old.carrier - old.toll))[users]
    value = benchmark.trade * armington.benchmark_markup(per_money[:, None, None], base_bill)
    taste = barrier_taste(benchmark.barrier, barrier_change(benchmark.barrier, shocks), sigma)
    weight = benchmark.trade * taste * ratio(value.sum(axis=1), (value * taste).sum(axis=1))[:, None]
    melt, demand = np.exp(log_margin(benchmark, new, shocks)), ledger["home_demand"].T
    trade, log_index, sales = plain(
        weight, sigma, per_money, base_bill, ledger["price"].T, melt, charge, demand
    )
    return {
        "log_delivered_price": log_index.T,
        "sales": sales.T + ledger["exports"],
        "shipments": traffic.shipments(trade, len(old.logsum)),
    }


@pytest.mark.parametrize("barrier", [None, "tariff", "subsidy", "preference"])
@pytest.mark.parametrize("margin", [None, *RATES])
def test_the_trade_block_matches_the_equations_under_every_form_of_trade_cost(margin, barrier):
    benchmark, shocks, rng = economy_with(margin, barrier), Shocks(barrier_kept=0.5), np.random.default_rng(1)
    economy, base = StaticEconomy(benchmark).with_shocks(shocks), np.array(astuple(benchmark.skims))
    unknowns, direction = rng.normal(0, [[0.05], [1]], (2, economy.layout.size))
    skims, d_skims = base * rng.uniform(0.9, 1.1, base.shape), base * rng.normal(size=base.shape)

    def expected(step):
        moved = economy.at(unknowns + step * direction, Skims(*(skims + step * d_skims)))
        return plain_entries(benchmark, shocks, moved.ledger)

    point, here, up, down = economy.at(unknowns, Skims(*skims)), expected(0), expected(1e-6), expected(-1e-6)
    step = point.step(direction, Skims(*d_skims), point.linear.values())
    for name, value in here.items():
        assert_allclose(point.ledger[name], value, rtol=1e-12, atol=1e-14, equal_nan=False, err_msg=name)
        slope = (up[name] - down[name]) / 2e-6
        assert_allclose(step.change(name), slope, rtol=1e-6, atol=1e-8 * np.abs(slope).max(), err_msg=name)
