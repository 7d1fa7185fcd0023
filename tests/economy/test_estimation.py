"""Margins, barriers, countries, local sectors and two stages, on the gravity path."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

from fixedlink.economy import calibrate, estimate_trade, solve
from fixedlink.economy.calibration.gravity import TradeGravity, by_area
from fixedlink.economy.calibration.regional import spread_accounts
from fixedlink.economy.calibration.trade import home_market
from fixedlink.economy.data import Barrier, Countries, Estimation, Margin, NationalAccounts, ObservedTrade
from fixedlink.errors import InputError, Log
from fixedlink.exchange import Skims
from tests.economy.generated import improved, random_data, random_distance_km, random_skims

REGIONS = 12
SKIMS, KM = random_skims(0, REGIONS), random_distance_km(0, REGIONS)
EACH, GROUPS, COUNTRY = np.arange(REGIONS), np.arange(REGIONS) % 4, np.arange(REGIONS) % 2
CROSSES, UNKNOWN = COUNTRY[:, None] != COUNTRY, np.full(4, np.nan)
RATES = {"power": 0.3, "exponential": 0.002, "linear": 0.004}
ICEBERG = {
    "power": lambda rate, cost: cost**rate,
    "exponential": lambda rate, cost: np.exp(rate * cost),
    "linear": lambda rate, cost: 1 + rate * cost,
}


def estimate(data, log=None):
    return estimate_trade(data, SKIMS.logsum, KM, log or Log())


def with_margin(form, **options):
    rate = RATES[form] * np.array([1, 0.5, 1.5, 0.8])
    return replace(random_data(0, REGIONS), decay=UNKNOWN, margin=Margin(form, rate), **options)


def to_fit(data, area):
    observed = ObservedTrade(np.array([by_area(flows, area) for flows in estimate(data).value]), area)
    margin = data.margin and replace(data.margin, rate=UNKNOWN)
    return replace(data, decay=UNKNOWN, margin=margin, observed=observed)


def odds(matrix):
    """What is left of a matrix when factors by row and column are taken out."""
    return matrix * matrix[0, 0] / np.outer(matrix[:, 0], matrix[0])


def assert_clears(trade):
    supply, demand = home_market(trade.accounts)
    assert_allclose(trade.value.sum(axis=2).T, supply, rtol=1e-11)
    assert_allclose(trade.value.sum(axis=1).T, demand, rtol=1e-11)


@pytest.mark.parametrize("form", RATES)
@pytest.mark.parametrize("sigma", [0.5, 1.0, 4.0])
def test_trade_falls_as_the_margin_and_the_barrier_to_the_power_one_less_sigma(form, sigma):
    data = with_margin(form, barrier=Barrier("tariff", CROSSES, 1.3))
    trade = estimate(replace(data, substitution=replace(data.substitution, origins=np.full(4, sigma))))
    factor = ICEBERG[form](data.margin.rate[2], KM) * np.where(CROSSES, 1.3, 1)
    assert_allclose(odds(trade.value[2]), odds(factor ** (1 - sigma)), rtol=1e-10)
    assert trade.margin.rate.tolist() == data.margin.rate.tolist()
    assert_clears(trade)


def test_a_missing_rate_follows_from_the_decay_and_leaves_trade_alone():
    plain = random_data(0, REGIONS)
    trade = estimate(replace(plain, margin=Margin("power", UNKNOWN)))
    assert_allclose(trade.margin.rate, plain.decay / (plain.substitution.origins - 1))
    assert_allclose(trade.value, estimate(plain).value)


def test_a_rate_that_cannot_follow_is_refused():
    with pytest.raises(InputError, match="origins is 1 or less for good0, good1"):
        estimate(replace(random_data(0, REGIONS, awkward=True), margin=Margin("power", UNKNOWN)))
    with pytest.raises(InputError, match="cannot follow from the power"):
        estimate(replace(random_data(0, REGIONS), margin=Margin("linear", UNKNOWN)))


@pytest.mark.parametrize("form", RATES)
@pytest.mark.parametrize(("area", "groups"), [(EACH, None), (GROUPS, None), (EACH, GROUPS), (GROUPS, GROUPS)])
def test_the_estimator_recovers_known_margins(form, area, groups):
    truth = with_margin(form, estimation=Estimation(groups), barrier=Barrier("tariff", CROSSES, 1.2))
    found = estimate(to_fit(truth, area))
    assert_allclose(found.margin.rate, truth.margin.rate, rtol=1e-8)
    assert (found.decay_error < 1e-8 * found.decay).all()


@pytest.mark.parametrize("form", RATES)
def test_it_recovers_them_from_an_equilibrium_at_other_costs(form):
    data = replace(random_data(0, REGIONS, classes=0), decay=UNKNOWN, margin=with_margin(form).margin)
    data = replace(data, labels=replace(data.labels, users=("trade",)))
    base = Skims(KM[None], 0 * KM[None], 0 * KM[None])
    later = replace(base, logsum=random_distance_km(1, REGIONS)[None])
    benchmark = calibrate(data, estimate_trade(data, base.logsum, KM, Log()), base, Log())
    for good, flows in enumerate(solve(benchmark, later).trade_value):
        exponent = data.substitution.origins[good] - 1
        model = TradeGravity(flows.sum(axis=1), flows.sum(axis=0), later.logsum[0], form, exponent)
        assert model.fit(flows, EACH) / exponent == pytest.approx(data.margin.rate[good], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "decay", "noise", "area"),
    [
        ("power", 1.2, "counts", EACH),
        ("exponential", 0.008, "relative", EACH),
        ("linear", 0.012, "relative", EACH),
        ("exponential", 0.008, "relative", EACH // 2),
    ],
)
@threadpool_limits.wrap(limits=1)
def test_standard_errors_match_the_spread_over_noisy_draws(form, decay, noise, area):
    rng = np.random.default_rng(0)
    supply = rng.uniform(1, 3, REGIONS)
    model = TradeGravity(supply, supply[::-1], KM, form, 3.0)
    mean, fits, errors = by_area(model.trade(decay), area), [], []
    for _ in range(200):
        drawn = rng.poisson(200 * mean) if noise == "counts" else mean * rng.gamma(25, 1 / 25, mean.shape)
        fits.append(model.fit(drawn, area))
        errors.append(model.standard_error(fits[-1], drawn, area))
    # The spread of 200 draws is itself uncertain by 5%.
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.std(fits, ddof=1), rel=0.15)
    assert np.mean(fits) == pytest.approx(decay, abs=3 * np.std(fits) / np.sqrt(200))


def test_two_flows_fit_a_decay_but_give_no_error():
    model, seen = TradeGravity(np.ones(REGIONS), np.ones(REGIONS), KM, "power"), np.full(KM.shape, np.nan)
    seen[0, :2] = model.trade(1.5)[0, :2]
    assert np.isnan(model.standard_error(model.fit(seen, EACH), seen, EACH))


@pytest.mark.parametrize("groups", [EACH, 0 * EACH])
def test_two_stages_are_one_if_each_region_is_a_group_or_all_are_one(groups):
    data = random_data(0, REGIONS, awkward=True)
    assert_allclose(estimate(replace(data, estimation=Estimation(groups))).value, estimate(data).value)


def test_the_second_stage_keeps_the_trade_of_an_economy_of_groups():
    data = replace(random_data(0, REGIONS, awkward=True), estimation=Estimation(GROUPS))
    trade = estimate(data)
    supply, demand = (side[:, 3] for side in home_market(trade.accounts))
    weight = np.outer(supply, demand)
    mean_km = by_area(weight * KM, GROUPS) / by_area(weight, GROUPS)
    assert_allclose(odds(by_area(trade.value[3], GROUPS)), odds(mean_km ** -data.decay[3]))
    assert_clears(trade)


def two_countries(**options):
    tables = (random_data(1, REGIONS).accounts, random_data(2, REGIONS).accounts)
    total = NationalAccounts(*(a + b for a, b in zip(*map(astuple, tables), strict=True)))
    countries = Countries(("north", "south"), COUNTRY, tables)
    return replace(random_data(0, REGIONS), accounts=total, countries=countries, **options)


def test_each_countrys_regions_sum_to_its_own_table():
    data = two_countries()
    accounts = spread_accounts(data, Log())
    for country, table in enumerate(data.countries.accounts):
        members = country == COUNTRY
        assert_allclose(accounts.intermediate[members].sum(axis=0).T, table.intermediate)
        assert_allclose(accounts.consumption[members].sum(axis=(0, 1)), table.consumption)
        assert_allclose(accounts.imports[members].sum(axis=0), table.imports)
        assert_allclose(
            accounts.output[members], table.output * data.activity[members] / data.activity[members].sum(0)
        )


def crossing_share(trade):
    everything = trade.value.sum() + trade.accounts.exports.sum() + trade.accounts.imports.sum()
    return trade.value[:, CROSSES].sum() / everything


def test_a_barrier_of_one_is_none_and_a_higher_one_lets_less_cross():
    shares = [
        crossing_share(estimate(two_countries(barrier=Barrier("tariff", CROSSES, f)))) for f in (1, 1.5)
    ]
    assert shares[0] == pytest.approx(crossing_share(estimate(two_countries())))
    assert shares[1] < 0.7 * shares[0]


def test_the_barrier_and_the_decay_are_recovered_together():
    truth = two_countries(barrier=Barrier("tariff", CROSSES, 1.4))
    share = crossing_share(estimate(truth))
    found = estimate(replace(to_fit(truth, EACH), barrier=Barrier("tariff", CROSSES, None, share)))
    assert found.barrier.factor == pytest.approx(1.4, rel=1e-8)
    assert_allclose(found.decay, truth.decay, rtol=1e-8)


@pytest.mark.parametrize(("share", "words"), [(0.9, "no barrier at all"), (1e-6, "a very high barrier")])
def test_a_share_that_no_barrier_gives_is_refused(share, words):
    data = replace(random_data(0, REGIONS), barrier=Barrier("tariff", CROSSES, None, share))
    with pytest.raises(InputError, match=words):
        estimate(data)


@pytest.mark.parametrize("make", [two_countries, lambda **keys: replace(random_data(0, REGIONS), **keys)])
def test_a_local_sector_makes_what_its_region_uses_and_never_trades(make):
    data = make(estimation=Estimation(local_sectors=(1, 2)))
    trade, apart = estimate(data), ~np.eye(REGIONS, dtype=bool)
    assert_clears(trade)
    assert_allclose(trade.accounts.output.sum(axis=0), data.accounts.output)
    after = solve(calibrate(data, trade, SKIMS, Log()), improved(SKIMS))
    assert not after.trade_value[1:3, apart].any() and after.trade_value[0, apart].all()
    assert abs(after.walras_residual) < 1e-9


def test_a_local_sector_is_the_limit_of_a_steep_decay_where_regions_are_alike():
    data = replace(random_data(0, REGIONS), activity=np.outer(EACH + 1.0, np.ones(4)))
    steep = estimate(replace(data, decay=np.where(np.arange(4) == 2, 200, data.decay)))
    local = estimate(replace(data, estimation=Estimation(local_sectors=(2,))))
    assert_allclose(local.value, steep.value, atol=1e-6 * steep.value.max())
