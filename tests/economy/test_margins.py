from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fixedlink.economy import StaticEconomy, equivalent_variation, solve
from fixedlink.economy.data import Barrier, Margin
from fixedlink.economy.margins import log_margin
from fixedlink.economy.shocks import NO_SHOCKS, Shocks
from fixedlink.economy.static.system import standard_blocks
from fixedlink.economy.static.trade_kernels import _expm1, _log
from fixedlink.errors import InputError
from fixedlink.exchange import Skims, pair_price
from fixedlink.models.input_output.tables import economy_tables
from tests.economy.generated import improved, random_case, solve_with
from tests.economy.test_gateways import port_case

RATES = {"power": 0.3, "exponential": 0.004, "linear": 0.006, "inverse": 4.0}
FORMS = ["tariff", "subsidy", "preference"]
LAWS = {
    "power": lambda rate, z, z0: (z / z0) ** rate,
    "exponential": lambda rate, z, z0: np.exp(rate * (z - z0)),
    "linear": lambda rate, z, z0: (1 + rate * z) / (1 + rate * z0),
    "inverse": lambda rate, z, z0: np.exp(rate / z0 * (z / z0)) / np.exp(rate / z0),  # Miyagi's 16 over 15
}
CROSSES = np.array([0, 0, 1, 1])[:, None] != np.array([0, 0, 1, 1])


def melting(margin="exponential", barrier="tariff", seed=0, *, traffic=True, scope=(), **options):
    base = (
        random_case(seed, **options).benchmark
        if traffic
        else random_case(seed, classes=0, **options).benchmark
    )
    if not traffic:
        cost = random_case(seed).skims.logsum[:1]
        base = replace(base, skims=Skims(cost, 0 * cost, 0 * cost))
    return replace(
        base,
        margin=Margin(margin, RATES[margin] * np.array([1, 0.5, 0, 1.5]), *scope) if margin else None,
        barrier=Barrier(barrier, CROSSES, 1.3),
    )


def with_tolls(skims, toll):
    return Skims(skims.logsum - skims.toll + toll, skims.carrier, toll)


def after(base, skims=None, kept=1.0):
    return solve_with(base, skims or base.skims, standard_blocks(base, shocks=Shocks(barrier_kept=kept)))


models = st.builds(
    melting,
    st.sampled_from([None, *RATES]),
    st.sampled_from(FORMS),
    st.integers(0, 10_000),
    traffic=st.booleans(),
    scope=st.tuples(st.sampled_from([(), (0,), (1, 3)]), st.booleans(), st.sampled_from([None, 0])),
    foreign=st.booleans(),
    awkward=st.booleans(),
)


@given(models)
def test_the_benchmark_holds_and_nothing_leaks_after_a_shock(base):
    economy = StaticEconomy(base)
    assert np.abs(economy.at(economy.start(), base.skims).residual).max() < 1e-12
    assert np.abs(log_margin(base, base.skims, NO_SHOCKS)).max() < 1e-15
    found = after(base, improved(base.skims, 0.5), 0.4)
    assert abs(found.walras_residual) < 1e-11
    assert_allclose(found.trade.sum(axis=2).T + found.exports, found.output, rtol=1e-10)


@given(models)
def test_derivatives_match_finite_differences(base):
    rng, step = np.random.default_rng(0), 1e-6
    economy = StaticEconomy(base, standard_blocks(base, shocks=Shocks(barrier_kept=0.3)))
    skims = improved(base.skims)
    unknowns, direction = rng.normal(0, 0.05, (2, economy.layout.size))
    d_skims = Skims(*(cost * rng.normal(size=cost.shape) for cost in vars(skims).values()))

    def moved(size):
        parts = (a + size * b for a, b in zip(vars(skims).values(), vars(d_skims).values(), strict=True))
        return economy.at(unknowns + size * direction, Skims(*parts))

    up, down = moved(step), moved(-step)
    d_residual, d_shipments = moved(0).jvp(direction, d_skims)
    assert_allclose(d_residual, (up.residual - down.residual) / (2 * step), atol=1e-7)
    assert_allclose(d_shipments, (up.shipments - down.shipments) / (2 * step), atol=1e-7 * up.shipments.max())


@pytest.mark.parametrize("form", RATES)
@pytest.mark.parametrize("traffic", [False, True])
def test_at_base_prices_trade_follows_the_iceberg_law_whatever_the_freight_bill(form, traffic):
    base = melting(form, traffic=traffic)
    new, economy = with_tolls(improved(base.skims, 0.5), base.skims.toll), StaticEconomy(base)
    users, rate = base.traffic.users, base.margin.rate[:, None, None]

    def by_sector(cost):
        return np.array([*cost, cost.prod(axis=0) ** (1 / len(cost))])[users]

    law = LAWS[form](rate, *(by_sector(skims.logsum - skims.toll) for skims in (new, base.skims)))
    sent = economy.at(economy.start(), new).linear["trade"].quantities()
    growth = sent / np.exp(log_margin(base, new, NO_SHOCKS)) / base.trade
    expected = law ** -base.substitution.origins[:, None, None]
    assert_allclose(growth / growth[:, 2:3], expected / expected[:, 2:3], rtol=1e-12)
    if not traffic:
        assert_allclose(log_margin(base, new, NO_SHOCKS), np.log(law), atol=1e-15)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["closed", "open", "gateways"])
def test_a_toll_is_worth_much_the_same_under_an_iceberg_as_under_freight(seed, kind):
    foreign = kind != "closed"
    base = melting("power", seed=seed, foreign=foreign, taxes=foreign)
    base = port_case(seed, "power").benchmark if kind == "gateways" else base
    old = StaticEconomy(base).base_skims
    new = with_tolls(old, 0.9 * old.toll)
    transfer = np.sum(solve(base, old).shipments * (old.toll - new.toll))
    iceberg, freight = (
        equivalent_variation(solve(model, old), solve(model, new)).sum()
        for model in (base, replace(base, margin=None))
    )
    assert iceberg == pytest.approx(freight, abs=0.02 * transfer)


@pytest.mark.parametrize("form", RATES)
def test_what_does_not_melt_pays_its_freight_alone(form):
    base = melting(form, scope=((0,), False))
    new = improved(improved(base.skims, 0.3, (2, 2)), 0.3)
    melted = log_margin(base, new, NO_SHOCKS)
    assert not melted[0].any() and not melted[:, 2, 2].any() and melted[[1, 3], 0, 1].all()
    assert log_margin(melting(form), new, NO_SHOCKS)[[0, 1, 3], 2, 2].all()
    all_local = melting(form, scope=((0, 1, 2, 3),))
    assert_allclose(after(all_local, new).trade, after(melting(None), new).trade, rtol=1e-10)


@pytest.mark.parametrize("form", ["tariff", "subsidy"])
def test_in_a_closed_untaxed_economy_a_small_gain_is_the_goods_that_no_longer_melt(form):
    base = melting("power", form, traffic=False, foreign=False, taxes=False)
    new, kept = improved(base.skims, 1e-5), 1 - 1e-5
    saving = -np.sum(base.trade * log_margin(base, new, Shocks(barrier_kept=kept)))
    gain = equivalent_variation(after(base), after(base, new, kept)).sum()
    assert gain == pytest.approx(saving, rel=1e-4)


@pytest.mark.parametrize("margin", [None, "exponential"])
def test_every_form_of_barrier_deters_trade_but_only_a_tariff_costs_welfare(margin):
    gains = {}
    for form in FORMS:
        base = melting(margin, form, foreign=False, taxes=False)
        old, new = after(base), after(base, kept=0.9)
        assert new.trade_value[:, CROSSES].sum() > old.trade_value[:, CROSSES].sum()
        gains[form] = equivalent_variation(old, new).sum()
    assert gains["subsidy"] < 0 < gains["tariff"]
    assert abs(gains["preference"]) < 0.02 * gains["tariff"]


def test_the_forms_of_barrier_shift_spending_alike_at_base_prices():
    def spending(form):
        base = melting(None, form, traffic=False)
        economy = StaticEconomy(base, standard_blocks(base, shocks=Shocks(barrier_kept=0)))
        sent = economy.at(economy.start(), base.skims).linear["trade"].quantities()
        return sent / sent.sum(axis=1, keepdims=True)

    assert_allclose(spending("subsidy"), spending("tariff"), rtol=1e-12)
    assert_allclose(spending("preference"), spending("tariff"), rtol=1e-12)


def test_the_trade_table_counts_tonnes_without_what_melts():
    case = random_case(classes=1)
    base = replace(case.benchmark, margin=Margin("power", np.array([0.2, 0.4, 0, 0])))
    new = improved(base.skims)
    old, found = after(base), after(base, new)
    priced = replace(new, logsum=new.logsum + (pair_price(found.carrier_price) - 1) * new.carrier)
    margins = tuple(log_margin(base, skims, NO_SHOCKS) for skims in (base.skims, priced))
    table = economy_tables(case.data, case.trade, (old, found), margins, None)["trade"]
    tonnes = table.groupby(["origin", "destination"]).shipments_after.sum()
    assert_allclose(tonnes, found.shipments.ravel(), rtol=1e-12)


@pytest.mark.parametrize("cost", [0.0, np.inf])
def test_a_cost_outside_the_margins_range_is_refused(cost):
    base = melting("power", traffic=False)
    logsum = base.skims.logsum.copy()
    logsum[0, 1, 2] = cost
    with pytest.raises(InputError, match=r"economy\.margin: good0 from region1 to region2"):
        solve(base, replace(base.skims, logsum=logsum))


@pytest.mark.parametrize("size", [0.02, 0.6])
def test_strips_of_destinations_add_up_to_the_whole(size, monkeypatch):
    base = melting("power")
    economy, skims = StaticEconomy(base), improved(base.skims, size)
    direction = np.cos(np.arange(economy.layout.size))

    def evaluated():
        point = economy.at(size * direction, skims)
        return point.residual, point.shipments, *point.jvp(direction, base.skims)

    whole = evaluated()
    monkeypatch.setattr("fixedlink.economy.static.trade_kernels._STRIP", 1)
    for found, expected in zip(evaluated(), whole, strict=True):
        assert_allclose(found, expected, rtol=1e-12, atol=1e-14)


def test_the_kernels_series_are_exact_to_rounding():
    for x in np.linspace(-0.04, 0.04, 81):
        assert _log(1 + x) == pytest.approx(np.log(1 + x), rel=5e-16, abs=0)
        assert _expm1(x) == pytest.approx(np.expm1(x), rel=5e-16, abs=0)
