from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fixedlink.economy import StaticEconomy, estimate_trade, solve
from fixedlink.economy.calibration.regional import spread_accounts
from fixedlink.economy.ces import Nest
from fixedlink.economy.data import Barrier, Countries, Estimation, Margin, NationalAccounts
from fixedlink.errors import InputError, Log
from tests.economy.generated import calibrated, improved, random_data, random_skims

COUNTRY = np.array([1, 0, 1, 0, 0, 1])
CROSSES = COUNTRY[:, None] != COUNTRY
DEEP = Nest(0.3, (3,), (Nest(1.0, (0,), (Nest(2.0, (1, 5)),)), Nest(np.array([0.5, 0, 1, 3]), (2, 4))))


def with_prices(seed=0, *, spread=0.2, rate=0.004, two_tables=False, deep=False, barrier=None, **options):
    data = random_data(seed, 6, 4, **options)
    if two_tables:
        tables = (data.accounts, random_data(seed + 1, 6, 4, **options).accounts)
        whole = NationalAccounts(*(a + b for a, b in zip(*(vars(t).values() for t in tables), strict=True)))
        data = replace(data, accounts=whole, countries=Countries(("a", "b"), COUNTRY, tables))
    if deep:
        households = Nest(0.5, (0,), (Nest(2.0, (1, 2, 3)),))
        data = replace(data, substitution=replace(data.substitution, firms=DEEP, households=households))
    return replace(
        data,
        factor_prices=np.random.default_rng(seed).lognormal(0, spread, (6, 2)),
        margin=Margin("exponential", np.full(4, rate)),
        barrier=Barrier(barrier, CROSSES, 1.2) if barrier else None,
    )


def estimate(data):
    cost = random_skims(0, 6).logsum
    return estimate_trade(data, cost, cost[0], Log())


@settings(max_examples=25)
@given(
    st.builds(
        with_prices,
        st.integers(0, 10_000),
        barrier=st.sampled_from([None, "tariff", "subsidy", "preference"]),
        **dict.fromkeys(["two_tables", "deep", "foreign", "taxes", "awkward"], st.booleans()),
    )
)
def test_the_regions_add_up_to_their_tables_and_are_an_equilibrium(data):
    skims = random_skims(0, 6)
    case = calibrated(data, skims, skims.logsum[0])
    found = case.trade.accounts
    for country, table in enumerate(data.countries.accounts if data.countries else [data.accounts]):
        members = (country == COUNTRY) | (data.countries is None)
        assert_allclose(found.intermediate[members].sum(axis=0).T, table.intermediate, rtol=1e-11)
        assert_allclose(found.factors[members].sum(axis=0).T, table.factors, rtol=1e-11)
        assert_allclose(found.consumption[members].sum(axis=(0, 1)), table.consumption, rtol=1e-11)
    assert_allclose(found.exports.sum(axis=0), data.accounts.exports, rtol=1e-11)
    economy = StaticEconomy(case.benchmark)
    point = economy.at(economy.start(), skims)
    assert np.abs(point.residual).max() < 1e-11
    assert_allclose(point.shipments, case.trade.shipments, rtol=1e-12)
    assert abs(solve(case.benchmark, improved(skims)).walras_residual) < 1e-10


def test_a_steep_margin_converges():
    data = replace(random_data(2, 8, 5), margin=Margin("exponential", np.full(5, 0.03)))
    data = replace(data, factor_prices=np.random.default_rng(2).lognormal(0, 0.2, (8, 2)))
    cost = random_skims(2, 8).logsum
    found = estimate_trade(data, cost, cost[0], Log())
    assert_allclose(found.value.sum(axis=1).T + found.accounts.imports, found.accounts.use, rtol=1e-11)


def test_with_equal_prices_and_no_margin_it_is_the_plain_calibration():
    data = with_prices(spread=0, rate=0)
    found, plain = estimate(data), spread_accounts(data, Log())
    for name, value in vars(plain).items():
        assert_allclose(getattr(found.accounts, name), value, rtol=1e-11, err_msg=name)
    for level in found.price_levels.values():
        assert_allclose(level, 1, rtol=1e-11)


def test_employment_is_met_and_dear_labour_is_spared():
    data = with_prices()
    found = estimate(data).accounts.factors / data.factor_prices[:, None]
    assert_allclose(found[..., 0] / found[..., 0].sum(axis=0), data.activity / data.activity.sum(axis=0))
    wage_rent = data.factor_prices[:, :1] / data.factor_prices[:, 1:]
    common = found[..., 1] / found[..., 0] / wage_rent ** data.substitution.firms.nests[0].elasticity
    assert_allclose(common / common[0], 1, rtol=1e-11)


@pytest.mark.parametrize("form", ["tariff", "subsidy", "preference"])
def test_a_barrier_is_recovered_from_the_share_of_trade_that_it_leaves(form):
    data = with_prices(barrier=form)
    trade, abroad = estimate(data).value, data.accounts.exports.sum() + data.accounts.imports.sum()
    share = trade[:, CROSSES].sum() / (trade.sum() + abroad)
    found = estimate(replace(data, barrier=Barrier(form, CROSSES, None, share)))
    assert found.barrier.factor == pytest.approx(1.2, rel=1e-9)


def test_what_one_technology_cannot_do_is_refused():
    with pytest.raises(InputError, match=r"factor_prices cannot go with economy\.local_sectors"):
        estimate(replace(with_prices(), estimation=Estimation(local_sectors=(2,))))
    with pytest.raises(InputError, match=r"economy\.margin: good0 costs 0 from region0 to region0"):
        cost = random_skims(0, 6).logsum * (1 - np.eye(6))
        estimate_trade(replace(with_prices(), margin=Margin("power", np.ones(4))), cost, cost[0], Log())
