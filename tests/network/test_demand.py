import numpy as np
import pytest

from fixedlink.network.demand import TradeShares, Zones


def test_a_regions_cost_is_the_mean_over_its_pairs_of_zones_and_the_zones_themselves():
    region, share = np.array([0, 0, 1, -1]), np.array([0.25, 0.75, 1.0, 0.0])
    zones = Zones(region, share, np.ones(4), 25.0, 2)
    demand, cost = TradeShares(zones, zones.trading_pairs), np.arange(1.0, 17).reshape(4, 4) ** 2
    between = cost[demand.pairs.origin, demand.pairs.destination]
    weights = (region == np.arange(2)[:, None]) * share
    assert demand.mean(between, demand.inner_mean(cost.diagonal())) == pytest.approx(
        weights @ cost @ weights.T
    )
