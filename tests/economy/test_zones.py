"""Trade between zones: the same towns must give the same answer however they are grouped into regions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fixedlink.economy import StaticEconomy, calibrate, estimate_trade
from fixedlink.economy.calibration.gravity import by_area
from fixedlink.economy.calibration.observed import balanced_seed
from fixedlink.economy.calibration.trade import home_market
from fixedlink.economy.data import (
    Barrier,
    Estimation,
    Gateways,
    Haul,
    InterregionalTable,
    Margin,
    ObservedTrade,
    TradeZones,
)
from fixedlink.errors import InputError, Log
from fixedlink.exchange import Skims
from tests.economy.generated import random_data, random_distance_km

TOWNS, REGIONS = 12, 4
REGION = np.array([0, 1, 0, 2, 3, 1, 0, 2, 3, 3, 0, 1])
GROUP = np.array([0, 0, 1, 2])
CROSSES = (GROUP > 0)[:, None] != (GROUP > 0)
UNKNOWN = np.full(5, np.nan)


def towns(count=TOWNS, **changes):
    """Sectors 0 and 2 share a class, and have different decays."""
    data = random_data(3, count, 5)
    data.activity[2, 0] = data.activity[5, 1] = 0
    return replace(data, **changes)


def grouped(data, region=REGION, **changes):
    """Return the same economy with the towns as the zones of a few regions."""
    activity, ports = np.array([np.bincount(region, jobs) for jobs in data.activity.T]).T, data.gateways.names
    place = np.r_[region, len(activity) + np.arange(len(ports))]
    share = np.r_[1 / np.bincount(region)[region], np.ones(len(ports))]
    weights = {good: np.r_[jobs, np.zeros(len(ports))] for good, jobs in enumerate(data.activity.T)}
    labels = replace(data.labels, regions=tuple(f"whole{r}" for r in range(len(activity))))
    zones = TradeZones(place, share, data.labels.regions + ports, weights)
    return replace(data, labels=labels, activity=activity, zones=zones, **changes)


def costs_of(data):
    km = random_distance_km(
        0, len(data.zones.region) if data.zones else len(data.activity) + len(data.gateways.names)
    )
    return np.array([km, 20 + km / 2])


def estimate(data, log=None):
    return estimate_trade(data, costs_of(data), costs_of(data).sum(axis=0), log or Log())


def between_zones(data, trade):
    return np.array([p.between_zones(cost) for p, cost in zip(trade.patterns, costs_of(data), strict=True)])


def assert_same(fine, coarse, region=REGION, rtol=1e-8):
    expected, found = estimate(fine), estimate(coarse)
    assert_allclose(found.decay, expected.decay, rtol=rtol)
    assert_allclose(found.value, [by_area(value, region) for value in expected.value], rtol=rtol)
    trips = between_zones(coarse, found)
    assert_allclose(trips, expected.shipments, rtol=rtol, atol=1e-11 * trips.max())
    supply, demand = home_market(found.accounts)
    assert_allclose(found.value.sum(axis=2), supply.T, rtol=2e-13)
    assert_allclose(found.value.sum(axis=1), demand.T, rtol=2e-13)
    return expected, found


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"decay_form": "exponential", "decay": np.linspace(0.005, 0.04, 5)},
        {"decay": UNKNOWN, "margin": Margin("linear", np.linspace(0.002, 0.01, 5))},
        {"gateways": Gateways(("east", "west"), np.array([1.0, 3.0]))},
        {"estimation": Estimation(local_sectors=(2, 3))},
    ],
)
def test_towns_trade_alike_as_regions_and_as_zones(changes):
    assert_same(towns(**changes), grouped(towns(**changes)))


def test_so_they_do_in_two_stages():
    fine = towns(estimation=Estimation(GROUP[REGION]))
    assert_same(fine, grouped(fine, estimation=Estimation(GROUP)))


def test_a_barrier_meets_its_share_at_the_same_height():
    barrier = Barrier("tariff", CROSSES[np.ix_(REGION, REGION)], None, 0.08)
    fine, coarse = assert_same(
        towns(barrier=barrier), grouped(towns(), barrier=replace(barrier, crosses=CROSSES))
    )
    assert coarse.barrier.factor == pytest.approx(fine.barrier.factor) and fine.barrier.factor > 1.1


@pytest.mark.parametrize("count", [TOWNS, 320])
def test_trade_between_groups_gives_back_the_decay_between_towns(count):
    fine, region = towns(count), np.resize(REGION, count)
    observed = ObservedTrade(np.array([by_area(v, GROUP[region]) for v in estimate(fine).value]), GROUP)
    assert_same(
        fine,
        grouped(fine, region, decay=UNKNOWN, observed=observed),
        region,
        rtol=1e-4 if count > TOWNS else 1e-8,
    )


def test_every_pair_of_zones_has_a_trace_of_trade_but_two_gateways():
    fine = towns(gateways=Gateways(("east", "west"), np.ones(2)), estimation=Estimation(local_sectors=(1,)))
    trips = between_zones(grouped(fine), estimate(grouped(fine)))[1]
    assert (trips[:TOWNS] > 0).all() and (trips[:, :TOWNS] > 0).all() and not trips[TOWNS:, TOWNS:].any()
    assert np.trace(trips) == pytest.approx(trips[:TOWNS, :TOWNS].sum())


def test_a_region_without_weights_falls_back_and_a_zone_without_people_sells_by_its_weight():
    data, log = grouped(towns()), Log()
    share = np.r_[0, data.zones.share[1:] / np.where(REGION[1:] == 0, 0.75, 1)]
    zones = replace(data.zones, share=share, sellers={1: 1.0 * (REGION != 2)})
    sales = between_zones(data, estimate(replace(data, zones=zones), log))[1].sum(axis=1)
    assert (
        sales[3] == pytest.approx(sales[7]) and sales[3] > 0 and sales[REGION == 0] == pytest.approx(sales[0])
    )
    assert "0 in every zone of whole2" in log.notes[0].text


def test_buyers_weights_place_the_purchases():
    data, weight = grouped(towns()), np.arange(1.0, TOWNS + 1)
    trade = estimate(replace(data, zones=replace(data.zones, buyers={1: weight})))
    expected = trade.shipments[1].sum(axis=0)[REGION] * weight / np.bincount(REGION, weight)[REGION]
    assert_allclose(between_zones(data, trade)[1].sum(axis=0), expected)


def log_odds(square):
    return np.log(square[0, 0] * square[1, 1] / square[0, 1] / square[1, 0])


def with_table(data, trade, **changes):
    return replace(
        data, estimation=Estimation(table=InterregionalTable(trade.accounts, trade.value)), **changes
    )


def test_a_table_is_spread_by_the_decay_that_it_shows():
    data = grouped(towns())
    found = estimate(with_table(data, estimate(data), decay=UNKNOWN))
    assert_allclose(found.decay[:3], data.decay[:3], rtol=1e-8)
    assert_allclose(between_zones(data, found), between_zones(data, estimate(data)), rtol=1e-7)


def test_a_table_keeps_its_totals_and_the_zones_theirs_at_another_decay():
    data = grouped(towns())
    direct = estimate(data)
    trips = between_zones(data, estimate(with_table(data, direct, decay=data.decay + 2)))
    assert_allclose([by_area(sent, REGION) for sent in trips], direct.shipments, rtol=1e-11)
    for axis in (1, 2):
        assert_allclose(trips.sum(axis), between_zones(data, direct).sum(axis), rtol=1e-8)
    within = np.ix_([0, 6], [0, 6])
    assert log_odds(trips[1][within]) == pytest.approx(
        -(data.decay[1] + 2) * log_odds(costs_of(data)[1][within])
    )


def test_one_region_with_no_decay_keeps_fixed_shares_and_says_so():
    data, log = grouped(towns(), 0 * REGION, decay=UNKNOWN), Log()
    trips = between_zones(data, estimate(data, log))[1]
    assert_allclose(trips, np.outer(trips.sum(axis=1), trips.sum(axis=0)) / trips.sum(), atol=1e-9)
    assert "Nothing shows how trade in good0, good1" in log.notes[0].text


def test_one_technology_is_spread_by_its_margin():
    margin = Margin("exponential", np.full(5, 0.002))
    data = grouped(towns(), margin=margin, decay=UNKNOWN, factor_prices=np.ones((REGIONS, 2)))
    trade, cost = estimate(data), costs_of(data)[1]
    trips = between_zones(data, trade)[1]
    assert_allclose(by_area(trips, REGION), trade.shipments[1], rtol=1e-11)
    odds = log_odds(trips[np.ix_([0, 6], [0, 6])])
    assert odds == pytest.approx(trade.decay[1] * (cost[0, 6] + cost[6, 0] - cost[0, 0] - cost[6, 6]))


def test_an_iceberg_replicates_its_base_year_at_trade_weighted_skims():
    data = grouped(towns(margin=Margin("power", UNKNOWN)))
    trade = estimate(data, log := Log())
    assert "follows the mean cost" in log.doubts[0].text
    spent = between_zones(data, trade) * costs_of(data)
    mean = np.array([by_area(cost, REGION) for cost in spent]) / trade.shipments
    economy = StaticEconomy(calibrate(data, trade, Skims(mean, mean / 5, 0 * mean)))
    assert np.abs(economy.at(economy.start(), economy.base_skims).residual).max() < 1e-12
    assert_allclose(trade.margin.rate, data.decay / (data.substitution.origins - 1))


def with_haul(data, haul):
    zones = replace(data.zones, km=dict.fromkeys(haul.goods, costs_of(data)[0]))
    decay = np.where(np.isin(np.arange(5), haul.fitted), np.nan, data.decay)
    return replace(data, zones=zones, decay=decay, estimation=Estimation(hauls=(haul,)))


@pytest.mark.parametrize("mean", [True, False])
@pytest.mark.parametrize(
    ("users", "goods", "fitted"), [(1, (1,), (1,)), (0, (0, 2), (0, 2)), (0, (0, 2), (2,))]
)
def test_a_haul_gives_back_the_decay(mean, users, goods, fitted):
    fine = towns(decay=np.full(5, 1.7), gateways=Gateways(("east", "west"), np.ones(2)))
    tonnes = estimate(fine).shipments[users]
    work = np.vdot(tonnes, costs_of(fine)[0])
    found = estimate(
        with_haul(grouped(fine), Haul("key", work / tonnes.sum() if mean else work, mean, goods, fitted))
    )
    assert_allclose(found.decay, 1.7, rtol=1e-9)
    assert np.flatnonzero(found.fitted).tolist() == list(fitted)
    assert np.nansum(found.tonne_km) == pytest.approx(work)


def test_a_haul_out_of_reach_gives_the_range():
    ends = [estimate(towns(decay=np.full(5, decay))).shipments[1] for decay in (6.0, 0.0)]
    least, most = (np.vdot(tonnes, costs_of(towns())[0]) / tonnes.sum() for tonnes in ends)
    with pytest.raises(
        InputError, match=f"key is 900, but decays from 0 to 6 give only {least:.1f} to {most:.1f}"
    ):
        estimate(with_haul(grouped(towns()), Haul("key", 900, True, (1,), (1,))))


def seeded(data, value, area, log=None):
    return estimate(
        replace(data, observed=ObservedTrade(value, area), estimation=Estimation(seeded=True)), log
    )


@pytest.mark.parametrize("area", [np.arange(REGIONS), GROUP])
def test_a_seed_that_fits_the_accounts_is_kept_and_its_gaps_are_found(area):
    data = grouped(towns())
    truth = np.array([by_area(value, area) for value in estimate(replace(data, decay=data.decay / 2)).value])
    found = seeded(data, np.where(np.eye(area.max() + 1, dtype=bool), np.nan, truth), area)
    assert_allclose([by_area(value, area) for value in found.value], truth, rtol=1e-8)
    assert (found.seed_adjustment < 1e-9).all()
    assert_allclose(
        [by_area(sent, REGION) for sent in between_zones(data, found)], found.shipments, rtol=1e-8
    )


def test_a_seed_is_balanced_to_the_accounts_and_keeps_its_zeros():
    data, log = grouped(towns()), Log()
    direct = estimate(data).value
    seed = direct * np.random.default_rng(0).uniform(0.7, 1.3, direct.shape)
    seed[:, 0, 3], seed[4] = 0, np.nan
    found = seeded(data, seed, np.arange(REGIONS), log)
    for axis in (1, 2):
        assert_allclose(found.value.sum(axis), direct.sum(axis), rtol=1e-12)
    assert not found.value[:4, 0, 3].any() and np.isnan(found.seed_adjustment[4])
    assert_allclose(found.value[4], direct[4])
    scaled = found.value[1, 1:, 1:] / seed[1, 1:, 1:]
    assert_allclose(scaled, np.outer(scaled[:, 0], scaled[0]) / scaled[0, 0])
    assert f"{np.abs(found.value - seed)[:4].sum() / seed[:4].sum():.1%} of their sum" in log.notes[0].text


def test_zeros_that_the_accounts_cannot_keep_carry_the_least_that_they_must():
    found = balanced_seed(np.diag([5.0, 5.0]), np.array([[3.0, 3.0], [1.0, 3.0]]))
    assert_allclose(found, [[4, 2], [0, 4]], atol=1e-9)
