import numpy as np
import pytest
from scipy.integrate import quad

from fixedlink.network.demand import Zones
from fixedlink.network.routes.search import Pairs
from tests.network.built import trade_demand


def test_a_regions_cost_is_the_mean_over_its_pairs_of_zones_and_the_zones_themselves():
    region, share = np.array([0, 0, 1, -1]), np.array([0.25, 0.75, 1.0, 0.0])
    zones = Zones(region, share, np.ones(4), 25.0, 2)
    demand, cost = (
        trade_demand(zones, Pairs.where(np.outer(share, share) > 0)).shares,
        np.arange(1.0, 17).reshape(4, 4) ** 2,
    )
    between = cost[demand.pairs.origin, demand.pairs.destination]
    weights = (region == np.arange(2)[:, None]) * share
    assert demand.mean(between, demand.inner_mean(cost.diagonal())) == pytest.approx(
        weights @ cost @ weights.T
    )


def test_the_consumer_surplus_of_trade_is_the_area_under_an_exponential_curve():
    def trips(cost):
        return 1000 * np.exp(-cost / 20)

    zones = Zones(np.arange(2), np.ones(2), np.ones(2), 25.0, 2)
    before, after = np.array([50.0, 30.0]), np.array([20.0, 45.0])
    demand = trade_demand(zones, Pairs.where(np.ones((2, 2), bool)))
    surplus = demand.mean_trips((before, after), (trips(before), trips(after))) * (before - after)
    assert surplus == pytest.approx([quad(trips, 20, 50)[0], quad(trips, 45, 30)[0]], 1e-12)
