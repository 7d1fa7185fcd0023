"""Tolls, capacities and closures that differ by period: each period is then a network of its own."""

from dataclasses import replace

import numpy as np
import pytest

from fixedlink.network.audit import charges_paid, conservation_error
from fixedlink.network.demand import ElasticDemand
from fixedlink.network.logit_equilibrium import equilibrate_flows
from fixedlink.network.routes.choice_sets import add_congested_routes, add_near_best_routes, first_routes
from fixedlink.network.transport import ClassTraffic, Network
from fixedlink.network.users import Choice, Periods
from tests.network.built import DRIVERS, free_routes, network_of, one_pair

GRAPH, LINKS = network_of(
    2, [(0, 2, 0), (3, 1, 0), (2, 3, 10, {"capacity": 200, "preload": 20}), (2, 3, 11, {"capacity": 300})]
)
IN_THE_PEAK = {
    "toll": {"toll": np.tile([0, 0, 1.5, 0], (2, 1))},
    "capacity": {"capacity_pce_h": np.array([np.inf, np.inf, 120, np.inf])},
    "capacity only then": {
        "capacity_pce_h": np.array([500, np.inf, 200, 300]),
        "free_hours": LINKS.free_hours + 1,
    },
    "closure": {"open": np.array([True, True, False, True])},
}


def solve(links, shares):
    routes = free_routes(GRAPH, LINKS, replace(DRIVERS, period_shares=shares), pairs=one_pair(GRAPH))
    traffic = ClassTraffic(routes, ElasticDemand(np.array([600.0 * len(shares)])))
    network = Network(links, [traffic], Periods(np.ones(len(shares)), np.ones(len(shares))), Choice())
    return equilibrate_flows(network, network.congestion.empty(), np.empty(0), np.zeros((0, 0, 0)), 1e-12)[1]


@pytest.mark.parametrize("peak", IN_THE_PEAK.values(), ids=IN_THE_PEAK)
def test_each_period_has_the_flows_costs_and_tolls_of_its_own_links(peak):
    links = replace(LINKS, by_period={1: peak})
    day, alone = solve(links, (0.5, 0.5)), [solve(LINKS, (1.0,)), solve(replace(LINKS, **peak), (1.0,))]
    assert day.flow_pce_h == pytest.approx(np.vstack([period.flow_pce_h for period in alone]), 1e-9)
    assert day.costs[0].logsum == pytest.approx(sum(period.costs[0].logsum for period in alone) / 2, 1e-9)
    assert alone[0].costs[0].logsum != pytest.approx(alone[1].costs[0].logsum, 1e-3)
    tolls = sum(charges_paid(period, period.network.links.toll) for period in alone)
    assert charges_paid(day, links.stack_periods("toll", 2)) == pytest.approx(tolls, 1e-9)
    assert conservation_error(day) < 1e-13
    assert links.differs_from(LINKS).any() and not links.differs_from(links).any()


def test_the_searches_see_each_periods_links():
    links = replace(LINKS, by_period={1: IN_THE_PEAK["closure"]})
    users = replace(DRIVERS, period_shares=(0.5, 0.5))
    assert first_routes(GRAPH, links, users, one_pair(GRAPH), nested=True).count == 2
    routes = first_routes(GRAPH, LINKS, users, one_pair(GRAPH), nested=True)
    tolled, no_delay = replace(LINKS, by_period={1: IN_THE_PEAK["toll"]}), np.zeros((2, 4))
    counts = [add_congested_routes(routes, state, no_delay).count for state in (LINKS, tolled)]
    assert counts == [1, 2]
    sharp = Choice(route_spread=1000)
    assert [add_near_best_routes(routes, state, no_delay, sharp).count for state in (LINKS, tolled)] == [1, 2]


def test_periods_that_are_alike_share_their_arc_costs():
    links = replace(LINKS, by_period={1: IN_THE_PEAK["toll"]})
    night, peak, evening = solve(links, (0.25, 0.5, 0.25)).network.priced_by_period
    assert night is evening and peak is not night
