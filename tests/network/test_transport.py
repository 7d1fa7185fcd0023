from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from fixedlink.exchange import pair_price
from fixedlink.network.audit import carriers_bill, conservation_error
from fixedlink.network.demand import ElasticDemand, Zones
from fixedlink.network.logit_equilibrium import equilibrate_flows
from fixedlink.network.transport import ClassTraffic, Network
from fixedlink.network.users import ONE_PERIOD, Choice, Mode, Periods, UserClass
from tests.network.built import CAR, free_routes, hauliers, network_of, one_pair, random_grid, trade_demand

PRICE = np.array([1.1, 0.95, 1.02])


def mixed_network(seed, capacity=300.0, choice=None, time_spread=0.0):
    """Return two periods of freight between three regions, sharing the roads with elastic car trips."""
    graph, links = random_grid(seed, capacity=capacity)
    zones = Zones(np.array([0, 0, 1, 2]), np.array([0.3, 0.7, 1, 1]), np.array([3.0, 4, 5, 6]), 25.0, 3)
    spread = {"value_of_time_spread": time_spread, "value_of_time_segments": 3}
    freight = free_routes(graph, links, replace(hauliers((0.3, 0.7)), value_of_goods=50.0, **spread))
    cars = free_routes(graph, links, UserClass("cars", 10.0, (Mode("road", (CAR,)),), (0.5, 0.5), **spread))
    traffic = [
        ClassTraffic(cars, ElasticDemand(np.full(12, 2e5), -0.6, cars.reference_cost[0])),
        ClassTraffic(freight, trade_demand(zones, freight.pairs)),
    ]
    network = Network(
        links, traffic, Periods(np.array([1000.0, 4000]), np.array([1.5, 0.8])), choice or Choice()
    )
    return network, np.random.default_rng(seed).uniform(5e5, 2e6, (1, 3, 3))


@pytest.mark.parametrize(("seed", "time_spread"), [(0, 0), (1, 0), (2, 0), (3, 0), (0, 0.7)])
@pytest.mark.parametrize(
    "choice", [Choice(), Choice(route="plain_logit"), Choice(mode="ces"), Choice(mode="delivered_ces")]
)
def test_derivatives_match_finite_differences(seed, time_spread, choice):
    network, shipments = mixed_network(seed, choice=choice, time_spread=time_spread)
    rng = np.random.default_rng(seed)
    flows = rng.uniform(0.2, 0.6, network.congestion.empty().size)
    d_flows, d_price, d_shipments = (
        rng.normal(size=flows.size),
        rng.normal(size=3),
        rng.normal(size=(1, 3, 3)) * 1e6,
    )
    up, down = (
        network.skim(flows + h * d_flows, PRICE + h * d_price).load(shipments + h * d_shipments)
        for h in (1e-6, -1e-6)
    )
    point = network.skim(flows, PRICE).load(shipments)
    change = point.linearise().skim(d_flows, d_price)
    d_residual = change.load(d_shipments)
    assert d_residual == pytest.approx((up.residual - down.residual) / 2e-6, rel=1e-5, abs=1e-6)
    for name in ("logsum", "carrier", "toll"):
        difference = (getattr(up.skims, name) - getattr(down.skims, name)) / 2e-6
        assert np.abs(difference).max() > 1e-4
        assert getattr(change.skims, name) == pytest.approx(difference, rel=1e-5, abs=1e-8)


@given(st.integers(0, 10_000), st.sampled_from([30.0, 100.0, 1000.0]), st.sampled_from([10.0, 30.0, 300.0]))
def test_identities_3_and_4_at_the_congested_equilibrium(seed, capacity, spread):
    network, shipments = mixed_network(seed, capacity, Choice(route_spread=spread))
    _, loading = equilibrate_flows(network, network.congestion.empty(), PRICE, shipments, 1e-9)
    assert conservation_error(loading) < 1e-13
    assert carriers_bill(loading) == pytest.approx(
        np.sum(pair_price(PRICE) * loading.skims.carrier * shipments), 1e-12
    )


def test_the_conservation_check_sees_lost_demand():
    network, shipments = mixed_network(0)
    loading = network.skim(network.congestion.empty(), PRICE).load(shipments)
    loading.arc_flow[1, 0, 0] *= 0.99
    assert conservation_error(loading) > 1e-4


def test_two_congested_roads_by_a_root_finder():
    rows = [(0, 2, 0), (3, 1, 0), (2, 3, 10, {"capacity": 100, "preload": 20}), (2, 3, 11, {"capacity": 300})]
    graph, links = network_of(2, rows)
    traffic = ClassTraffic(free_routes(graph, links, pairs=one_pair(graph)), ElasticDemand(np.array([600.0])))
    network = Network(links, [traffic], ONE_PERIOD, Choice())
    _, loading = equilibrate_flows(network, np.zeros(2), np.empty(0), np.zeros((0, 0, 0)), 1e-12)

    def excess(first):
        gap = 10 * (1 + 0.15 * ((first + 20) / 100) ** 4) - 11 * (1 + 0.15 * ((600 - first) / 300) ** 4)
        return np.log(first / (600 - first)) + gap / (10.5 / 30)

    first = brentq(excess, 1, 599, xtol=1e-12)
    assert loading.flow_pce_h[0, 2:] == pytest.approx([first, 600 - first], 1e-10)


def test_dearer_carriers_shift_freight_to_the_mode_that_needs_less_of_them():
    network, shipments = mixed_network(0)
    loading = network.skim(network.congestion.empty(), np.ones(3)).load(shipments)
    usual, dear = (loading.choose_modes(np.full(3, price))[1][0].share[1] for price in (1.0, 1.3))
    road_bill, rail_bill = loading.mode_costs[1][0].carrier
    has_rail, scale = usual > 0, network.traffic[1].routes.reference_cost[0] / 4
    odds_ratio = dear[has_rail] / (1 - dear[has_rail]) * (1 - usual[has_rail]) / usual[has_rail]
    assert np.abs(np.log(odds_ratio)).max() > 0.1
    assert odds_ratio == pytest.approx(np.exp(0.3 * (road_bill - rail_bill) / scale)[has_rail], 1e-10)


def test_the_peak_is_slower_and_skims_are_means_by_the_periods_shares():
    network, shipments = mixed_network(2, capacity=150.0)
    _, loading = equilibrate_flows(network, network.congestion.empty(), np.ones(3), shipments, 1e-10)
    peak, off_peak = (choice.costs.logsum for choice in loading.modes[1])
    assert np.all(peak > off_peak)
    assert loading.costs[1].logsum == pytest.approx(0.3 * peak + 0.7 * off_peak)
    free = Network(
        replace(network.links, alpha=0 * network.links.alpha), network.traffic, network.periods, Choice()
    )
    assert free.congestion.empty().size == 0
